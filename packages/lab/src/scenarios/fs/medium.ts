// With a journal, `DeviceWrote` tells only what the journal was given. This is what reaches the medium.

import type { BlockDevice } from '@pagersim/sdhw';
import { defineEvent, type EventType, type Runtime } from '@pagersim/sim';
import { DeviceWrote, transfersOf } from '../../checkers/watched-device.js';

const MediumWrote: EventType<{ block: number }> = defineEvent('medium-wrote', {
  text: ({ block }) => `below the journal, a write lands on block ${block}`,
  about: ({ block }) => [`block ${block}`],
  lane: 'device',
});

/** A device of the size of `like` that passes each call to `inner()`. */
export function forwarding(like: BlockDevice, inner: () => BlockDevice): BlockDevice {
  return {
    sectorSize: like.sectorSize,
    sectorCount: like.sectorCount,
    read: (sector, into) => inner().read(sector, into),
    write: (sector, from) => inner().write(sector, from),
    flush: () => inner().flush(),
  };
}

/** `device`, telling `listener` of each block that it has stored, or a part of. */
export function reportingWrites(
  device: BlockDevice,
  blockSize: number,
  listener: (block: number) => void,
): BlockDevice {
  return {
    ...forwarding(device, () => device),
    async write(sector: number, from: Uint8Array): Promise<void> {
      await device.write(sector, from);
      for (const { block } of transfersOf(sector * device.sectorSize, from, blockSize))
        listener(block);
    },
  };
}

export function watchMedium(rt: Runtime, device: BlockDevice, blockSize: number): BlockDevice {
  return reportingWrites(device, blockSize, (block) => rt.emit(MediumWrote, { block }));
}

/** Tells `listener` of each write, above the journal or below it. */
export function onWrite(rt: Runtime, listener: (block: number) => void): void {
  rt.on(DeviceWrote, ({ block }) => listener(block));
  rt.on(MediumWrote, ({ block }) => listener(block));
}
