// The pager of one file. Its data goes between the kernel and the device, past the disk cache.
//
// * A page with a hole is supplied write-locked. The first store unlocks it, and that allocates.
// * So a writable page has all its blocks below `allocSize`, and paging it out needs no space.
// * Reading and writing a page hold the allocation lock shared; changing the blocks, exclusively.
// * Nobody waits for this pager while holding that lock, since its handlers take it.

import {
  type MemoryObject,
  Pager,
  type PagerCallbacks,
  type PagerOptions,
  type ReadResult,
} from '@pagersim/pager';
import { allocateBytes, IoError, isIoError, type ReadWriteLock } from '@pagersim/sim';
import type { Layout } from '../format/layout.js';
import { FileResized, FileWrite } from './events.js';
import type { FileBlocks } from './file-blocks.js';
import type { Node } from './node.js';
import type { Volume } from './volume.js';

/** A pager, and its object in the kernel. */
export interface Mapping {
  readonly pager: Pager;
  readonly memory: MemoryObject;
}

/** How many of `blocks` from `at` on are adjacent on the device. */
function runLength(blocks: readonly number[], at: number): number {
  let count = 1;
  while (blocks[at + count] === (blocks[at] as number) + count) count++;
  return count;
}

/** The file half of Hurd's `pager.c`, with `diskfs_grow` and the pages' part of `diskfs_truncate`. */
export class FilePager {
  /** From the first access until `close`. */
  mapping: Mapping | undefined = undefined;
  /** How many pages the mapping has been given. libpager remembers each. */
  pagesSupplied = 0;
  readonly allocLock: ReadWriteLock;
  protected readonly volume: Volume;
  protected readonly layout: Layout;
  protected readonly blocks: FileBlocks;
  /** The size in whole blocks. A write raises it before it stores. */
  protected allocSize: number;
  /** The page that `allocSize` ends in may be writable, with no unlock to come when the file grows. */
  protected lastPagePartiallyWritable = false;
  /** The file's blocks that are allocated but not yet written. The device has another file's bytes there. */
  protected readonly unwritten = new Set<number>();

  constructor(protected readonly node: Node) {
    this.volume = node.volume;
    this.layout = this.volume.layout;
    this.blocks = node.blocks;
    this.allocLock = this.volume.rt.readWriteLock(`alloc_lock of ${node.name}`);
    this.allocSize = this.layout.roundBlock(node.inode.size);
  }

  /** `diskfs_get_filemap`, and `vm_map`. */
  map(): Promise<Mapping> {
    return this.allocLock.runExclusive(async () => {
      if (this.mapping !== undefined) return this.mapping;
      const { pageSize, fileWorkers, pagerDesign, cache } = this.volume;
      const pager = this.createPager(
        {
          readPage: (page, into) => this.readPage(page, into),
          writePage: (page, data) => this.pageOut(page, data),
          unlockPage: (page) => this.unlockPage(page),
        },
        { pageSize, unit: `${this.node.name} page`, workers: fileWorkers, design: pagerDesign },
      );
      this.mapping = { pager, memory: await cache.kernel.map(pager) };
      return this.mapping;
    });
  }

  /** Ends once the device has every change so far. A write that fails aborts the volume. */
  async sync(): Promise<void> {
    await this.mapping?.pager.sync(true);
    await this.allocLock.runExclusive(async () => {
      for (const logical of this.unwritten) {
        await this.writeBlocks(
          await this.blocks.find(logical, 1),
          allocateBytes(this.layout.blockSize),
        );
        this.unwritten.delete(logical);
      }
    });
  }

  /** Takes the pages out of the kernel. Sync or flush them first. Nobody else may be using the node. */
  async close(): Promise<void> {
    const { mapping } = this;
    this.mapping = undefined;
    this.pagesSupplied = 0;
    this.lastPagePartiallyWritable = false;
    await mapping?.memory.unmap();
  }

  /** Throws the pages from `first` on away, and waits for any write of them. */
  async flushFrom(first: number): Promise<void> {
    const count = Math.ceil(this.allocSize / this.volume.pageSize) - first;
    if (count > 0) await this.mapping?.pager.flushSome(first, count, true);
  }

  /** `diskfs_grow`. Needs the node's lock exclusively. */
  async grow(size: number): Promise<void> {
    const { layout, allocSize: before } = this;
    const after = layout.roundBlock(size);
    if (after <= before) return;
    await this.allocLock.runExclusive(async () => {
      if (this.lastPagePartiallyWritable) {
        const pageEnd = Math.ceil(before / this.volume.pageSize) * this.volume.pageSize;
        const first = layout.boffsBlock(before);
        this.volume.rt.mark('a file grows within a writable page');
        try {
          await this.allocate(first, layout.boffsBlock(Math.min(after, pageEnd)) - first);
        } catch (error) {
          await this.freeFrom(first);
          throw error;
        }
        this.lastPagePartiallyWritable = after < pageEnd;
      }
      this.setAllocSize(after);
    });
  }

  /** `diskfs_truncate`. Needs the node's lock exclusively. */
  async shrink(size: number): Promise<void> {
    const { layout, volume } = this;
    const keepsPage = size % volume.pageSize > 0 && (await this.zeroTail(size));
    await this.flushFrom(Math.floor(size / volume.pageSize) + Number(keepsPage));
    await this.allocLock.runExclusive(async () => {
      this.node.inode.size = size;
      this.setAllocSize(layout.roundBlock(size));
      this.lastPagePartiallyWritable = keepsPage && this.allocSize % volume.pageSize > 0;
      await this.freeFrom(layout.boffsBlock(this.allocSize));
    });
  }

