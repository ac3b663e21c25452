// The pager of one file: libpager's callbacks, the mapping, the size, and transfers. A file's data goes
// between the kernel and the device, past the disk cache.
//
// * A page with a hole is supplied write-locked. The first store unlocks it, and that allocates.
// * So a writable page has all its blocks below `allocSize`, and paging it out needs no space.
// * Reading and writing a page hold the allocation lock shared; changing the blocks, exclusively.
// * Nobody waits for this pager while holding that lock, since its handlers take it.
// * Reading and writing are copies to and from the file's memory object, a fault a page. Beyond Hurd, the
//   pages of a long transfer are offered to the kernel in clusters, which spares them their faults.
// * A client's mapping can fault at any moment, and holds no lock. Once a file has had one, it gets no
//   clusters, and a truncate and a transfer allow for faults that are not their own.

import {
  type CopyResult,
  Pager,
  type PagerCallbacks,
  type PagerOptions,
  type ReadResult,
  Region,
} from '@pagersim/pager';
import {
  allocateBytes,
  assertHeld,
  assertHeldExclusively,
  IoError,
  isIoError,
  type ReadWriteLock,
  reportAccesses,
  requireShape,
} from '@pagersim/sim';
import type { Mapping } from '../diskfs/diskfs.js';
import { FsError } from '../diskfs/errors.js';
import { withHandle } from '../diskfs/handles.js';
import { requireDirectoryChecksum } from '../format/directory-checksum.js';
import { inlineBytes } from '../format/inode.js';
import type { Layout } from '../format/layout.js';
import type { Run } from '../runs.js';
import { allowDelayedCopies, forceDelayedCopies, pushIntoCopies, takeOut } from './cut-pages.js';
import { FileResized, FileWrite } from './events.js';
import type { Node, NodePager, Volume } from './ext2fs.js';
import type { FileBlocks } from './file-blocks.js';
import { type CreatePager, Filemap } from './filemap.js';

declare module './ext2fs.js' {
  interface PartClasses {
    readonly filePager: typeof FilePager;
  }
}

/** A mapping that has moved this many pages is made anew, so that libpager's page map stays small. */
const MAX_PAGES_PER_MAPPING = 8192;

/** How many of `blocks` from `at` on are adjacent on the device. */
function runLength(blocks: readonly number[], at: number): number {
  let count = 1;
  while (blocks[at + count] === (blocks[at] as number) + count) count++;
  return count;
}

/** The pager of one file: the file half of Hurd's `pager.c`, with `diskfs_node_rdwr`. */
export class FilePager implements NodePager {
  /** From the first access until `close`. With `portReferences` there is none: each use maps the file. */
  mapping: Mapping | undefined = undefined;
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
  private pagesMoved = 0;
  /** With `portReferences`. */
  private readonly filemap: Filemap | undefined;

  constructor(protected readonly node: Node) {
    this.volume = requireShape('a node', node, 'volume').volume;
    this.layout = this.volume.layout;
    this.blocks = node.blocks;
    this.allocLock = this.volume.rt.readWriteLock(`alloc_lock of ${node.name}`);
    this.allocSize = this.layout.roundBlock(node.inode.size);
    this.filemap = this.volume.design.portReferences
      ? this.createFilemap((attributes, terminated) => this.newPager(attributes, terminated))
      : undefined;
    reportAccesses(this);
  }

  // libpager has a page read, written or unlocked.

  /** `file_pager_read_page`. */
  protected readPage(page: number, into: Uint8Array): Promise<ReadResult> {
    return this.allocLock.runShared(async () => {
      const [first, count] = this.blocksOf(page, 1);
      if (count === 0) throw new IoError('EIO', `${this.node.name} ends before page ${page}`);
      if (this.volume.lostPages.get(this.node.ino)?.has(page))
        throw new IoError('EIO', `an earlier write of ${this.node.name} page ${page} failed`);
      const writeLock = await this.readRange(first, count, into);
      if (!writeLock) this.noteWritable(count);
      if (this.volume.design.trimTails) into.fill(0, this.validBytesFrom(page));
      return { writeLock };
    });
  }

