import type { BlockDevice } from '@pagersim/sdhw';
import { type Mutex, reportAccesses } from '@pagersim/sim';
import type { Hypermetadata, Volume } from '../diskfs/diskfs.js';
import { FsError } from '../diskfs/errors.js';
import { DamageError } from '../format/errors.js';
import {
  COMPAT_EXT_ATTR,
  INCOMPAT_RECOVER,
  RO_COMPAT_LARGE_FILE,
  readOnlyFeatures,
} from '../format/features.js';
import {
  ERROR_FS,
  OLD_FIRST_INODE,
  OLD_INODE_SIZE,
  SBLOCK_OFFS,
  SUPER,
  type Superblock,
  VALID_FS,
  viewOf,
} from '../format/superblock.js';
import type { Blocks } from './blocks.js';
import type { Metadata } from './metadata.js';

interface HyperVolume extends Volume {
  readonly device: BlockDevice;
  readonly blocks: Blocks;
  readonly metadata: Metadata;
  readonly allocator: { requireSoundCounts(): void };
}

const SWITCHED = 'it has been set so';

/** Hurd's "hypermetadata": the superblock's changing fields, and whether the volume may be changed. */
export class Hyper implements Hypermetadata {
  /** Why no change is accepted, if none is. */
  refusal: string | undefined = undefined;
  /** The error that left a change half done, if one did. */
  fault: Error | undefined = undefined;
  /** `_diskfs_diskdirty`: the device has the image marked as in use. */
  private isMarked = false;
  /** The disk cache has it so, or is about to. */
  private isBeingMarked = false;
  private wasMarked = false;
  /** @internal As it was at the mount, or the last remount. */
  superblock!: Superblock;
  private firstOrphan = 0;
  private hasLargeFiles = false;
  private hasAttributes = false;
  private readonly marking: Mutex;

  constructor(
    private readonly volume: HyperVolume,
    readOnly: boolean,
  ) {
    if (readOnly) this.refusal = 'it was mounted so';
    this.load(volume.layout.superblock);
    this.marking = volume.rt.mutex('clean flag');
    reportAccesses(this);
  }

  /** @internal */
  load(superblock: Superblock): void {
    const lacking = readOnlyFeatures(superblock);
    if (lacking.length > 0) this.refusal = `the image uses ${lacking.join(', ')}`;
    this.superblock = superblock;
    this.firstOrphan = superblock.lastOrphan ?? 0;
    this.hasLargeFiles = (superblock.featureRoCompat & RO_COMPAT_LARGE_FILE) !== 0;
    this.hasAttributes = (superblock.featureCompat & COMPAT_EXT_ATTR) !== 0;
  }

  /** Whether any change has begun, since the mount or since it was last read-only. */
  get hasBegun(): boolean {
    return this.wasMarked;
  }

  /** @internal Call this after `endChanges`. */
  refuseChanges(): void {
    this.refusal ??= SWITCHED;
    this.wasMarked = false;
  }

  /** @internal Only what `refuseChanges` did can be taken back. */
  acceptChanges(): void {
    if (this.refusal === SWITCHED && this.fault === undefined) this.refusal = undefined;
    this.requireWritable();
  }

  requireWritable(): void {
    if (this.refusal !== undefined)
      throw new FsError('EROFS', `read-only file system (${this.refusal})`);
  }

  /** Call this before each change. The clean flag leaves the device before anything else is written. */
  async beginChange(): Promise<void> {
    this.requireWritable();
    if (this.isMarked) return;
    const { design, journal } = this.volume;
    if (!design.cleanFlagLock && journal === undefined) return this.markWithoutLock();
    await this.marking.runExclusive(async () => {
      if (this.isMarked) return;
      this.volume.allocator.requireSoundCounts();
      // As in Linux, an image that replay alone can mend stays valid.
      const staysValid = journal !== undefined && design.sealedCommits;
      await this.writeState(this.superblock.state & ~(staysValid ? 0 : VALID_FS), true);
      await journal?.activate();
      this.isMarked = this.wasMarked = true;
    });
  }

