import { SlotFixed, SlotRemapped } from '@pagersim/ext2';
import type { Runtime } from '@pagersim/sim';

/** `fixed-remapped`: a slot that was fixed keeps its block, whatever its flags say later. */
export function checkFixedSlots(rt: Runtime): void {
  const fixed = new Map<number, number>();
  rt.on(SlotFixed, ({ slot, block }) => fixed.set(slot, block));
  rt.on(SlotRemapped, ({ slot, block }) => {
    if (!fixed.has(slot)) return;
    const message = `slot ${slot}, fixed to block ${fixed.get(slot)}, is remapped to block ${block}`;
    rt.fail('fixed-remapped', message, { about: [`slot ${slot}`] });
  });
}
