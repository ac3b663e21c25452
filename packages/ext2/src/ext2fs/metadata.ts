import type { Workers } from '@pagersim/pager';
import { requireShape } from '@pagersim/sim';
import { announcePart } from '../announce.js';
import type { BlockRef } from '../cache/block-ref.js';
import type { DiskCache, Pokel } from '../cache/disk-cache.js';
import {
  BlockDiscarded,
  DiscardEnded,
  SyncBegan,
  SyncRequested,
  SyncSucceeded,
} from '../events.js';
import { SBLOCK_OFFS } from '../format/superblock.js';

/** What `struct disknode` has of the cache. */
export interface DiskNode {
  readonly indirPokel: Pokel;
}

/** The helpers of `ext2fs.h`: ext2's structures, reached through the disk cache. */
export class Metadata {
  constructor(readonly cache: DiskCache) {
    announcePart(requireShape('a DiskCache', cache, 'rt').rt, { kind: 'metadata', part: this });
  }

  /** The superblock. It is fixed, so the pointer needs no reference; poking it takes one by `refPtr`. */
  get sblock(): BlockRef {
    return this.cache.boffsPtr(SBLOCK_OFFS);
  }

  /** `group_desc`. Fixed, like `sblock`. */
  groupDesc(group: number): BlockRef {
    const { block, offset } = this.cache.layout.descriptorLocation(group);
    return this.cache.bptr(block).plus(offset);
  }

  /** `dino_ref`: the pointer to an inode, with a reference to its block. */
  async dinoRef(inode: number): Promise<BlockRef> {
    const { block, offset } = this.cache.layout.inodeLocation(inode);
    return (await this.cache.ref(block)).plus(offset);
  }

  dinoDeref(pointer: BlockRef): Promise<void> {
    return this.cache.deref(pointer);
  }

  createNode(name: string): DiskNode {
    return { indirPokel: this.cache.createPokel(`pokel of ${name}`) };
  }

  /** The node goes, and its pokes pass to the global pokel. */
  dropNode(node: DiskNode): Promise<void> {
    return this.cache.globalPokel.inherit(node.indirPokel);
  }

  /** `record_global_poke`. It consumes a reference. */
  recordGlobalPoke(pointer: BlockRef): Promise<void> {
    return this.cache.globalPokel.add(pointer);
  }

  /** `record_indir_poke`. It consumes a reference. */
  recordIndirPoke(node: DiskNode, pointer: BlockRef): Promise<void> {
    return node.indirPokel.add(pointer);
  }

  /** `sync_global`. */
  syncGlobal(wait: boolean): Promise<void> {
    return this.cache.globalPokel.sync(wait);
  }

  /** `sync_global_ptr`: writes one block now. The profile says what becomes of the reference. */
  async syncGlobalPtr(pointer: BlockRef, wait: boolean): Promise<void> {
    const { rt, store } = this.cache;
    const sync = { slot: pointer.slot, block: pointer.block };
    rt.emit(wait ? SyncBegan : SyncRequested, sync);
    await this.withReference(pointer, () => this.syncSlotOf(pointer, wait));
    if (!wait) return;
    await store.settle();
    rt.emit(SyncSucceeded, sync);
  }

  /** `flush_global_ptr`: throws a freed block's changes away. The reference fares as in a sync. */
  async flushGlobalPtr(pointer: BlockRef, wait: boolean): Promise<void> {
    const { rt, pager, store } = this.cache;
    rt.emit(BlockDiscarded, { slot: pointer.slot, block: pointer.block });
    await this.withReference(pointer, () => pager.flushSome(pointer.slot, 1, wait));
    await store.discard(pointer.block);
    rt.emit(DiscardEnded, { slot: pointer.slot, block: pointer.block, wait });
  }

  /** @internal `diskfs_reload_global_state`: empties the window, and runs `read` while no handler does. */
  async reloadGlobalState(fileWorkers: Workers, read: () => Promise<void>): Promise<void> {
    const { globalPokel, pager } = this.cache;
    await globalPokel.flush();
    await pager.flush(true);
    // A file's handler may wait for the window's, so those go on until these have ended.
    await fileWorkers.inhibit();
    await pager.workers.inhibit();
    try {
      await read();
    } finally {
      pager.workers.resume();
      fileWorkers.resume();
    }
  }

  /** The call into libpager that `syncGlobalPtr` makes. */
  protected syncSlotOf(pointer: BlockRef, wait: boolean): Promise<void> {
    return this.cache.pager.syncSome(pointer.slot, 1, wait);
  }

  private async withReference(pointer: BlockRef, request: () => Promise<void>): Promise<void> {
    const { syncGlobalPtr } = this.cache.profile;
    if (syncGlobalPtr === 'drops-first') await this.cache.deref(pointer);
    await request();
    if (syncGlobalPtr === 'drops') await this.cache.deref(pointer);
  }
}