  /** `file_pager_write_page`, for adjacent pages. The size counts only under the lock: the file may be shrinking. */
  protected writePages(page: number, data: Uint8Array): Promise<void> {
    const pages = data.length / this.volume.pageSize;
    if (!this.volume.design.recheckWriteRuns) return this.writeByRuns(page, data);
    return this.allocLock.runShared(() =>
      this.writeRange(...this.blocksOf(page, pages), this.trimmed(page, data)),
    );
  }

  /** `file_pager_write_pages`: it takes the lock anew for each run, and remembers the block that ended the last. */
  private async writeByRuns(page: number, data: Uint8Array): Promise<void> {
    const { layout, volume, node } = this;
    let [done, next] = [0, 0];
    const writeNextRun = async (): Promise<boolean> => {
      const [first, count] = this.blocksOf(page, data.length / volume.pageSize);
      if (done >= count) return false;
      const blocks = await this.blocks.find(first + done, count - done);
      if (next !== 0) blocks[0] = next;
      const run = runLength(blocks, 0);
      const hole = blocks.slice(0, run + 1).indexOf(0);
      if (hole >= 0) this.meetHole(first + done + hole);
      const bytes = this.trimmed(page, data).subarray(layout.boffs(done), layout.boffs(done + run));
      await this.writeData(first + done, blocks[0] as number, bytes);
      [done, next] = [done + run, blocks[run] ?? 0];
      return layout.boffs(done) < data.length;
    };
    while (await this.allocLock.runShared(writeNextRun));
    if (next !== 0)
      volume.rt.fail(
        'abort',
        `file_pager_write_pages asserts that it has no block left over, but ${node.name} has shrunk`,
        { about: [node.name] },
      );
  }

  /** How many bytes from the start of `page` on are the file's. */
  private validBytesFrom(page: number): number {
    return Math.max(0, this.node.validSize - page * this.volume.pageSize);
  }

  /** `data` without what a mapping has stored past the end of the file. */
  private trimmed(page: number, data: Uint8Array): Uint8Array {
    const valid = this.validBytesFrom(page);
    const isDue = this.node.mappings.ever && this.volume.design.trimTails && valid < data.length;
    return isDue ? Uint8Array.from(data).fill(0, valid) : data;
  }

  /** libpager tells no sync of a failed write, so the volume is told here. */
  private async pageOut(page: number, data: Uint8Array): Promise<void> {
    try {
      await this.writePages(page, data);
    } catch (error) {
      if (isIoError(error) && this.volume.design.reportFailedWrites) this.lose(page, data, error);
      throw error;
    }
  }

  private lose(page: number, data: Uint8Array, error: IoError): void {
    const { volume, node } = this;
    const lost = volume.lostPages.get(node.ino) ?? new Set();
    for (let at = 0; at < data.length / volume.pageSize; at++) lost.add(page + at);
    volume.lostPages.set(node.ino, lost);
    volume.loseWrite(error);
  }

  /** `pager_unlock_page`. */
  protected unlockPage(page: number): Promise<void> {
    return withHandle(this.volume, 'extra', () => this.allocateForStore(page));
  }

  private allocateForStore(page: number): Promise<void> {
    return this.allocLock.runExclusive(async () => {
      // A mapping outlives the failure that stopped all other changes.
      if (this.node.mappings.ever) this.volume.hyper.requireWritable();
      try {
        await this.makeWritable(page, 1);
      } catch (error) {
        if (isIoError(error) && !(error instanceof FsError)) this.volume.hyper.abort(error);
        throw error;
      }
    });
  }

  /** Needs the allocation lock exclusively. */
  protected async makeWritable(page: number, pages: number): Promise<void> {
    assertHeldExclusively(this.volume.rt, this.allocLock, 'FilePager.makeWritable');
    const [first, count] = this.blocksOf(page, pages);
    await this.allocate(first, count);
    this.noteWritable(count);
  }

  /** Pages that have `count` blocks below `allocSize` have become writable. Needs the allocation lock. */
  protected noteWritable(count: number): void {
    assertHeld(this.volume.rt, this.allocLock, 'FilePager.noteWritable');
    if (this.layout.boffs(count) % this.volume.pageSize > 0) this.lastPagePartiallyWritable = true;
  }

