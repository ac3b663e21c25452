// The volume and its nodes: what Hurd's `ext2fs.h` declares, with the calls that diskfs makes of them.
//
// Locks are taken in this order: `names`, a node's lock, its allocation lock, the allocator's lock.
// A reference into the disk cache comes last of all.

import { Kernel, type PagerDesign, Workers } from '@pagersim/pager';
import type { BlockDevice } from '@pagersim/sdhw';
import {
  allocateBytes,
  assertHeld,
  assertHeldExclusively,
  defineEvent,
  type Mutex,
  type ReadWriteLock,
  type Runtime,
  reportAccesses,
  requireInteger,
} from '@pagersim/sim';
import { announcePart } from '../announce.js';
import type { DiskCache } from '../cache/disk-cache.js';
import { PeriodicSync } from '../cache/periodic-sync.js';
import type { FileData, Xattrs } from '../diskfs/diskfs.js';
import { FsError } from '../diskfs/errors.js';
import { withHandle } from '../diskfs/handles.js';
import { Node as DiskfsNode } from '../diskfs/node.js';
import { type MountedVolume, Nodes } from '../diskfs/nodes.js';
import { SyncInterval } from '../diskfs/sync-interval.js';
import { DataArea } from '../format/data-area.js';
import { DamageError, ImageError } from '../format/errors.js';
import { INCOMPAT_RECOVER } from '../format/features.js';
import {
  blankInode,
  decodeInode,
  EXTENTS_FL,
  encodeInode,
  hasBlocks,
  type Inode,
  inlineBytes,
  KINDS,
  type Kind,
  kindOf,
  ROOT_INODE,
} from '../format/inode.js';
import { Layout, type Location } from '../format/layout.js';
import { readInode } from '../format/read-inode.js';
import { type FileSystemDesign, SAFE_FILE_SYSTEM } from '../fs-design.js';
import type { Journal } from '../journal/journal.js';
import { LateCopyJournal } from '../journal/late-copy.js';
import type { Log } from '../journal/log.js';
import { SealedJournal } from '../journal/sealed.js';
import { type Profile, type ProfileName, pagerDesignOf } from '../profiles.js';
import { profile } from '../safeguards.js';
import { Allocator } from './allocator.js';
import { Blocks } from './blocks.js';
import type { Directory } from './dir/directory.js';
import { directoryOf, requireUnencrypted } from './dir/ext4.js';
import { IndexCache } from './dir/name-index.js';
import { Hyper } from './hyper.js';
import { addressableBlocks, requireSoundInode } from './inode.js';
import { journalHostOf, releaseOrphans } from './journaling.js';
import type { DiskNode, Metadata } from './metadata.js';
import { syncEverything, syncFile, syncWithNames } from './sync.js';
import { attributeNames, NodeXattrs } from './xattr.js';

const MACH_PAGE_BYTES = 4096;
const DEFAULT_MEMORY_BYTES = 16 * 2 ** 20;
const LARGE_FILE_BYTES = 2 ** 31;
const PERIODIC_SYNC = { name: 'periodic sync', lock: 'diskfs_fsys_lock', ms: 30_000 };
const COMMITS = { name: 'commit thread', lock: 'a timed commit', ms: 5000 };
export const MAX_ID: number = 2 ** 32 - 1;

/** The options of `FileSystem.mount` that a volume takes. */
export interface VolumeOptions {
  /** Never write to the device. An image with a feature that can only be read is mounted so anyway. */
  readonly readOnly?: boolean | undefined;
  /** The disk cache's reusable slots. Default: 1,024. */
  readonly slots?: number | undefined;
  /** The kernel's budget of pages, for the window and all files together. Default: 16 MiB of them. */
  readonly pages?: number | undefined;
  /** A kernel of your own, in place of `pages`. */
  readonly kernel?: Kernel | undefined;
  /** How many nodes stay in memory after their last use. Default: 64. With the variant `port-references` all do, as in Hurd. */
  readonly idleNodes?: number | undefined;
  /** The most pages of a file that are offered to the kernel at once. With 1, or without the safeguard `offer-awaits-requests`, each faults, as in Hurd. Default: 32. */
  readonly clusterPages?: number | undefined;
  /** How many blocks the journal keeps from their places until their commit, before it asks for one. Default: 128 in `hurd`, otherwise a quarter of the log. */
  readonly lifeboat?: number | undefined;
  /** @internal Stands between the pagers and the journal's hooks, where checkers see what the pagers take for the device. */
  readonly aboveJournal?: ((hooks: BlockDevice) => BlockDevice) | undefined;
  /** @internal A subclass of Hurd's journal. */
  readonly lateCopyJournal?: typeof LateCopyJournal | undefined;
  /** Default: `safe`. */
  readonly profile?: Profile | ProfileName | undefined;
  /** Who owns new files. Default: 0. */
  readonly uid?: number | undefined;
  readonly gid?: number | undefined;
  /** Default: 0o022. */
  readonly umask?: number | undefined;
}