  /** `diskfs_check_readonly`. A second thread finds the flag cleared in memory, and only syncs the global pokel. */
  private async markWithoutLock(): Promise<void> {
    const { allocator, metadata, device } = this.volume;
    allocator.requireSoundCounts();
    if (!this.isBeingMarked) {
      this.isBeingMarked = true;
      await this.setState(this.superblock.state & ~VALID_FS);
    }
    await metadata.syncGlobal(true);
    await device.flush();
    this.isMarked = this.wasMarked = true;
  }

  /** Memory and the image may now disagree, so no more is changed and the image stays unclean. */
  abort(error: Error): void {
    if (!this.isMarked) return;
    this.fault ??= error;
    this.refusal ??= `since a change failed with: ${error.message}`;
  }

  /** Call this when all is on the device. An image that was not clean before is not clean now. */
  async endChanges(): Promise<void> {
    const { fault } = this;
    const { state } = this.superblock;
    if (!this.isMarked) return;
    const { journal } = this.volume;
    const withErrors = (state & ~VALID_FS) | ERROR_FS;
    if (fault instanceof DamageError)
      await (journal ? journal.markAs(withErrors) : this.writeState(withErrors));
    if (fault !== undefined) return;
    try {
      await journal?.deactivate();
      await this.writeState(state);
    } finally {
      // Even after an error the flag may yet reach the device, so the next change must clear it again.
      this.isMarked = this.isBeingMarked = false;
    }
  }

  recordCounts(freeBlocks: number, freeInodes: number): Promise<void> {
    return this.change((view) => {
      view.setUint32(SUPER.freeBlocksCount, freeBlocks, true);
      view.setUint32(SUPER.freeInodesCount, freeInodes, true);
    });
  }

  /** @internal */
  async recordFirstOrphan(ino: number): Promise<void> {
    if (ino === this.firstOrphan) return;
    await this.change((view) => view.setUint32(SUPER.lastOrphan, ino, true));
    this.firstOrphan = ino;
  }

  /** A file of 2 GiB needs the feature `large_file`. */
  async allowLargeFiles(): Promise<void> {
    if (this.hasLargeFiles) return;
    await this.addFeature('featureRoCompat', RO_COMPAT_LARGE_FILE);
    this.hasLargeFiles = true;
  }

  /** @internal `ext_attr` reaches the device first, since e2fsck clears attributes on an image without it. */
  async allowAttributes(): Promise<void> {
    if (this.hasAttributes) return;
    const { blocks, layout, device } = this.volume;
    await this.addFeature('featureCompat', COMPAT_EXT_ATTR);
    await blocks.sync(layout.boffsBlock(SBLOCK_OFFS));
    await device.flush();
    this.hasAttributes = true;
  }

  /** Any feature needs revision 1. */
  private addFeature(field: 'featureCompat' | 'featureRoCompat', feature: number): Promise<void> {
    const { superblock } = this.volume.layout;
    return this.change((view) => {
      view.setUint32(SUPER[field], view.getUint32(SUPER[field], true) | feature, true);
      if (superblock.revision > 0) return;
      view.setUint32(SUPER.revision, 1, true);
      view.setUint32(SUPER.firstInode, OLD_FIRST_INODE, true);
      view.setUint16(SUPER.inodeSize, OLD_INODE_SIZE, true);
    });
  }

  private setState(state: number, isInUse = false): Promise<void> {
    return this.change((view) => {
      const others = view.getUint32(SUPER.featureIncompat, true) & ~INCOMPAT_RECOVER;
      if (this.volume.journal !== undefined)
        view.setUint32(SUPER.featureIncompat, others | (isInUse ? INCOMPAT_RECOVER : 0), true);
      view.setUint16(SUPER.state, state, true);
      view.setUint32(SUPER.writeTime, this.volume.rt.date() / 1000, true);
    });
  }

  private async writeState(state: number, isInUse = false): Promise<void> {
    const { blocks, layout, device } = this.volume;
    await this.setState(state, isInUse);
    await blocks.sync(layout.boffsBlock(SBLOCK_OFFS));
    await device.flush();
  }

  private change(change: (superblock: DataView) => void): Promise<void> {
    const { blocks, layout } = this.volume;
    return blocks.change(layout.boffsBlock(SBLOCK_OFFS), (bytes) =>
      change(viewOf(bytes.subarray(SBLOCK_OFFS % layout.blockSize))),
    );
  }
}
