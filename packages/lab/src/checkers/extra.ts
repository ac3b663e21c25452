// Rules about a mechanism, and not about data. Breaking one need do no harm, so each is asked for by name.

import { Notified, ReadCallback, ReclaimEnded, Referenced, SlotRemapped } from '@pagersim/ext2';
import {
  NotificationDropped,
  PageEvicted,
  PageFailed,
  PageReturned,
  ShortcutServed,
  WriteEnded,
} from '@pagersim/pager';
import { DeviceFault } from '@pagersim/sdhw';
import type { Runtime } from '@pagersim/sim';

/** The steps at which something began to be owed, for each slot, oldest first. */
class Debts {
  private readonly bySlot = new Map<number, number[]>();

  constructor(private readonly rt: Runtime) {}

  add(slot: number): void {
    this.bySlot.set(slot, [...this.of(slot), this.rt.step]);
  }

  settle(slot: number): void {
    this.bySlot.get(slot)?.shift();
  }

  of(slot: number): readonly number[] {
    return this.bySlot.get(slot) ?? [];
  }

  slots(): number[] {
    return [...this.bySlot.keys()].filter((slot) => this.of(slot).length > 0);
  }
}

function checkEarlyReturn(rt: Runtime): void {
  const unnotified = new Debts(rt);
  rt.on(PageReturned, ({ page, kcopy }) => kcopy || unnotified.add(page));
  rt.on(Notified, ({ slot }) => unnotified.settle(slot));
  for (const event of [NotificationDropped, ShortcutServed])
    rt.on(event, ({ page }) => unnotified.settle(page));
  rt.on(ReclaimEnded, () => {
    for (const slot of unnotified.slots()) {
      const message = `a reclaim has returned slot ${slot} and waited, but its notification has not come`;
      rt.fail('early-return', message, {
        about: [`slot ${slot}`, 'reclaim', 'end of reclaim'],
        since: unnotified.of(slot)[0],
      });
    }
  });
}

function checkEarlyRemap(rt: Runtime): void {
  const unwritten = new Debts(rt);
  rt.on(PageEvicted, ({ page, how }) => how === 'dirty' && unwritten.add(page));
  rt.on(PageReturned, ({ page, dirty }) => dirty && unwritten.add(page));
  rt.on(WriteEnded, ({ page }) => unwritten.settle(page));
  rt.on(SlotRemapped, ({ slot }) => {
    const [since] = unwritten.of(slot);
    if (since !== undefined)
      rt.fail('early-remap', `slot ${slot} is remapped while its dirty page is on its way`, {
        about: [`slot ${slot}`],
        since,
      });
  });
}

function checkReclaims(rt: Runtime, kind: string, rounds: number): void {
  let since = 0;
  const returned = new Set<number>();
  const undone = new Map<number, number>();
  rt.on(Referenced, () => {
    since = rt.step;
    returned.clear();
    undone.clear();
  });
  rt.on(PageReturned, ({ page, kcopy }) => kcopy || returned.add(page));
  rt.on(ReadCallback, ({ slot }) => {
    if (!returned.delete(slot)) return;
    undone.set(slot, (undone.get(slot) ?? 0) + 1);
    if (undone.get(slot) !== rounds) return;
    const message = `slot ${slot} has been reclaimed and touched back in ${rounds} times, and nobody has got a block`;
    rt.fail(kind, message, { about: [`slot ${slot}`, 'end of reclaim'], since });
  });
}

function checkFalseError(rt: Runtime, sectorsPerBlock: number): void {
  const blockIn = new Map<number, number>();
  const struck = new Set<number>();
  rt.on(DeviceFault, ({ sector }) => struck.add(Math.floor(sector / sectorsPerBlock)));
  rt.on(SlotRemapped, ({ slot, block }) => blockIn.set(slot, block));
  rt.on(PageFailed, ({ page }) => {
    const block = blockIn.get(page);
    if (block !== undefined && !struck.has(block))
      rt.fail(
        'false-error',
        `slot ${page} gives an error for block ${block}, on which the device never failed`,
        { about: [`slot ${page}`] },
      );
  });
}

/** The checkers of `remap` that are off unless asked for. Each fails with its own name as the kind. */
export const EXTRA_CHECKS = {
  'early-return': {
    summary: 'with one thread: a reclaim ends only after its notifications',
    start: checkEarlyReturn,
  },
  'early-remap': {
    summary: 'no slot is remapped while its dirty page is on its way',
    start: checkEarlyRemap,
  },
  'futile-reclaim': {
    summary: 'no slot is reclaimed and touched back in three times running',
    start: (rt: Runtime): void => checkReclaims(rt, 'futile-reclaim', 3),
  },
  'endless-reclaim': {
    summary: 'nor thirty times, which takes threads in lockstep, as dfs runs them',
    start: (rt: Runtime): void => checkReclaims(rt, 'endless-reclaim', 30),
  },
  'false-error': {
    summary: 'a fault fails only for a block on which the device has',
    start: checkFalseError,
  },
} as const satisfies Record<
  string,
  { summary: string; start(rt: Runtime, sectorsPerBlock: number): void }
>;

/** The name of such a checker. */
export type ExtraCheckName = keyof typeof EXTRA_CHECKS;
