// Every decision of a run is one numbered choice. A schedule is stored as its departures from the
// default order: go on with the running task, else take the one that has been ready longest; let
// timers and outside events wait until nothing else can run; choose 0.

import { Random } from '../random.js';
import { RandomWalk } from '../strategies/random.js';
import type { Candidate, Picker } from '../strategies/strategy.js';

const FAIR_SEEDS = 2 ** 20;

/** The choices of one run: enough to repeat it, and to tell whether it was repeated. */
export interface Schedule {
  /** Pairs of a choice's number and the task id or value taken, where that was not the default. */
  readonly departures: readonly number[];
  /** How many choices the strategy made. */
  readonly length: number;
  /** A byte of `hash` after 4, 8, 16... choices, which narrows down where a replay went astray. */
  readonly checkpoints: readonly number[];
  /** 16 bits of a hash of all choices, and of how many options each had. */
  readonly hash: number;
}

/** The index of the candidate that the default order takes. */
export function defaultCandidate(candidates: readonly Candidate[], runningId: number): number {
  const last = candidates[candidates.length - 1] as Candidate;
  if (last.taskId === runningId && !last.lazy) return candidates.length - 1;
  let oldest = -1;
  for (let index = 0; index < candidates.length; index++) {
    const candidate = candidates[index] as Candidate;
    if (candidate.lazy) continue;
    if (candidate.taskId === runningId) return index;
    if (oldest < 0) oldest = index;
  }
  return Math.max(oldest, 0);
}

/** Asks the strategy, and records its answers as integers. */
export class Choices {
  readonly departures: number[] = [];
  readonly checkpoints: number[] = [];
  length = 0;
  /** Whether the latest choice was a departure. */
  departed = false;
  private hash = 0;
  private nextCheckpoint = 4;
  /** Chooses in the strategy's place. Only its seed is recorded. */
  private fair: Picker | undefined = undefined;

  constructor(private readonly strategy: Picker) {}

  pickTask(candidates: readonly Candidate[], runningId: number, steps: number): number {
    if (this.fair !== undefined) return this.fair.pickTask(candidates, runningId, steps);
    const index = this.strategy.pickTask(candidates, runningId, steps);
    const picked = candidates[index];
    if (picked === undefined) throw new RangeError(`the strategy picked no candidate: ${index}`);
    this.record(
      candidates.length,
      picked.taskId,
      index !== defaultCandidate(candidates, runningId),
    );
    return index;
  }

  pickValue(count: number, weights?: readonly number[]): number {
    if (this.fair !== undefined) return this.fair.pickValue(count, weights);
    const value = this.strategy.pickValue(count, weights);
    this.record(-count, value, value !== 0);
    return value;
  }

  /** Hands the choices to a uniform random walk, which in time gives every task its turn. */
  beginFairness(): void {
    this.fair = new RandomWalk(new Random(this.pickValue(FAIR_SEEDS)));
    this.departed = false;
  }

  endFairness(): void {
    this.fair = undefined;
  }

  schedule(): Schedule {
    const { departures, length, checkpoints } = this;
    return { departures, length, checkpoints, hash: this.hash >>> 14 };
  }

  private record(options: number, taken: number, departed: boolean): void {
    this.departed = departed;
    if (departed) this.departures.push(this.length, taken);
    // Kept to 30 bits, which V8 stores without boxing.
    const mixed = Math.imul(this.hash + taken + 1 + (options << 10), 0x9e3779b1);
    this.hash = (mixed ^ (mixed >>> 15)) >>> 2;
    if (++this.length === this.nextCheckpoint) {
      this.checkpoints.push(this.hash >>> 22);
      this.nextCheckpoint *= 2;
    }
  }
}
