import type { Region } from '@pagersim/pager';
import {
  assertHeld,
  assertHeldExclusively,
  type ReadWriteLock,
  reportAccesses,
} from '@pagersim/sim';
import { fitTime, type Inode, type Kind } from '../format/inode.js';
import type { Owner } from '../journal/journal.js';
import type { Entries, FileData, Volume, Xattrs } from './diskfs.js';
import { FsError } from './errors.js';

/** A client's mapping: shared and read-only, shared and writable, or private. */
export type MappingKind = 'readers' | 'writers' | 'copies';

/**
 * An inode in memory: Hurd's `struct node`. Changes stay here until `update` or `writeBack`. A file system
 * supplies the abstract members, and keeps its `struct disknode` to itself.
 */
export abstract class Node<V extends Volume = Volume> {
  readonly name: string;
  /** Guards the size and the data. With `namesLock`, a directory's entries are guarded by the volume's `names`. */
  readonly lock: ReadWriteLock;
  /** Guarded by `Nodes`. */
  references = 0;
  /** @internal Those of its pagers. They keep a removed node from being freed. */
  lightReferences = 0;
  /** @internal A call on names holds the lock, and no other such call can be using the node. */
  isLockedByCall = false;
  /** @internal How many mappings clients have now, and whether they have had any. */
  readonly mappings: Record<MappingKind, number> & { ever: boolean } = reportAccesses({
    readers: 0,
    writers: 0,
    copies: 0,
    ever: false,
  });
  /** @internal `dn_stat_dirty`: the disk cache has an older inode. */
  protected isStatDirty = false;
  /** @internal How many threads have cleared that mark, and may not have poked the inode yet. */
  protected recording = 0;
  private isTrimmed: boolean;
  /** Where a write under way will end. */
  private writeEnd = 0;
  private changes = 0;
  private changesWritten = 0;

  constructor(
    readonly volume: V,
    readonly ino: number,
    readonly kind: Kind,
    readonly inode: Inode,
  ) {
    this.name = `inode ${ino}`;
    this.isTrimmed = inode.sectors === 0;
    this.lock = volume.rt.readWriteLock(this.name);
    reportAccesses(this, { except: ['name', 'ino', 'kind'] });
    reportAccesses(inode);
  }

  abstract get pager(): FileData;
  /** The pager, if one has been made. */
  protected abstract get activePager(): FileData | undefined;
  /** Throws ENOTDIR if it is none. */
  abstract get directory(): Entries;
  /** @internal */
  abstract get xattrs(): Xattrs;
  /** `write_node`: puts the inode in the disk cache. */
  abstract recordInode(): Promise<void>;
  /** @internal `diskfs_write_disknode`, which does nothing more for a node that has not changed. */
  abstract writeDiskNode(wait: boolean): Promise<void>;
  /** @internal `recordInode` with no handle, if the node has changed. */
  abstract recordForCommit(): Promise<void> | undefined;
  /** @internal Syncs the node's pokel. */
  abstract syncIndirectBlocks(wait: boolean): Promise<void>;
  /** @internal `diskfs_node_reload`. False if the inode is no longer this node's. */
  abstract reload(): Promise<boolean>;
  /** The parts of the file that are not holes, as ranges of bytes. Needs the lock. */
  abstract dataRanges(): Promise<[start: number, end: number][]>;
  /** A symlink never changes, so this needs no lock. */
  abstract readLink(): Promise<Buffer>;
  /** The names of its extended attributes. */
  abstract attributeNames(): Promise<string[]>;
  /** Frees all that the node owns but its inode. Nobody else may be using it. */
  abstract erase(): Promise<void>;
  /** `diskfs_node_norefs`: the node leaves memory. */
  abstract close(): Promise<void>;
  /** Throws if the data cannot be read. */
  protected abstract requireReadable(): void;
  /** `diskfs_grow`. */
  protected abstract grow(size: number): Promise<void>;

  get isDirty(): boolean {
    return this.changesWritten < this.changes || this.isStatDirty || this.mappings.writers > 0;
  }

  /** @internal */
  get asOwner(): Owner {
    return { ino: this.ino, isDirectory: this.kind === 'directory', isMapped: this.mappings.ever };
  }