  /** Override this to put your own `Pager` under the file. */
  protected createPager(callbacks: PagerCallbacks, options: PagerOptions): Pager {
    return new Pager(this.volume.rt, callbacks, options);
  }

  /** `file_pager_read_page`. */
  protected readPage(page: number, into: Uint8Array): Promise<ReadResult> {
    const { layout, volume } = this;
    return this.allocLock.runShared(async () => {
      const [first, count] = this.blocksOf(page);
      const blocks = await this.blocks.find(first, count);
      const writeLock = blocks.includes(0);
      for (let at = 0; at < count; at++) if (this.unwritten.has(first + at)) blocks[at] = 0;
      for (let at = 0; at < count; ) {
        const block = blocks[at] as number;
        const end = at + (block === 0 ? 1 : runLength(blocks, at));
        if (block !== 0)
          await volume.device.read(
            this.sectorOf(block),
            into.subarray(layout.boffs(at), layout.boffs(end)),
          );
        at = end;
      }
      if (!writeLock) this.noteWritable(count);
      this.pagesSupplied++;
      return { writeLock };
    });
  }

  /** `file_pager_write_page`. The size counts only under the lock: the file may be shrinking. */
  protected writePage(page: number, data: Uint8Array): Promise<void> {
    return this.allocLock.runShared(() => this.writeRange(...this.blocksOf(page), data));
  }

  /** `pager_unlock_page`. */
  protected unlockPage(page: number): Promise<void> {
    return this.allocLock.runExclusive(async () => {
      const [first, count] = this.blocksOf(page);
      await this.allocate(first, count);
      this.noteWritable(count);
    });
  }

  /** A page with `count` blocks below `allocSize` has become writable. Needs the allocation lock. */
  protected noteWritable(count: number): void {
    if (count > 0 && this.layout.boffs(count) < this.volume.pageSize)
      this.lastPagePartiallyWritable = true;
  }

  /** The page's blocks that lie below `allocSize`. Needs the allocation lock. */
  protected blocksOf(page: number): [first: number, count: number] {
    const { layout, volume } = this;
    const start = page * volume.pageSize;
    const bytes = Math.max(0, Math.min(volume.pageSize, this.allocSize - start));
    return [layout.boffsBlock(start), layout.boffsBlock(bytes)];
  }

  /** Writes the start of `data` to blocks of one page. Needs the allocation lock. */
  protected async writeRange(first: number, count: number, data: Uint8Array): Promise<void> {
    const blocks = await this.blocks.find(first, count);
    if (blocks.includes(0)) {
      const hole = first + blocks.indexOf(0);
      throw new IoError(
        'EIO',
        `${this.node.name} has a dirty page over a hole, at its block ${hole}`,
      );
    }
    await this.writeBlocks(blocks, data);
    for (let at = 0; at < count; at++) this.unwritten.delete(first + at);
  }

  /**
   * Zeroes the page from `size` on. False if that was done on the device, so that the page must go:
   * one with a hole is clean, and a store to it would need space.
   */
  protected async zeroTail(size: number): Promise<boolean> {
    const { layout, volume } = this;
    const page = Math.floor(size / volume.pageSize);
    const hasHole = await this.allocLock.runExclusive(async () => {
      const [first, count] = this.blocksOf(page);
      const blocks = await this.blocks.find(first, count);
      if (!blocks.includes(0)) return false;
      const block = blocks[layout.boffsBlock(size) - first] ?? 0;
      if (block !== 0 && size % layout.blockSize > 0) {
        const bytes = allocateBytes(layout.blockSize);
        await volume.device.read(this.sectorOf(block), bytes);
        await this.writeBlocks([block], bytes.fill(0, size % layout.blockSize));
      }
      return true;
    });
    if (hasHole) return false;
    const { memory } = this.mapping ?? (await this.map());
    await memory.store(page, (bytes) => void bytes.fill(0, size % volume.pageSize));
    return true;
  }

  /** libpager tells no sync of a failed write, so the volume is told here. */
  private async pageOut(page: number, data: Uint8Array): Promise<void> {
    try {
      await this.writePage(page, data);
    } catch (error) {
      if (isIoError(error)) this.volume.loseWrite(error);
      throw error;
    }
  }

  /** Needs the allocation lock exclusively. */
  private allocate(first: number, count: number): Promise<void> {
    return this.blocks.allocate(first, count, (logical, block, got) => {
      for (let at = 0; at < got; at++) this.unwritten.add(logical + at);
      if (this.node.kind !== 'directory') return undefined;
      // After a crash, the entries of a directory that once had the block would come back.
      const blocks = Array.from({ length: got }, (_, at) => block + at);
      return this.writeBlocks(blocks, allocateBytes(this.layout.boffs(got)));
    });
  }

  /** Needs the allocation lock exclusively. */
  private freeFrom(keep: number): Promise<void> {
    for (const logical of this.unwritten) if (logical >= keep) this.unwritten.delete(logical);
    return this.blocks.truncate(keep);
  }

  private async writeBlocks(blocks: readonly number[], data: Uint8Array): Promise<void> {
    const { layout, volume, node } = this;
    for (let at = 0; at < blocks.length; ) {
      const [first, count] = [blocks[at] as number, runLength(blocks, at)];
      const bytes = data.subarray(layout.boffs(at), layout.boffs(at + count));
      volume.rt.emit(FileWrite, { ino: node.ino, first, count, bytes });
      await volume.device.write(this.sectorOf(first), bytes);
      at += count;
    }
  }

  private setAllocSize(allocSize: number): void {
    this.allocSize = allocSize;
    this.volume.rt.emit(FileResized, { ino: this.node.ino, allocSize });
  }

  private sectorOf(block: number): number {
    return this.layout.boffs(block) / this.volume.device.sectorSize;
  }
}
