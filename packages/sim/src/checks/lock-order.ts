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
  private readonly ids = new Map<Resource, number>();
  private readonly holders = new Map<Resource, Strand>();
  private readonly heldBy = new Map<Strand, Set<Resource>>();
  /** Who took one lock under one set of others. A cycle has at most MAX_CYCLE tasks, so no more are kept. */
  private readonly takers = new Map<string, Strand[]>();
  /** By each lock that was held. */
  private readonly links = new Map<Resource, Link[]>();

  /** A wait with a time-out cannot close a cycle, though the lock that it got can be part of one. */
  acquired(lock: Resource, task: Strand, couldBlock: boolean): void {
    const held = this.heldBy.get(task) ?? new Set();
    if (!this.ids.has(lock)) this.ids.set(lock, this.ids.size);
    if (couldBlock && held.size > 0) this.add({ task, held: [...held], taken: lock });
    this.released(lock);
    this.holders.set(lock, task);
    this.heldBy.set(task, held.add(lock));
  }

  released(lock: Resource): void {
    const holder = this.holders.get(lock);
    if (holder !== undefined) this.heldBy.get(holder)?.delete(lock);
    this.holders.delete(lock);
  }

  finding(): Finding | undefined {
    this.dropOrderedLocks();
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

  private add(link: Link): void {
    const key = `${this.ids.get(link.taken)}:${link.held.map((it) => this.ids.get(it)).sort()}`;
    const takers = this.takers.get(key) ?? [];
    if (takers.length === MAX_CYCLE || takers.includes(link.task)) return;
    this.takers.set(key, [...takers, link.task]);
    for (const outer of link.held) {
      if (!this.links.has(outer)) this.links.set(outer, []);
      this.links.get(outer)?.push(link);
    }
  }

  /** Peels off the locks that no link leads to, so that one order for all leaves nothing to search. */
  private dropOrderedLocks(): void {
    const linksTo = new Map<Resource, number>();
    for (const { taken } of [...this.links.values()].flat())
      linksTo.set(taken, (linksTo.get(taken) ?? 0) + 1);
    const outermost = [...this.links.keys()].filter((lock) => !linksTo.has(lock));
    for (const lock of outermost) {
      for (const { taken } of this.links.get(lock) ?? []) {
        linksTo.set(taken, (linksTo.get(taken) as number) - 1);
        if (linksTo.get(taken) === 0) outermost.push(taken);
      }
      this.links.delete(lock);
    }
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