  /** @internal Tells the journal that these bytes are about to change. */
  expectChange(position: number, length: number): void {
    const { journal, pageSize } = this.volume;
    if (journal === undefined) return;
    const first = Math.floor(position / pageSize);
    const end = Math.ceil(Math.min(position + length, this.inode.size) / pageSize);
    if (first < end) journal.expectPages(this.asOwner, first, end - first);
  }

  /** @internal The size, or the end of a write that will raise it. Bytes past it are not the file's. */
  get validSize(): number {
    return Math.max(this.inode.size, this.writeEnd);
  }

  /** Call this after each change to the inode or the data. */
  touch(): void {
    this.changes++;
    this.isStatDirty = true;
  }

  /** Sets the change time to now; with `content`, the modification time too. */
  stamp(what: 'inode' | 'content'): void {
    const { inode } = this;
    inode.ctime = fitTime(inode, this.volume.now());
    if (what === 'content') inode.mtime = inode.ctime;
    this.touch();
  }

  /** @internal `diskfs_node_update`, where each call makes one. */
  update(): Promise<void> | undefined {
    const isDue = this.isStatDirty && this.volume.design.eagerUpdates;
    return isDue ? this.writeDiskNode(false) : undefined;
  }

  /** @internal `diskfs_file_update`. It needs no lock. */
  async fileUpdate(wait: boolean): Promise<void> {
    await (wait ? this.activePager?.sync() : this.activePager?.beginSync());
    // Hurd leaves the metadata to the journal.
    const waitsForMetadata = wait && this.volume.journal === undefined;
    await this.syncIndirectBlocks(waitsForMetadata);
    if (this.needsRecording) await this.writeDiskNode(waitsForMetadata);
  }

  /** @internal Hurd trusts the mark, so a sync that comes between its clearing and the poke misses the inode. */
  protected get needsRecording(): boolean {
    const { fsyncWritesInode, fsyncWritesNames } = this.volume.design;
    return this.isStatDirty || (this.recording > 0 && (fsyncWritesInode || fsyncWritesNames));
  }

  /** @internal The first half of `writeBack`, for a commit. It needs no lock. */
  async syncData(): Promise<void> {
    const { changes } = this;
    await this.activePager?.sync();
    this.changesWritten = Math.max(this.changesWritten, changes);
  }

  /** @internal */
  async syncPagers(wait: boolean): Promise<void> {
    await this.activePager?.syncAll(wait);
  }

  /** @internal `diskfs_try_dropping_softrefs`: the node has no link and no user left. */
  async dropSoftReferences(): Promise<void> {
    await this.update();
    await this.activePager?.dropSoftReferences();
  }

  /** @internal Runs `section` under the lock, which in Hurd readers do not share. */
  withLock<T>(use: 'read' | 'write', section: () => Promise<T>): Promise<T> {
    const isShared = use === 'read' && this.volume.design.namesLock;
    return isShared ? this.lock.runShared(section) : this.lock.runExclusive(section);
  }

  /** @internal `withLock` within a call on names, which may hold the lock already. */
  underLock<T>(use: 'read' | 'write', section: () => Promise<T>): Promise<T> {
    return this.isLockedByCall ? section() : this.withLock(use, section);
  }

  /** @internal Fails the run unless the caller of `where` may change the node's entries and links. */
  assertNamesLocked(where: string): void {
    const { rt, names } = this.volume;
    assertHeldExclusively(rt, this.isLockedByCall ? this.lock : names, where);
  }

  /** Runs `section` under the lock. */
  async locked<T>(use: 'read' | 'write', section: () => Promise<T>): Promise<T> {
    const result = await this.withLock(use, section);
    if (this.needsNewMapping) await this.renew();
    return result;
  }

  /** @internal Call it without the lock. */
  async mapClient(kind: MappingKind, pages: number): Promise<Region> {
    await this.withLock('write', async () => {
      this.mappings[kind]++;
      this.mappings.ever = true;
    });
    try {
      return await this.pager.mapClient(pages, kind === 'copies');
    } catch (error) {
      this.mappings[kind]--;
      throw error;
    }
  }

  /** @internal */
  unmapClient(kind: MappingKind): void {
    this.mappings[kind]--;
    if (kind !== 'writers') return;
    this.isTrimmed = false;
    // Its stores were not seen, so the next sync must look.
    this.changes++;
  }

  /** Whether the file's mapping is due to be made anew. */
  get needsNewMapping(): boolean {
    return this.kind === 'file' && this.activePager?.needsNewMapping === true;
  }