/** Runs on newly allocated blocks before any pointer names them. */
export type Prepare = (logical: number, block: number, count: number) => Promise<void> | void;

/** What a node needs of its `FileBlocks`. */
export interface BlockMap {
  find(first: number, count: number): Promise<number[]>;
  allocate(first: number, count: number, prepare: Prepare): Promise<void>;
  allocatedRuns(end: number): Promise<[first: number, count: number][]>;
  truncate(keep: number): Promise<void>;
  freeAll(): Promise<void>;
}

/** What a node needs of its `FilePager`. */
export interface NodePager extends FileData {
  readonly allocLock: ReadWriteLock;
  /** @deprecated Use `needsNewMapping`. */
  readonly isWorn: boolean;
  grow(size: number): Promise<void>;
  flushFrom(first: number): Promise<void>;
  close(): Promise<void>;
}

/** `Classes`. `FilePager` and `FileBlocks` each add their own field, since users have those types of a node's parts. */
export interface PartClasses {
  readonly cache: typeof DiskCache;
  readonly metadata: typeof Metadata;
}

type Part<Name extends keyof PartClasses> = InstanceType<PartClasses[Name]>;

const SuperblockUnmapped = defineEvent('superblock-unmapped', {
  text: () => 'unmaps the superblock, to read it anew',
  about: () => ['the superblock'],
});

/** What a remount cannot change. */
function shapeOf({ superblock, groups }: Layout): string {
  const { blockSize, blocksCount, inodesCount, inodeSize, featureIncompat } = superblock;
  const places = groups.map((it) => [it.blockBitmap, it.inodeBitmap, it.inodeTable]);
  const features = featureIncompat & ~INCOMPAT_RECOVER;
  return String([blockSize, blocksCount, inodesCount, inodeSize, features, places]);
}

/** A mounted image, and all that its nodes share. Use it after `open`. */
export class Volume implements MountedVolume<Node> {
  readonly cache: DiskCache;
  readonly metadata: Metadata;
  readonly blocks: Blocks;
  readonly hyper: Hyper;
  readonly allocator: Allocator;
  readonly nodes: Nodes<Node>;
  /** @internal */
  readonly indexCache: IndexCache = new IndexCache();
  readonly names: ReadWriteLock;
  readonly pageSize: number;
  readonly clusterPages: number;
  /** Nobody changes it. */
  readonly zeroPage: Uint8Array;
  readonly pagerDesign: PagerDesign;
  readonly fileWorkers: Workers;
  readonly maxFileSize: number;
  readonly owner: { readonly uid: number; readonly gid: number };
  readonly umask: number;
  /** @internal */
  readonly design: Required<FileSystemDesign>;
  /** @internal `node_to_page_lock`. */
  readonly nodeToPageLock: Mutex;
  /** @internal */
  readonly renameDirectoryLock: Mutex;
  private readonly periodicSync: PeriodicSync | SyncInterval | undefined;
  /** @internal */
  readonly journal: Journal | undefined;
  private readonly commits: SyncInterval | undefined;
  /** What the pagers read and write: with a journal, its hooks. */
  readonly device: BlockDevice;
  /** Undefined while a remount reads the superblock. */
  private area: DataArea | undefined;
  /** @internal The pages that could not be written, by inode. libpager's mark would go with its pager. */
  readonly lostPages: Map<number, Set<number>> = new Map();
  private lostWrite: Error | undefined = undefined;

