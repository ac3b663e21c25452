import type { BlockDevice } from '@pagersim/sdhw';
import { defineEvent, type EventType, type Runtime } from '@pagersim/sim';

/** Bytes that passed to or from one block of the device: all of it, or its start if a write tore. */
export interface Transfer {
  readonly block: number;
  readonly bytes: Uint8Array;
}

/** The device has given these bytes. */
export const DeviceRead: EventType<Transfer> = defineEvent('device-read', {
  text: ({ block }) => `the device gives block ${block}`,
  about: ({ block }) => [`block ${block}`],
  routine: true,
});

/** The device has stored these bytes. */
export const DeviceWrote: EventType<Transfer> = defineEvent('device-wrote', {
  text: ({ block }) => `the write lands on block ${block}`,
  about: ({ block }) => [`block ${block}`],
});

/** Reports what really reaches the device, so that no checker need take the cache's word for it. */
export class WatchedDevice implements BlockDevice {
  readonly sectorSize: number;
  readonly sectorCount: number;

  constructor(
    private readonly rt: Runtime,
    private readonly inner: BlockDevice,
    private readonly blockSize: number,
  ) {
    this.sectorSize = inner.sectorSize;
    this.sectorCount = inner.sectorCount;
  }

  async read(sector: number, into: Uint8Array): Promise<void> {
    await this.inner.read(sector, into);
    this.report(DeviceRead, sector, into);
  }

  async write(sector: number, from: Uint8Array): Promise<void> {
    await this.inner.write(sector, from);
    this.report(DeviceWrote, sector, from);
  }

  flush(): Promise<void> {
    return this.inner.flush();
  }

  private report(type: EventType<Transfer>, sector: number, all: Uint8Array): void {
    const { blockSize } = this;
    const first = Math.floor((sector * this.sectorSize) / blockSize);
    for (let start = 0; start < all.length; start += blockSize) {
      const bytes = all.length === blockSize ? all : all.subarray(start, start + blockSize);
      this.rt.emit(type, { block: first + start / blockSize, bytes });
    }
  }
}
