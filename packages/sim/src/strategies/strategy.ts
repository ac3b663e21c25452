import type { Random } from '../random.js';

/** A task that could take the next step. */
export interface Candidate {
  /** Tasks are numbered from 0 in the order of their creation. */
  readonly taskId: number;
  /** A timer or an outside event: it may happen now, but usually waits until nothing else can. */
  readonly lazy: boolean;
  /** What the step will do, such as `reads`, and to what. */
  readonly verb: string;
  readonly resource: { readonly name: string };
}

/** Makes the choices of one run. It is asked only where there are two options or more. */
export interface Picker {
  /**
   * An index into `candidates`, which are in the order in which they became ready. `runningId` took
   * the last step, and `steps` have been taken.
   */
  pickTask(candidates: readonly Candidate[], runningId: number, steps: number): number;
  /** A whole number below `count`. */
  pickValue(count: number, weights?: readonly number[]): number;
}

/** All that a strategy may know. It is the same for run k however the runs are shared out. */
export interface RunContext {
  /** From 1. */
  readonly run: number;
  /** Seeded by the exploration's seed and `run`. */
  readonly random: Random;
  /** The most steps taken in any of the first three runs; undefined in those. */
  readonly expectedSteps: number | undefined;
}

/** A way of searching. */
export interface Strategy {
  readonly name: string;
  begin(context: RunContext): Picker;
}