  constructor(
    readonly rt: Runtime,
    device: BlockDevice,
    readonly layout: Layout,
    options: VolumeOptions,
    readonly classes: PartClasses,
    log?: Log,
  ) {
    const design = profile(options.profile);
    this.design = { ...SAFE_FILE_SYSTEM, ...design };
    this.pageSize = Math.max(MACH_PAGE_BYTES, layout.blockSize);
    const clusterPages = requireInteger('clusterPages', options.clusterPages ?? 32, 1, 1024);
    // Hurd offers no page of a file, and its offer is not safe beside a fault.
    this.clusterPages = design.offerAwaitsRequests ? clusterPages : 1;
    this.zeroPage = allocateBytes(this.pageSize);
    this.maxFileSize = layout.boffs(addressableBlocks(layout.blockSize));
    this.owner = {
      uid: requireInteger('uid', options.uid ?? 0, 0, MAX_ID),
      gid: requireInteger('gid', options.gid ?? 0, 0, MAX_ID),
    };
    this.umask = requireInteger('umask', options.umask ?? 0o022, 0, 0o777);
    const maxPages = requireInteger(
      'pages',
      options.pages ?? DEFAULT_MEMORY_BYTES / this.pageSize,
      1,
    );
    const { lifeboat, lateCopyJournal = LateCopyJournal, aboveJournal } = options;
    if (lifeboat !== undefined) requireInteger('lifeboat', lifeboat, 1);
    const Engine = this.design.sealedCommits ? SealedJournal : lateCopyJournal;
    const host = journalHostOf(this, () => this.commits?.notePoke());
    const journal = log && new Engine(host, device, log, lifeboat);
    this.journal = journal;
    this.commits = journal && new SyncInterval(rt, COMMITS, () => journal.commit());
    this.device = journal ? (aboveJournal?.(journal.hooks) ?? journal.hooks) : device;
    // A cache that can get every poked slot back starves only for as long as one access takes.
    const reclaimSyncsAll = design.reclaimSyncs === 'all';
    this.cache = new this.classes.cache(rt, {
      device: this.device,
      layout,
      profile: design,
      slots: options.slots ?? 1024,
      kernel: options.kernel ?? new Kernel(rt, { maxPages }),
      ...(reclaimSyncsAll && { reclaimSleepMs: 1 }),
    });
    if (this.design.eagerUpdates)
      this.periodicSync = new SyncInterval(rt, PERIODIC_SYNC, async () => {
        if (this.hyper.refusal === undefined) await syncEverything(this, false);
      });
    else if (!reclaimSyncsAll) this.periodicSync = new PeriodicSync(rt, this.cache);
    this.metadata = new this.classes.metadata(this.cache);
    this.blocks = new Blocks(this.metadata, this.periodicSync, journal);
    this.area = new DataArea(layout);
    this.hyper = new Hyper(this, options.readOnly ?? false);
    this.allocator = new Allocator(this);
    const idleNodes = requireInteger('idleNodes', options.idleNodes ?? 64, 0);
    this.nodes = new Nodes<Node>(this, this.design.portReferences ? Infinity : idleNodes);
    this.names = rt.readWriteLock('names');
    this.nodeToPageLock = rt.mutex('node_to_page_lock');
    this.renameDirectoryLock = rt.mutex('renamedirlock');
    this.pagerDesign = pagerDesignOf(design);
    const { dispatch } = design;
    this.fileWorkers = new Workers(rt, {
      dispatch,
      name: dispatch === 'serial' ? 'file worker' : 'file handler',
    });
    reportAccesses(this);
    announcePart(rt, { kind: 'volume', part: this });
  }

  get ordersRenames(): boolean {
    return this.cache.profile.orderedRenames === true;
  }

  /** It comes from the superblock, which Hurd unmaps while it reads a new one. */
  get dataArea(): DataArea {
    return (
      this.area ??
      this.rt.fail('abort', 'the superblock is used while a remount has unmapped it', {
        about: ['the superblock'],
      })
    );
  }

