// What the systematic strategies share: a path of choices that each run follows, then extends.

import { Violation } from '../failure.js';
import { FAIR_SEED } from '../simulated/choices.js';

/** A choice on the path. */
export interface Fork {
  /** How many options it had, to notice a scenario that does not repeat. */
  readonly count: number;
  /** Moves on to the next option, and says whether there was one. */
  advance(): boolean;
}

class ValueFork implements Fork {
  value = -1;

  constructor(
    readonly count: number,
    private readonly weights: readonly number[] | undefined,
  ) {
    this.advance();
  }

  advance(): boolean {
    do this.value++;
    while (this.weights?.[this.value] === 0);
    return this.value < this.count;
  }
}

export class Path<F extends Fork> {
  private readonly forks: (F | ValueFork)[] = [];
  private depth = 0;
  private lastOfTasks = -1;

  /** Whether the step just picked goes exactly as in the last run, values and all. */
  get isRepeating(): boolean {
    return this.depth <= this.lastOfTasks;
  }

  /** The next fork of tasks, if the last run made it too. */
  follow(count: number): F | undefined {
    return this.next(count, false) as F | undefined;
  }

  extend(fork: F): F {
    this.depth = this.forks.push(fork);
    return fork;
  }

  pickValue(count: number, label: string, weights?: readonly number[]): number {
    if (label === FAIR_SEED) return 0;
    const known = this.next(count, true) as ValueFork | undefined;
    if (known !== undefined) return known.value;
    const fork = new ValueFork(count, weights);
    this.depth = this.forks.push(fork);
    return fork.value;
  }

  /** Backs up to the deepest fork with an option left. False when there is none. */
  backtrack(): boolean {
    this.depth = 0;
    while (this.forks.at(-1)?.advance() === false) this.forks.pop();
    this.lastOfTasks = this.forks.findLastIndex((fork) => !(fork instanceof ValueFork));
    return this.forks.length > 0;
  }

  private next(count: number, isValue: boolean): F | ValueFork | undefined {
    const fork = this.forks[this.depth];
    if (fork === undefined) return undefined;
    this.depth++;
    if (fork.count === count && fork instanceof ValueFork === isValue) return fork;
    const message = `choice ${this.depth} has other options than in the run before, though all earlier choices were the same`;
    throw new Violation({ kind: 'nondeterminism', message });
  }
}
