// Probabilistic concurrency testing: Burckhardt, Kothari, Musuvathi and Nagarakatte, "A Randomized
// Scheduler with Probabilistic Guarantees of Finding Bugs", ASPLOS 2010. The ready task of highest
// priority runs, and at depth - 1 random points the running one drops below the rest. With n tasks
// and k steps, a run finds a bug that needs `depth` orderings with probability 1/(n k^(depth-1)).

import { requireInteger } from '../errors.js';
import type { Random } from '../random.js';
import { PartialOrderSampler } from './pos.js';
import { Sampler } from './sampler.js';
import type { Candidate, Strategy } from './strategy.js';

/** In a run far longer than expected, a task is probably spinning: drop one this often. */
const OVERRUN_DROP_RATE = 1 / 16;

const RANKS = 2 ** 29;

class Priorities extends Sampler {
  /** By task id: below `RANKS` at first, negative once dropped. */
  private readonly priorities: number[] = [];
  /** The steps after which the running task drops, the latest first. */
  private readonly changePoints: number[] = [];
  private readonly overrun: number;
  private nextChange = 0;

  constructor(random: Random, depth: number, expectedSteps: number) {
    super(random);
    for (let point = 1; point < depth; point++)
      this.changePoints.push(1 + random.below(expectedSteps));
    this.changePoints.sort((a, b) => b - a);
    this.overrun = 2 * expectedSteps + 100;
  }

  override pickTask(candidates: readonly Candidate[], runningId: number, steps: number): number {
    if (steps >= this.nextChange) this.changePriority(runningId, steps);
    return super.pickTask(candidates, runningId, steps);
  }

  private changePriority(runningId: number, steps: number): void {
    const { changePoints, priorities, random } = this;
    while (priorities.length <= runningId) priorities.push(random.below(RANKS));
    while ((changePoints.at(-1) ?? Infinity) <= steps) {
      changePoints.pop();
      // The paper gives the change points their low priorities in random order.
      priorities[runningId] = -1 - random.below(RANKS);
    }
    if (steps > this.overrun && random.fraction() < OVERRUN_DROP_RATE)
      priorities[runningId] = -RANKS - steps;
    this.nextChange = changePoints.at(-1) ?? this.overrun;
  }

  protected pickEager(candidates: readonly Candidate[]): number {
    const { priorities } = this;
    let best = 0;
    let bestPriority = -(2 ** 31);
    for (let index = 0; index < candidates.length; index++) {
      const { taskId, lazy } = candidates[index] as Candidate;
      if (lazy) continue;
      while (priorities.length <= taskId) priorities.push(this.random.below(RANKS));
      const priority = priorities[taskId] as number;
      if (priority > bestPriority) {
        best = index;
        bestPriority = priority;
      }
    }
    return best;
  }
}

/** PCT for bugs of up to `depth` orderings. Its first run is POS's, to measure k. */
export function pct(depth = 3): Strategy {
  requireInteger('the depth of PCT', depth, 1, 1000);
  return {
    name: 'pct',
    begin: ({ random, survey }) =>
      survey === undefined
        ? new PartialOrderSampler(random)
        : new Priorities(random, depth, survey.steps),
  };
}