  async open(): Promise<this> {
    await this.cache.open();
    if (this.journal !== undefined) await releaseOrphans(this);
    return this;
  }

  now(): bigint {
    return BigInt(Math.floor(this.rt.date())) * 1_000_000n;
  }

  /** A page of some file could not be written. No sync may succeed from now on. */
  loseWrite(error: Error): void {
    this.hyper.abort(error);
    this.lostWrite ??= error;
  }

  async dropPokel(disk: DiskNode): Promise<void> {
    await this.metadata.dropNode(disk);
    this.periodicSync?.notePoke();
  }

  async readNode(ino: number): Promise<Node> {
    const { firstInode, inodesCount } = this.layout.superblock;
    if (ino > inodesCount || (ino < firstInode && ino !== ROOT_INODE))
      throw new DamageError(`a directory names inode ${ino}, which no file can have`);
    const inode = await this.readInode(ino);
    return new Node(this, ino, requireSoundInode(this.layout, ino, inode), inode);
  }

  /** @internal */
  async readOrphan(ino: number): Promise<Node> {
    const { firstInode, inodesCount } = this.layout.superblock;
    const inode = ino >= firstInode && ino <= inodesCount ? await this.readInode(ino) : undefined;
    const kind = inode && kindOf(inode.mode);
    if (inode === undefined || kind === undefined)
      throw new DamageError(`the list of orphans has inode ${ino}, which is no file`);
    return new Node(this, ino, kind, inode);
  }

  /** @internal */
  readInode(ino: number): Promise<Inode> {
    const { layout, blocks } = this;
    const { block, offset } = layout.inodeLocation(ino);
    return blocks.read(block, (bytes) => readInode(bytes.subarray(offset), ino, layout.superblock));
  }

  async allocNode(parent: Node, kind: Kind, permissions: number): Promise<Node> {
    const { layout, allocator, blocks } = this;
    const { superblock } = layout;
    const ino = await allocator.allocateInode(parent.ino, kind === 'directory');
    const inode = blankInode(superblock.inodeSize, KINDS[kind] | permissions, this.now());
    const node = new Node(this, ino, kind, inode);
    await blocks.change(node.location.block, (block) => {
      const bytes = block.subarray(node.location.offset);
      const old = decodeInode(bytes, superblock);
      if (this.nodes.has(ino) || (old.links > 0 && old.dtime === 0))
        throw new DamageError(`inode ${ino} is in use, but marked as free`);
      encodeInode(bytes.fill(0, 0, superblock.inodeSize), inode, superblock);
    });
    return node;
  }

  freeNode({ ino, kind }: Node): Promise<void> {
    return this.allocator.releaseInode(ino, kind === 'directory');
  }

  /** `file_sync`, or without a file, a sync of everything. */
  async sync(file?: DiskfsNode): Promise<void> {
    if (this.hyper.hasBegun) await (file ? syncFile(this, file) : syncEverything(this, true));
    const failure = this.lostWrite ?? (this.journal && this.hyper.fault);
    if (failure !== undefined) throw failure;
  }

  /** @internal */
  async syncWithNames(file: DiskfsNode): Promise<void> {
    await syncWithNames(this, file);
    if (this.lostWrite !== undefined) throw this.lostWrite;
  }

  /** @internal `diskfs_set_readonly`. No call may be under way, and nobody able to write. */
  async setReadOnly(): Promise<void> {
    // After a failed change it refuses new ones, but cannot be made clean.
    if (this.hyper.fault !== undefined) this.hyper.requireWritable();
    if (this.hyper.refusal !== undefined) return;
    await this.betweenSyncs(async () => {
      // The pagers of removed files may be about to free them.
      await this.fileWorkers.drain();
      if (this.design.cleanAwaitsOrphans && this.nodes.hasOrphans)
        throw new FsError('EBUSY', 'a removed file is still open or mapped');
      await this.markClean();
      this.hyper.requireWritable();
      this.hyper.refuseChanges();
    });
  }

