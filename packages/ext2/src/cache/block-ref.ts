import type { MemoryObject } from '@pagersim/pager';
import { requireInteger } from '@pagersim/sim';
import { BlockLoaded, BlockStored } from '../events.js';
import { accessWindow } from './failed-faults.js';

/**
 * A pointer into the window. Like one in C it names a slot, so once its reference is gone it shows
 * whatever the slot holds by then.
 */
export class BlockRef {
  constructor(
    private readonly memory: MemoryObject,
    /** `bptr_index`. */
    readonly slot: number,
    /** The block that the slot held when the pointer was made. */
    readonly block: number,
    readonly offset = 0,
  ) {}

  /** The pointer `bytes` further on in the same block. It shares this one's reference. */
  plus(bytes: number): BlockRef {
    const offset = requireInteger(
      'an offset in a block',
      this.offset + bytes,
      0,
      this.memory.port.pageSize - 1,
    );
    return new BlockRef(this.memory, this.slot, this.block, offset);
  }

  /** Lends the bytes from here to the block's end to `use`, which must neither change nor keep them. */
  read<T>(use: (bytes: Uint8Array) => T): Promise<T> {
    return accessWindow(this.memory, 'load', this.slot, (bytes) => use(this.loaded(bytes)));
  }

  /** Lends the same bytes to `change`. Afterwards, record the change in a pokel, or sync it. */
  modify<T>(change: (bytes: Uint8Array) => T): Promise<T> {
    const { memory, slot, block } = this;
    return accessWindow(memory, 'store', slot, (bytes) => {
      const lent = this.loaded(bytes);
      try {
        return change(lent);
      } finally {
        memory.kernel.rt.emit(BlockStored, { slot, block, bytes });
      }
    });
  }

  private loaded(bytes: Uint8Array): Uint8Array {
    this.memory.kernel.rt.emit(BlockLoaded, { slot: this.slot, block: this.block, bytes });
    return this.offset === 0 ? bytes : bytes.subarray(this.offset);
  }
}