  /** The blocks of these pages that lie below `allocSize` now. Only the allocation lock keeps the answer true. */
  protected blocksOf(page: number, pages: number): [first: number, count: number] {
    const { layout, volume } = this;
    const start = page * volume.pageSize;
    const bytes = Math.max(0, Math.min(pages * volume.pageSize, this.allocSize - start));
    return [layout.boffsBlock(start), layout.boffsBlock(bytes)];
  }

  /** Reads blocks of the file into zeros, and says whether any is a hole. Needs the allocation lock. */
  protected async readRange(first: number, count: number, into: Uint8Array): Promise<boolean> {
    assertHeld(this.volume.rt, this.allocLock, 'FilePager.readRange');
    const { layout, volume, node } = this;
    if (node.inode.inlineData !== undefined) {
      // It is shorter than a block, and came through the disk cache with its inode.
      if (first === 0) into.set(inlineBytes(node.inode));
      return true;
    }
    const blocks = await this.blocks.find(first, count);
    const hasHole = blocks.includes(0);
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
    const seed = node.kind === 'directory' ? node.inode.checksumSeed : undefined;
    for (let at = 0; seed !== undefined && at < count; at++) {
      const bytes = into.subarray(layout.boffs(at), layout.boffs(at + 1));
      if (blocks[at] !== 0) requireDirectoryChecksum(bytes, first + at, seed, node.name);
    }
    return hasHole;
  }

  /** Writes the start of `data` to blocks of the file. Needs the allocation lock. */
  protected async writeRange(first: number, count: number, data: Uint8Array): Promise<void> {
    assertHeld(this.volume.rt, this.allocLock, 'FilePager.writeRange');
    const blocks = await this.blocks.find(first, count);
    if (blocks.includes(0)) this.meetHole(first + blocks.indexOf(0));
    for (let at = 0; at < count; ) {
      const run = runLength(blocks, at);
      const bytes = data.subarray(this.layout.boffs(at), this.layout.boffs(at + run));
      await this.writeData(first + at, blocks[at] as number, bytes);
      at += run;
    }
  }

  /** A dirty page has no block. Hurd asserts that this cannot be. */
  private meetHole(logical: number): never {
    const { rt, design } = this.volume;
    const { name } = this.node;
    const message = `${name} has a dirty page over a hole, at byte ${this.layout.boffs(logical)}`;
    if (design.reportFailedWrites) throw new IoError('EIO', message);
    return rt.fail('abort', message, { about: [name] });
  }

  /** Hurd counts a run as written even if the device has failed. */
  private async writeData(logical: number, block: number, bytes: Uint8Array): Promise<void> {
    try {
      await this.writeRun(block, bytes);
    } catch (error) {
      if (!isIoError(error) || this.volume.design.reportFailedWrites) throw error;
    }
    for (let at = 0; at < this.layout.boffsBlock(bytes.length); at++)
      this.unwritten.delete(logical + at);
  }

  /** Fills the holes among blocks of the file. Needs the allocation lock exclusively. */
  protected allocate(first: number, count: number): Promise<void> {
    assertHeldExclusively(this.volume.rt, this.allocLock, 'FilePager.allocate');
    return this.blocks.allocate(first, count, (logical, block, got) =>
      this.volume.design.zeroNewBlocks ? this.hideOldBytes(logical, block, got) : undefined,
    );
  }

  /**
   * New blocks read as zeros until they are written. Where a crash could leave a pointer to them
   * within the size, the device gets those zeros first.
   */
  private hideOldBytes(logical: number, block: number, count: number): Promise<void> | undefined {
    const { node, volume, layout } = this;
    for (let at = 0; at < count; at++) this.unwritten.add(logical + at);
    // A commit writes the data of every call, but a mapping can allocate in the middle of one.
    if (volume.journal !== undefined && volume.design.sealedCommits && !node.mappings.ever)
      return undefined;
    const fillsHole = layout.boffs(logical) < node.inode.size && volume.nodes.mayBeSynced(node);
    const isOrdered = fillsHole || volume.design.eagerUpdates;
    if (!isOrdered && node.kind !== 'directory') return undefined;
    const zeroed = this.writeRun(block, allocateBytes(layout.boffs(count)));
    return isOrdered ? zeroed.then(() => volume.device.flush()) : zeroed;
  }