  /** @internal `diskfs_remount`. It must be read-only, and no call under way. */
  reload(): Promise<void> {
    return this.betweenSyncs(async () => {
      try {
        await this.metadata.reloadGlobalState(this.fileWorkers, () => this.readHypermetadata());
        this.indexCache.clear();
        await this.nodes.reloadAll();
      } catch (error) {
        // What it has in memory is half old, so it must never write again.
        if (error instanceof Error) this.hyper.refusal = `a remount failed with: ${error.message}`;
        throw error;
      }
    });
  }

  /** `get_hypermetadata`. */
  private async readHypermetadata(): Promise<void> {
    const { area } = this;
    this.area = undefined;
    this.rt.emit(SuperblockUnmapped, {});
    try {
      const layout = await Layout.read(this.device);
      if (shapeOf(layout) !== shapeOf(this.layout))
        throw new ImageError('its size or its features have changed, so it must be mounted anew');
      await this.journal?.reload(layout);
      this.allocator.load(layout);
      this.hyper.load(layout.superblock);
    } finally {
      this.area = area;
    }
  }

  private betweenSyncs(section: () => Promise<void>): Promise<void> {
    const { periodicSync } = this;
    return periodicSync instanceof SyncInterval ? periodicSync.exclude(section) : section();
  }

  private async markClean(): Promise<void> {
    try {
      await this.sync();
    } catch (error) {
      // A journal commits nothing after damage, but that must still be noted on the image.
      if (this.journal && this.hyper.fault instanceof DamageError) await this.hyper.endChanges();
      throw error;
    }
    await this.cache.pager.workers.drain();
    await this.hyper.endChanges();
  }

  /** `diskfs_shutdown`. Call this when no node is in use. The device is left alone afterwards, even if it throws. */
  async close(): Promise<void> {
    const { cache, design } = this;
    try {
      if (design.eagerUpdates) await this.periodicSync?.stop();
      if (this.commits !== undefined) await this.commits.stop();
      if (design.portReferences) {
        // Hurd marks the image clean before it has waited for the pagers, and once more afterwards.
        if (!design.cleanAwaitsOrphans) await this.markClean();
        await this.fileWorkers.drain();
      }
      await this.markClean();
    } finally {
      await this.nodes.closeAll();
      await this.periodicSync?.stop();
      await this.fileWorkers.drain();
      await cache.syncPokels(false);
      await cache.memory.unmap();
      await cache.pager.workers.drain();
    }
  }
}

/** A node of ext2: to what diskfs has, it adds `struct disknode`. */
export class Node extends DiskfsNode<Volume> {
  readonly location: Location = this.volume.layout.inodeLocation(this.ino);
  /** Each part is made at its first use. */
  private readonly parts: {
    disk: DiskNode | undefined;
    blocks: Part<'fileBlocks'> | undefined;
    pager: Part<'filePager'> | undefined;
    directory: Directory | undefined;
    isErased: boolean;
  } = reportAccesses({
    disk: undefined,
    blocks: undefined,
    pager: undefined,
    directory: undefined,
    isErased: false,
  });

  get disk(): DiskNode {
    this.parts.disk ??= this.volume.metadata.createNode(this.name);
    return this.parts.disk;
  }

  get blocks(): Part<'fileBlocks'> {
    this.parts.blocks ??= new this.volume.classes.fileBlocks(this);
    return this.parts.blocks;
  }

  get pager(): Part<'filePager'> {
    this.parts.pager ??= new this.volume.classes.filePager(this);
    return this.parts.pager;
  }

  protected get activePager(): NodePager | undefined {
    return this.parts.pager;
  }

  get directory(): Directory {
    if (this.kind !== 'directory') throw new FsError('ENOTDIR');
    this.parts.directory ??= directoryOf(this);
    return this.parts.directory;
  }

  /** @internal */
  get xattrs(): Xattrs {
    return new NodeXattrs(this);
  }

  /** @deprecated Use `needsNewMapping`. */
  get isWorn(): boolean {
    return this.needsNewMapping;
  }

  /** @internal Fails the run unless the caller of `where` holds the allocation lock. A node that is being erased has no other user. */
  assertAllocLock(use: 'read' | 'write', where: string): void {
    if (this.parts.isErased) return;
    const assert = use === 'read' ? assertHeld : assertHeldExclusively;
    assert(this.volume.rt, this.pager.allocLock, where);
  }

