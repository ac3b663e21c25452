import type { Finding } from './failure.js';
import type { TraceEntry } from './trace.js';

/** A kind of failure, told by the first run that showed it. */
export interface Failure extends Finding {
  /** Repeats that run. */
  readonly token: string;
  /** The number of that run, from 1. */
  readonly run: number;
  /** How many runs ended in this kind. */
  readonly count: number;
}

/** What an exploration found. */
export interface Report {
  /** The version of this shape. */
  readonly format: 1;
  /** `pass` means that every rule held in these runs, and no more than that. */
  readonly verdict: 'pass' | 'fail';
  readonly runs: number;
  readonly steps: number;
  /** Whether every schedule was tried. A sampling strategy never claims it. */
  readonly exhaustive: boolean;
  /** One entry a kind, in the order found. */
  readonly failures: readonly Failure[];
}

/** A report with what is needed to search the same way again. */
export interface ExploreReport extends Report {
  readonly strategy: string;
  readonly seed: number;
}

/** A report of one run, with all that happened in it. */
export interface TracedReport extends Report {
  /** Repeats the run, also one that passed. */
  readonly token: string;
  readonly trace: readonly TraceEntry[];
}

export function reportOf(runs: number, steps: number, failures: readonly Failure[]): Report {
  const verdict = failures.length > 0 ? 'fail' : 'pass';
  return { format: 1, verdict, runs, steps, exhaustive: false, failures };
}