  private writeRun(first: number, bytes: Uint8Array): Promise<void> {
    const { layout, volume, node } = this;
    volume.rt.emit(FileWrite, {
      ino: node.ino,
      first,
      count: layout.boffsBlock(bytes.length),
      bytes,
    });
    volume.journal?.noteOwner(node.asOwner, first, layout.boffsBlock(bytes.length));
    return volume.device.write(this.sectorOf(first), bytes);
  }

  private sectorOf(block: number): number {
    return this.layout.boffs(block) / this.volume.device.sectorSize;
  }

  // The file is mapped, synced and unmapped.

  /** `diskfs_get_filemap`, and `vm_map`. The mapping lasts until `close`. */
  map(): Promise<Mapping> {
    return this.allocLock.runExclusive(async () => {
      if (this.mapping !== undefined) return this.mapping;
      if (this.filemap === undefined) {
        const pager = this.newPager();
        this.mapping = { pager, memory: await this.volume.cache.kernel.map(pager) };
      } else {
        this.mapping = await this.mapByRight(this.filemap);
      }
      return this.mapping;
    });
  }

  private async mapByRight(filemap: Filemap): Promise<Mapping> {
    const { pager, port, info } = await filemap.getRight();
    const memory = await this.volume.cache.kernel.map(port);
    info.deallocateSendRight();
    return { pager, memory };
  }

  /** @internal Runs `use` with the file mapped. */
  async withMapping<T>(use: (mapping: Mapping) => Promise<T>): Promise<T> {
    if (this.filemap === undefined) return use(this.mapping ?? (await this.map()));
    const mapping = await this.mapByRight(this.filemap);
    try {
      return await use(mapping);
    } finally {
      await mapping.memory.unmap();
    }
  }

  /** @internal Runs `use` if the file has a pager. */
  withPager(use: (pager: Pager) => Promise<void>): Promise<void> | undefined {
    if (this.filemap !== undefined) return this.filemap.borrow(use);
    return this.mapping && use(this.mapping.pager);
  }

  /** @internal `io_map`, and the client's `vm_map`. Call it without the node's lock. */
  async mapClient(pages: number, copy: boolean): Promise<Region> {
    const { filemap, node } = this;
    const region = new Region(this.volume.cache.kernel);
    if (filemap === undefined) {
      await node.withLock('write', () =>
        this.withMapping(({ pager }) => region.map(pager, { copy, pages })),
      );
      return region;
    }
    const { port, info } = await node.withLock('write', () => filemap.getRight());
    try {
      await region.map(port, { copy, pages });
    } finally {
      info.deallocateSendRight();
    }
    return region;
  }

  private newPager(attributes?: PagerOptions['attributes'], terminated?: () => void): Pager {
    const { pageSize, fileWorkers, pagerDesign } = this.volume;
    return this.createPager(
      {
        readPage: (page, into) => this.readPage(page, into),
        writePage: (page, data) => this.pageOut(page, data),
        writePages: (page, pages) => this.pageOut(page, Buffer.concat(pages)),
        unlockPage: (page) => this.unlockPage(page),
        ...(terminated && { clearUserData: terminated }),
      },
      {
        pageSize,
        unit: `${this.node.name} page`,
        workers: fileWorkers,
        design: pagerDesign,
        ...(attributes && { attributes }),
      },
    );
  }

  /** @internal */
  protected createFilemap(createPager: CreatePager): Filemap {
    return new Filemap(this.node, createPager);
  }

  /** Override this to put your own `Pager` under the file. */
  protected createPager(callbacks: PagerCallbacks, options: PagerOptions): Pager {
    return new Pager(this.volume.rt, callbacks, options);
  }

