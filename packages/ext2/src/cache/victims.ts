import { assertHeld, type Mutex, type Runtime } from '@pagersim/sim';
import type { Slot } from './slots.js';

/** Picks the slot to remap. Both calls need the cache's lock. */
export interface Victims {
  /** A free slot, if one can be found. */
  take(): Slot | undefined;
  /** `slot` has just become free. */
  offer(slot: Slot): void;
}

/** `victims`, asserting that its callers hold `lock`. */
export function guardedBy(rt: Runtime, lock: Mutex, victims: Victims): Victims {
  return {
    take(): Slot | undefined {
      assertHeld(rt, lock, 'Victims.take');
      return victims.take();
    },
    offer(slot: Slot): void {
      assertHeld(rt, lock, 'Victims.offer');
      victims.offer(slot);
    },
  };
}

/** `disk_cache_hint`: scans round the window from where the last scan ended. */
export class CircularHint implements Victims {
  constructor(
    private readonly slots: readonly Slot[],
    private hint: number,
  ) {}

  take(): Slot | undefined {
    const { slots } = this;
    for (let tried = 0; tried <= slots.length; tried++) {
      const slot = slots[this.hint] as Slot;
      this.hint = (this.hint + 1) % slots.length;
      if (slot.isFree) return slot;
    }
    return undefined;
  }

  offer(): void {
    // The scan will come by.
  }
}

/**
 * Last in, first out. A slot may have been used again since it was offered, so each is rechecked.
 * Hurd takes a slot to be listed if it has a successor, so the last one can be listed twice.
 */
export class FreeList implements Victims {
  private readonly stack: Slot[];
  private readonly withSuccessor: Set<Slot>;

  constructor(slots: readonly Slot[]) {
    this.stack = slots.filter((slot) => slot.isFree).reverse();
    this.withSuccessor = new Set(this.stack.slice(1));
  }

  take(): Slot | undefined {
    for (let slot = this.stack.pop(); slot !== undefined; slot = this.stack.pop()) {
      this.withSuccessor.delete(slot);
      if (slot.isFree) return slot;
    }
    return undefined;
  }

  offer(slot: Slot): void {
    if (this.withSuccessor.has(slot)) return;
    if (this.stack.length > 0) this.withSuccessor.add(slot);
    this.stack.push(slot);
  }
}