  /** Call it without the lock. */
  renew(): Promise<void> {
    return this.lock.runExclusive(() => this.pager.renew());
  }

  /** Fills `into` as far as the file goes, and gives the count. Needs the lock, unless it is a symlink. */
  async read(position: number, into: Uint8Array): Promise<number> {
    if (this.kind !== 'symlink') assertHeld(this.volume.rt, this.lock, 'Node.read');
    this.requireReadable();
    const count = Math.max(0, Math.min(into.length, this.inode.size - position));
    if (count === 0) return 0;
    const { error } = await this.pager.transfer(position, into.subarray(0, count), 'read');
    await this.update();
    if (error !== undefined) throw error;
    return count;
  }

  /** Gives the count, which is short if the disk fills part of the way. Needs the lock exclusively. */
  async write(position: number, bytes: Uint8Array): Promise<number> {
    assertHeldExclusively(this.volume.rt, this.lock, 'Node.write');
    const setsSizeFirst = this.kind === 'file' && !this.volume.design.shortWrites;
    if (bytes.length === 0 && !setsSizeFirst) return 0;
    this.expectChange(position, bytes.length);
    if (position > this.inode.size) await this.trim();
    await this.grow(position + bytes.length);
    return setsSizeFirst ? this.writeWhole(position, bytes) : this.writeShort(position, bytes);
  }

  /** `io_write`: the size is raised before the copy, even of no bytes, and stays so if that fails. */
  private async writeWhole(position: number, bytes: Uint8Array): Promise<number> {
    const { inode } = this;
    if (position + bytes.length > inode.size) {
      inode.size = position + bytes.length;
      this.stamp('inode');
    }
    await this.update();
    if (bytes.length === 0) return 0;
    this.stamp('content');
    const { copied, error } = await this.pager.transfer(position, bytes, 'write');
    this.stamp('content');
    if (error !== undefined) throw error;
    return copied;
  }

  private async writeShort(position: number, bytes: Uint8Array): Promise<number> {
    const { inode } = this;
    this.writeEnd = position + bytes.length;
    const { copied, error } = await this.pager.transfer(position, bytes, 'write');
    if (copied > 0) {
      inode.size = Math.max(inode.size, position + copied);
      this.stamp('content');
    }
    this.writeEnd = 0;
    if (error === undefined) return copied;
    if (position + bytes.length > inode.size) await this.shrink(inode.size);
    this.touch();
    if (copied > 0 && error instanceof FsError) return copied;
    throw error;
  }

  /** `write`, until all is stored or it fails. */
  async writeAll(position: number, bytes: Uint8Array): Promise<void> {
    for (let done = 0; done < bytes.length; )
      done += await this.write(position + done, bytes.subarray(done));
  }

  /** Needs the lock exclusively. */
  async truncate(size: number): Promise<void> {
    assertHeldExclusively(this.volume.rt, this.lock, 'Node.truncate');
    if (size < this.inode.size) {
      await this.shrink(size);
    } else {
      await this.trim();
      await this.grow(size);
    }
    this.inode.size = size;
    this.stamp('content');
    await this.update();
  }

  /** Puts the data on the device, and the inode in the disk cache. `return` also frees the pages. */
  async writeBack(how: 'sync' | 'return' = 'sync'): Promise<void> {
    if (!this.isDirty) return;
    await this.lock.runShared(async () => {
      const { changes } = this;
      await this.activePager?.sync(how);
      await this.recordInode();
      this.changesWritten = Math.max(this.changesWritten, changes);
    });
  }

  /** A crash, a mapping or another program may have left bytes past the size. They must not show in a gap. */
  private async trim(): Promise<void> {
    const isDue = !this.isTrimmed || this.mappings.writers > 0;
    if (isDue && this.volume.design.trimTails) await this.shrink(this.inode.size);
  }

  /** @internal The inode has been read anew. */
  protected noteReloaded(): void {
    this.isTrimmed = this.inode.sectors === 0;
  }

  /** It changes a page and may free blocks, so the node is dirty even if the call goes on to fail. */
  private async shrink(size: number): Promise<void> {
    this.expectChange(size, 1);
    try {
      await this.pager.shrink(size);
      this.isTrimmed = true;
    } finally {
      this.touch();
    }
  }
}