  override touch(): void {
    super.touch();
    this.volume.journal?.expect(this.location.block);
  }

  recordInode(): Promise<void> {
    return withHandle(this.volume, 'extra', () => this.copyInode());
  }

  /** @internal */
  recordForCommit(): Promise<void> | undefined {
    return this.isStatDirty ? this.copyInode() : this.parts.blocks?.discardPrealloc();
  }

  private async copyInode(): Promise<void> {
    const { blocks, layout, design } = this.volume;
    if (design.preallocation) await this.parts.blocks?.discardPrealloc();
    this.recording++;
    try {
      await blocks.change(this.location.block, (bytes) => {
        encodeInode(bytes.subarray(this.location.offset), this.inode, layout.superblock);
        this.isStatDirty = false;
      });
    } finally {
      this.recording--;
    }
  }

  /** @internal */
  async writeDiskNode(wait: boolean): Promise<void> {
    const { blocks, device } = this.volume;
    await withHandle(this.volume, 'extra', async () => this.parts.blocks?.discardPrealloc());
    if (!this.needsRecording) return;
    await this.recordInode();
    if (!wait) return;
    await blocks.sync(this.location.block);
    await device.flush();
  }

  /** @internal */
  async syncIndirectBlocks(wait: boolean): Promise<void> {
    await this.parts.disk?.indirPokel.sync(wait);
  }

  /** @internal */
  async reload(): Promise<boolean> {
    const { parts, volume } = this;
    await parts.disk?.indirPokel.flush();
    const inode = await volume.readInode(this.ino);
    if (inode.links === 0 || kindOf(inode.mode) !== this.kind) return false;
    requireSoundInode(volume.layout, this.ino, inode);
    const replace = (): void => {
      Object.assign(this.inode, inode);
      parts.directory = undefined;
      parts.blocks?.forgetPointers();
      this.noteReloaded();
    };
    if (parts.pager === undefined) replace();
    else await parts.pager.reload(replace);
    return true;
  }

  async dataRanges(): Promise<[start: number, end: number][]> {
    assertHeld(this.volume.rt, this.lock, 'Node.dataRanges');
    const { layout } = this.volume;
    const { size, flags, inlineData } = this.inode;
    requireUnencrypted(this);
    if (inlineData !== undefined) return size > 0 ? [[0, Math.min(size, inlineData.length)]] : [];
    const end = layout.boffsBlock(layout.roundBlock(size));
    if (end <= 1 && !(flags & EXTENTS_FL))
      return size > 0 && (this.inode.pointers[0] ?? 0) > 0 ? [[0, size]] : [];
    const runs = await this.pager.allocLock.runShared(() => this.blocks.allocatedRuns(end));
    return runs.map(([first, count]) => [
      layout.boffs(first),
      Math.min(size, layout.boffs(first + count)),
    ]);
  }

  async readLink(): Promise<Buffer> {
    requireUnencrypted(this);
    if (!hasBlocks(this.inode)) return inlineBytes(this.inode);
    const target = Buffer.alloc(this.inode.size);
    await this.read(0, target);
    return target;
  }

  attributeNames(): Promise<string[]> {
    return attributeNames(this);
  }

  async erase(): Promise<void> {
    this.volume.indexCache.forget(this);
    await this.parts.pager?.flushFrom(0);
    await this.parts.pager?.close();
    this.parts.isErased = true;
    await this.blocks.freeAll();
    this.inode.dtime = Math.floor(this.volume.rt.date() / 1000);
    await this.recordInode();
  }

  async close(): Promise<void> {
    const { pager, disk } = this.parts;
    await pager?.close();
    if (disk !== undefined) await this.volume.dropPokel(disk);
  }

  protected requireReadable(): void {
    requireUnencrypted(this);
  }

  protected async grow(size: number): Promise<void> {
    if (size <= this.inode.size) return;
    const { design, maxFileSize, hyper } = this.volume;
    if (design.sizeLimits && size > maxFileSize) throw new FsError('EFBIG');
    if (design.sizeLimits && size >= LARGE_FILE_BYTES) await hyper.allowLargeFiles();
    await this.pager.grow(size);
  }
}
