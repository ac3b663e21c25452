// Lock-order cycles, after Havelund's GoodLock: a cycle of "taken while holding", each link by another
// task, and no two links under one common outer lock. It need not have deadlocked in this run.

import type { Finding } from '../failure.js';
import type { Resource, Strand } from '../simulated/wait.js';

/** Longer cycles are not looked for, since their number can be vast. */
const MAX_CYCLE = 6;

interface Link {
  readonly task: Strand;
  readonly held: readonly Resource[];
  readonly taken: Resource;
}

export class LockOrder {
  private readonly holders = new Map<Resource, Strand>();
  /** By each lock that was held. */
  private readonly links = new Map<Resource, Link[]>();

  /** A wait with a time-out cannot close a cycle, though the lock that it got can be part of one. */
  acquired(lock: Resource, task: Strand, couldBlock: boolean): void {
    const held = [...this.holders].flatMap(([other, holder]) => (holder === task ? [other] : []));
    this.holders.set(lock, task);
    if (!couldBlock) return;
    const isSame = (link: Link): boolean =>
      link.task === task &&
      link.taken === lock &&
      link.held.length === held.length &&
      held.every((it) => link.held.includes(it));
    for (const outer of held) {
      const links = this.links.get(outer) ?? [];
      if (!links.some(isSame)) this.links.set(outer, [...links, { task, held, taken: lock }]);
    }
  }

  released(lock: Resource): void {
    this.holders.delete(lock);
  }

  finding(): Finding | undefined {
    for (const start of this.links.keys()) {
      const path = this.closeCycle(start, []);
      if (path === undefined) continue;
      const cycle = path.map(({ task, taken }, at) => ({
        task: task.name,
        waitsFor: taken.name,
        heldBy: (path[(at + 1) % path.length] as Link).task.name,
      }));
      const parts = path.map(
        ({ task, taken }, at) =>
          `${task.name} takes ${taken.name} while holding ${path.at(at - 1)?.taken.name}`,
      );
      return { kind: 'lock-order', message: parts.join('; '), cycle };
    }
    return undefined;
  }

  private closeCycle(start: Resource, path: readonly Link[]): readonly Link[] | undefined {
    const tip = path.at(-1)?.taken ?? start;
    if (path.length > 0 && tip === start) return path;
    if (path.length === MAX_CYCLE) return undefined;
    for (const link of this.links.get(tip) ?? []) {
      const canOverlap = path.every(
        ({ task, held }) => task !== link.task && !held.some((lock) => link.held.includes(lock)),
      );
      const cycle = canOverlap ? this.closeCycle(start, [...path, link]) : undefined;
      if (cycle !== undefined) return cycle;
    }
    return undefined;
  }
}