  /** Ends once the device has every change so far. With `return`, the pages leave the kernel too. */
  async sync(how: 'sync' | 'return' = 'sync'): Promise<void> {
    await this.withPager((pager) => pager[how](true));
    await this.zeroUnwritten();
  }

  /** @internal */
  async beginSync(): Promise<void> {
    await this.withPager((pager) => pager.sync(false));
  }

  /** @internal */
  async syncAll(wait: boolean): Promise<void> {
    if (this.filemap === undefined) return wait ? this.sync() : this.beginSync();
    await this.filemap.iterate((pager) => pager.sync(wait));
    if (wait) await this.zeroUnwritten();
  }

  private async zeroUnwritten(): Promise<void> {
    if (this.unwritten.size === 0) return;
    await this.allocLock.runExclusive(async () => {
      for (const logical of this.unwritten)
        await this.writeRange(logical, 1, allocateBytes(this.layout.blockSize));
    });
  }

  /** @internal `drop_pager_softrefs`: the kernel is not to keep the object once nothing maps it. */
  async dropSoftReferences(): Promise<void> {
    await this.filemap?.borrow(async (pager) => {
      await pager.sync(false);
      await pager.changeAttributes({ mayCache: false, copyStrategy: 'delay' }, false);
    });
  }

  /** Ends the mapping. Sync or flush its pages first. Nobody else may be using the node. */
  async close(): Promise<void> {
    const { mapping } = this;
    this.mapping = undefined;
    this.lastPagePartiallyWritable = false;
    await mapping?.memory.unmap();
    await this.filemap?.iterate((pager) =>
      pager.changeAttributes({ mayCache: false, copyStrategy: 'delay' }, false),
    );
  }

  /** @internal Has `replace` give the node its inode anew, and forgets every page. */
  async reload(replace: () => void): Promise<void> {
    const pages = this.pageCount;
    await this.allocLock.runExclusive(() => {
      replace();
      this.setAllocSize(this.layout.roundBlock(this.node.inode.size));
    });
    await this.withPager((pager) => takeOut(pager, 0, 0, pages));
  }

  /** Throws the pages from `first` on away, and waits for any write of them. */
  async flushFrom(first: number): Promise<void> {
    const count = this.pageCount - first;
    if (count > 0) await this.withPager((pager) => pager.flushSome(first, count, true));
  }

  private get pageCount(): number {
    return Math.ceil(this.allocSize / this.volume.pageSize);
  }

  /** Whether `renew` has work to do. */
  get needsNewMapping(): boolean {
    // By way of the old name, so that an override of either counts.
    return this.isWorn;
  }

  /** @deprecated Use `needsNewMapping`. */
  get isWorn(): boolean {
    return this.pagesMoved > MAX_PAGES_PER_MAPPING;
  }

  /** Syncs and ends the mapping, if it `needsNewMapping`. Needs the node's lock exclusively. */
  async renew(): Promise<void> {
    assertHeldExclusively(this.volume.rt, this.node.lock, 'FilePager.renew');
    const { readers, writers, copies } = this.node.mappings;
    if (!this.needsNewMapping || readers + writers + copies > 0) return;
    await this.sync('return');
    await this.close();
    this.pagesMoved = 0;
  }

  // Its size changes.

