import {
  BlockLoaded,
  Dereferenced,
  Referenced,
  type Slot,
  SlotFixed,
  SlotRemapped,
} from '@pagersim/ext2';
import type { Runtime } from '@pagersim/sim';

/** `refcount`: keeps a ledger of the references taken and dropped, apart from the cache's counts. */
export class ReferenceChecker {
  private readonly held: number[] = [];
  /** When each slot last went from no reference to one. */
  private readonly heldSince: number[] = [];
  private readonly blockIn: number[] = [];
  private readonly fixed = new Set<number>();

  constructor(private readonly rt: Runtime) {
    rt.on(SlotFixed, ({ slot, block }) => {
      this.fixed.add(slot);
      this.blockIn[slot] = block;
    });
    rt.on(Referenced, ({ slot }) => {
      if (this.count(slot) === 0) this.heldSince[slot] = rt.step;
      this.held[slot] = this.count(slot) + 1;
    });
    rt.on(Dereferenced, ({ slot, block }) => {
      if (this.count(slot) === 0 || block !== this.blockIn[slot])
        this.fail(slot, 'has had a reference dropped twice');
      this.held[slot] = this.count(slot) - 1;
    });
    rt.on(BlockLoaded, ({ slot, block }) => {
      const isHeld = this.count(slot) > 0 || this.fixed.has(slot);
      if (!isHeld || block !== this.blockIn[slot]) this.fail(slot, 'is used after its release');
    });
    rt.on(SlotRemapped, ({ slot, block }) => {
      this.blockIn[slot] = block;
      if (this.count(slot) > 0 && !this.fixed.has(slot))
        this.fail(slot, 'is remapped while referenced');
    });
  }

  /** Call this when every client has ended and every pokel is synced. */
  requireReleased(slots: readonly Slot[]): void {
    for (const { index, refCount } of slots) {
      const leaked = this.count(index);
      if (leaked > 0)
        this.fail(index, `has leaked ${leaked === 1 ? 'a reference' : `${leaked} references`}`);
      const expected = Number(this.fixed.has(index));
      if (refCount !== expected)
        this.fail(index, `has the count ${refCount}, where the ledger has ${expected}`);
    }
  }

  private count(slot: number): number {
    return this.held[slot] ?? 0;
  }

  private fail(slot: number, what: string): never {
    const since = this.heldSince[slot] ?? 0;
    return this.rt.fail('refcount', `slot ${slot} ${what}`, { about: [`slot ${slot}`], since });
  }
}
