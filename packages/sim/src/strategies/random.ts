import { Sampler } from './sampler.js';
import type { Candidate, Strategy } from './strategy.js';

/** Also the fair schedule that tokens rely on, so its draws must never change. */
export class RandomWalk extends Sampler {
  protected pickEager(candidates: readonly Candidate[], eager: number): number {
    return this.pickUniformly(candidates, false, eager);
  }
}

/** A uniform random walk: each ready task is as likely as any other to take the next step. */
export function random(): Strategy {
  return { name: 'random', begin: (context) => new RandomWalk(context.random) };
}