  /** `diskfs_grow`. Needs the node's lock exclusively. */
  async grow(size: number): Promise<void> {
    assertHeldExclusively(this.volume.rt, this.node.lock, 'FilePager.grow');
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
    assertHeldExclusively(this.volume.rt, this.node.lock, 'FilePager.shrink');
    const { layout, volume, node } = this;
    const { pageSize, design } = volume;
    // Hurd has no trim, and gives no blocks back after a failed write, so those go our way.
    const storesToHoles =
      !design.truncateSkipsHoles && node.kind === 'file' && size < node.inode.size;
    if (!storesToHoles && node.mappings.copies > 0)
      await pushIntoCopies(node, Math.floor(size / pageSize), await this.allocatedRuns());
    const keepsPage =
      size % pageSize > 0 && (await (storesToHoles ? this.writeTail(size) : this.zeroTail(size)));
    const first = Math.floor(size / pageSize) + Number(keepsPage);
    const [end, oldEnd] = [Math.ceil(size / pageSize), this.pageCount];
    const endFile = (): void => {
      node.inode.size = size;
      this.setAllocSize(layout.roundBlock(size));
      this.lastPagePartiallyWritable = keepsPage && this.allocSize % pageSize > 0;
    };
    await this.blocks.discardPrealloc();
    if (storesToHoles) await forceDelayedCopies(node, end, oldEnd);

    const endsFirst = node.mappings.ever && design.shrinkBeforeFlush;
    if (endsFirst) {
      await this.allocLock.runExclusive(endFile);
      // A mapping may have stored to the tail since, and that page may be on the device by now.
      if (size % pageSize > 0 && design.trimTails) await this.zeroTail(size);
      await this.withPager((pager) => takeOut(pager, first, end, oldEnd));
    } else {
      // A mapping may have stored to the part of this page that stays.
      if (node.mappings.ever && first < end)
        await this.withPager((pager) => pager.returnSome(first, 1, true));
      await this.flushFrom(node.mappings.ever ? end : first);
    }
    await this.allocLock.runExclusive(async () => {
      if (!endsFirst) endFile();
      node.touch();
      await node.update();
      await this.freeFrom(layout.boffsBlock(this.allocSize));
      if (storesToHoles) await allowDelayedCopies(node, true);
    });
  }

  private allocatedRuns(): Promise<Run[]> {
    const end = this.layout.boffsBlock(this.allocSize);
    return this.allocLock.runShared(() => this.blocks.allocatedRuns(end));
  }

  /** Hurd zeroes the last block by an ordinary write, which raises the size to its end, and whose error is dropped. */
  private async writeTail(size: number): Promise<boolean> {
    const { node, volume } = this;
    const pageEnd = Math.min(this.allocSize, Math.ceil(size / volume.pageSize) * volume.pageSize);
    node.inode.size = Math.max(node.inode.size, this.layout.roundBlock(size));
    node.stamp('content');
    await this.transfer(size, allocateBytes(pageEnd - size), 'write');
    await node.fileUpdate(true);
    return true;
  }

  /**
   * Zeroes the page from `size` on. False if that was done on the device, so that the page must go:
   * one with a hole is clean, and a store to it would need space.
   */
  protected async zeroTail(size: number): Promise<boolean> {
    const { layout, volume } = this;
    const page = Math.floor(size / volume.pageSize);
    const hasHole = await this.allocLock.runExclusive(async () => {
      if (!(await this.blocks.find(...this.blocksOf(page, 1))).includes(0)) return false;
      const [last, bytes] = [layout.boffsBlock(size), allocateBytes(layout.blockSize)];
      if (size % layout.blockSize > 0 && !(await this.readRange(last, 1, bytes)))
        await this.writeRange(last, 1, bytes.fill(0, size % layout.blockSize));
      return true;
    });
    if (hasHole) return false;
    const zeros = allocateBytes(volume.pageSize - (size % volume.pageSize));
    const { error } = await this.withMapping((mapping) => this.copy(mapping, size, zeros, 'write'));
    if (error !== undefined) throw error;
    return true;
  }

  private freeFrom(keep: number): Promise<void> {
    assertHeldExclusively(this.volume.rt, this.allocLock, 'FilePager.freeFrom');
    for (const logical of this.unwritten) if (logical >= keep) this.unwritten.delete(logical);
    return this.blocks.truncate(keep);
  }

  private setAllocSize(allocSize: number): void {
    this.allocSize = allocSize;
    this.volume.rt.emit(FileResized, { ino: this.node.ino, allocSize });
  }

  // It is read and written.

  /**
   * Copies between `bytes` and the file, below `allocSize`. Needs the node's lock: to write,
   * exclusively; to read a symlink, not at all.
   */
  async transfer(
    position: number,
    bytes: Uint8Array,
    direction: 'read' | 'write',
  ): Promise<CopyResult> {
    const { node } = this;
    if (direction === 'write')
      assertHeldExclusively(this.volume.rt, node.lock, 'FilePager.transfer');
    else if (node.kind !== 'symlink') assertHeld(this.volume.rt, node.lock, 'FilePager.transfer');
    return this.withMapping((mapping) => this.transferBy(mapping, position, bytes, direction));
  }

