// Every schedule, depth first, with no reduction. The bounds are those of Musuvathi and Qadeer,
// "Iterative Context Bounding", PLDI 2007, and Emmi, Qadeer and Rakamarić, "Delay-Bounded Scheduling", POPL 2011.

import { requireInteger, requireKnownKeys } from '../errors.js';
import { inDefaultOrder } from './default-order.js';
import type { Bound, Candidate, Picker, SystematicStrategy } from './strategy.js';
import { type Fork, Path } from './tree.js';

interface Option {
  readonly index: number;
  /** What would be left of each bound. */
  readonly preemptions: number;
  readonly delays: number;
}

class TaskFork implements Fork {
  constructor(
    readonly count: number,
    /** The one being tried is last. */
    readonly options: Option[],
  ) {}

  advance(): boolean {
    this.options.pop();
    return this.options.length > 0;
  }
}

class DepthFirst implements Picker {
  private left: Omit<Option, 'index'>;

  constructor(
    private readonly path: Path<TaskFork>,
    { preemptions = Infinity, delays = Infinity }: Bound,
  ) {
    this.left = { preemptions, delays };
  }

  pickTask(candidates: readonly Candidate[], runningId: number): number {
    const { path } = this;
    const fork =
      path.follow(candidates.length) ??
      path.extend(new TaskFork(candidates.length, this.optionsOf(candidates, runningId)));
    const option = fork.options.at(-1) as Option;
    this.left = option;
    return option.index;
  }

  pickValue(count: number, label: string, weights?: readonly number[]): number {
    return this.path.pickValue(count, label, weights);
  }

  /** A timer that overtakes a ready task is a preemption too. Each candidate passed over is a delay. */
  private optionsOf(candidates: readonly Candidate[], runningId: number): Option[] {
    const order = inDefaultOrder(candidates, runningId);
    const first = candidates[order[0] as number] as Candidate;
    const options: Option[] = [];
    for (let rank = Math.min(order.length - 1, this.left.delays); rank >= 0; rank--) {
      const index = order[rank] as number;
      const preempts =
        rank > 0 && !first.lazy && (first.taskId === runningId || candidates[index]?.lazy === true);
      const preemptions = this.left.preemptions - Number(preempts);
      if (preemptions >= 0) options.push({ index, preemptions, delays: this.left.delays - rank });
    }
    return options;
  }
}

/** Every schedule and every value, within `bound`. It assumes nothing about what steps share. */
export function dfs(bound: Bound = {}): SystematicStrategy {
  requireKnownKeys(bound, ['preemptions', 'delays']);
  const limits = Object.entries(bound).filter(([, limit]) => limit !== undefined);
  for (const [name, limit] of limits) requireInteger(name, limit, 0);
  return {
    name: 'dfs',
    bound: limits.length > 0 ? Object.fromEntries(limits) : undefined,
    *pickers(): Iterable<Picker> {
      const path = new Path<TaskFork>();
      do yield new DepthFirst(path, bound);
      while (path.backtrack());
    },
  };
}
