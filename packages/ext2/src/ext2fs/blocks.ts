// How the file system reaches metadata. With `oneReference` a task holds one reference at a time, and
// takes no lock of the file system while it does, so that a window of a single slot is enough.

import { isIoError } from '@pagersim/sim';
import type { BlockRef } from '../cache/block-ref.js';
import type { DiskCache } from '../cache/disk-cache.js';
import type { Volume } from '../diskfs/diskfs.js';
import { FsError } from '../diskfs/errors.js';
import type { DataArea } from '../format/data-area.js';
import type { Journal } from '../journal/journal.js';
import type { DiskNode, Metadata } from './metadata.js';

/** A volume, for code that follows pointers to blocks. */
export interface DataVolume extends Volume {
  readonly blocks: Blocks;
  readonly dataArea: DataArea;
}

type Use<T> = (bytes: Uint8Array) => T;

/** Metadata blocks by number, with the references taken care of. */
export class Blocks {
  private readonly cache: DiskCache;

  constructor(
    private readonly metadata: Metadata,
    private readonly periodicSync: { notePoke(): void } | undefined,
    private readonly journal?: Journal,
  ) {
    this.cache = metadata.cache;
  }

  read<T>(block: number, use: Use<T>): Promise<T> {
    return this.referenced(block, (pointer) => pointer.read(use));
  }

  /** @internal Runs `body` with a reference to `block`, as Hurd does where it keeps a pointer. With `oneReference` it takes none. */
  holding<T>(block: number, body: () => Promise<T>): Promise<T> {
    return this.cache.profile.oneReference === false ? this.referenced(block, body) : body();
  }

  /** @internal `change`, with no poke: for a block that is about to be poked, or thrown away. */
  modify<T>(block: number, change: Use<T>): Promise<T> {
    return this.referenced(block, (pointer) => pointer.modify(change));
  }

  /** @internal Whether `error` is a failed fault that jumps, so that nothing is given back on its way. */
  jumps(error: unknown): boolean {
    const isFault = isIoError(error) && error.code === 'EIO' && !(error instanceof FsError);
    return isFault && this.cache.profile.failedFault === 'jump';
  }

  private async referenced<T>(block: number, use: (pointer: BlockRef) => Promise<T>): Promise<T> {
    const pointer = await this.cache.ref(block);
    let result: T;
    try {
      result = await use(pointer);
    } catch (error) {
      if (!this.jumps(error)) await this.cache.deref(pointer);
      throw error;
    }
    await this.cache.deref(pointer);
    return result;
  }

  /** Records the change in the pokel of `node`, or else in the global one. */
  async change<T>(block: number, change: Use<T>, node?: DiskNode): Promise<T> {
    const pointer = await this.cache.ref(block);
    let result: T;
    try {
      result = await pointer.modify(change);
    } catch (error) {
      if (!this.jumps(error)) await this.cache.deref(pointer);
      throw error;
    }
    if (this.journal !== undefined) await this.journal.notePoke(block);
    if (node === undefined) await this.metadata.recordGlobalPoke(pointer);
    else await this.metadata.recordIndirPoke(node, pointer);
    this.periodicSync?.notePoke();
    return result;
  }

  /** Ends once the device has the block as it is now. */
  sync(block: number): Promise<void> {
    return this.request(block, (pointer) => this.metadata.syncGlobalPtr(pointer, true));
  }

  /** Ends once no write of the block is to come from the cache, so that it can become file data. */
  discard(block: number): Promise<void> {
    return this.request(block, (pointer) => this.metadata.flushGlobalPtr(pointer, true));
  }

  /** `discard`, but the block stays referenced through the flush, whatever `flushGlobalPtr` does. */
  async discardReferenced(block: number): Promise<void> {
    const { cache, metadata } = this;
    if (cache.profile.syncGlobalPtr !== 'drops-first') return this.discard(block);
    const pointer = await cache.ref(block);
    try {
      await cache.refPtr(pointer);
      await metadata.flushGlobalPtr(pointer, true);
    } finally {
      await cache.deref(pointer);
    }
  }

  private async request(block: number, make: (pointer: BlockRef) => Promise<void>): Promise<void> {
    const pointer = await this.cache.ref(block);
    try {
      await make(pointer);
    } finally {
      if (this.cache.profile.syncGlobalPtr === 'keeps') await this.cache.deref(pointer);
    }
  }
}