  private async transferBy(
    mapping: Mapping,
    position: number,
    bytes: Uint8Array,
    direction: 'read' | 'write',
  ): Promise<CopyResult> {
    const { node } = this;
    const { pageSize } = this.volume;
    const clusterPages = node.mappings.ever || this.filemap ? 1 : this.volume.clusterPages;
    const endPage = Math.ceil((position + bytes.length) / pageSize);
    let copied = 0;
    for (let page = Math.floor(position / pageSize); page < endPage; ) {
      // A write begins with a fault and an unlock, like any store. Clusters follow, past the file's end.
      const isCluster = direction === 'read' || (copied > 0 && page * pageSize >= node.inode.size);
      const pages = isCluster ? Math.min(clusterPages, endPage - page) : 1;
      if (isCluster && clusterPages > 1)
        await (direction === 'read'
          ? this.offerStored(mapping, page, pages)
          : this.offerNew(mapping, page, pages));
      page += pages;
      if (this.filemap === undefined) this.pagesMoved += pages;
      const part = bytes.subarray(copied, page * pageSize - position);
      const result = await this.copy(mapping, position + copied, part, direction);
      copied += result.copied;
      if (result.error !== undefined) return { copied, error: result.error };
      // Left to the kernel, these would go one by one.
      if (direction === 'write' && pages > 1 && pages === clusterPages)
        await mapping.pager.returnSome(page - pages, pages, true);
    }
    return { copied };
  }

  /** `pager_memcpy`. The kernel gives a page's error to the first thread that looks, so with `retryCopies` it is checked. */
  private async copy(
    { pager, memory }: Mapping,
    position: number,
    bytes: Uint8Array,
    direction: 'read' | 'write',
  ): Promise<CopyResult> {
    const { rt, design, pageSize } = this.volume;
    for (;;) {
      const result = await pager.memcpy(memory, position, bytes, direction);
      const mayBeAnothers = result.error !== undefined && this.node.mappings.ever;
      if (!mayBeAnothers || !design.retryCopies || this.volume.hyper.fault) return result;
      const error = await this.probe(Math.floor((position + result.copied) / pageSize), direction);
      if (error !== undefined) return { copied: result.copied, error };
      rt.mark("a transfer gets another thread's error");
    }
  }

  /** Does what a fault on `page` would need, and gives the error if that fails. */
  private async probe(page: number, direction: 'read' | 'write'): Promise<IoError | undefined> {
    try {
      await this.readPage(page, allocateBytes(this.volume.pageSize));
      if (direction === 'write') await this.unlockPage(page);
      return undefined;
    } catch (error) {
      if (!isIoError(error)) throw error;
      return error;
    }
  }

  /** Reads ahead, if the device has the newest bytes of all these pages. A store must unlock them. */
  protected async offerStored({ pager }: Mapping, page: number, count: number): Promise<void> {
    const { pageSize } = this.volume;
    if (!(await pager.isOutOfCore(page, count)) || this.volume.lostPages.has(this.node.ino)) return;
    const bytes = allocateBytes(count * pageSize);
    await this.allocLock.runShared(() => this.readRange(...this.blocksOf(page, count), bytes));
    const pages: Uint8Array[] = [];
    for (let at = 0; at < bytes.length; at += pageSize)
      pages.push(bytes.subarray(at, at + pageSize));
    await pager.offerPages(page, pages, { writeLock: true });
  }

  /** Allocates pages past the file's end, and offers zeros for them. */
  protected async offerNew({ pager }: Mapping, page: number, count: number): Promise<void> {
    try {
      await this.allocLock.runExclusive(() => this.makeWritable(page, count));
    } catch (error) {
      // The faults will find out how far the space goes.
      if (error instanceof FsError) return;
      throw error;
    }
    await pager.offerPages(page, new Array<Uint8Array>(count).fill(this.volume.zeroPage));
  }
}
