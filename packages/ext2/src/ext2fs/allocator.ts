import { assertHeld, type Mutex, reportAccesses } from '@pagersim/sim';
import { FsError } from '../diskfs/errors.js';
import { findBit, isSet, setBits } from '../format/bitmap.js';
import { DamageError } from '../format/errors.js';
import { encodeCounts, type GroupDescriptor, type Layout } from '../format/layout.js';
import type { DataVolume } from './blocks.js';
import { BlocksAllocated, BlocksFreed } from './events.js';
import type { Hyper } from './hyper.js';

type Group = { -readonly [Field in keyof GroupDescriptor]: GroupDescriptor[Field] };

/** Hands out blocks and inodes by group. The bitmaps change at once, and the counts at the next sync; with `eagerUpdates`, only the superblock's wait. */
export class Allocator {
  /** The sums of the groups' counts. Those in the superblock are only a hint. */
  freeBlocks = 0;
  freeInodes = 0;
  private readonly layout: Layout;
  private groups: Group[] = [];
  private readonly changedGroups = new Set<number>();
  private haveSumsChanged = false;
  /** `global_lock`: guards the bitmaps and the counts. */
  private readonly lock: Mutex;

  constructor(private readonly volume: DataVolume & { readonly hyper: Hyper }) {
    this.layout = volume.layout;
    this.lock = volume.rt.mutex('global_lock');
    this.load(this.layout);
    reportAccesses(this);
  }

  /** @internal Takes the counts from `layout`. */
  load(layout: Layout): void {
    this.groups = layout.groups.map((group) => reportAccesses({ ...group }));
    this.freeBlocks = this.groups.reduce((sum, group) => sum + group.freeBlocksCount, 0);
    this.freeInodes = this.groups.reduce((sum, group) => sum + group.freeInodesCount, 0);
  }

  /** Throws a `DamageError` if a group claims more than it can have. */
  requireSoundCounts(): void {
    for (const index of this.groups.keys()) this.requireSoundGroup(index);
  }

  /** `ext2_new_block`: from one to `wanted` adjacent blocks, at `goal` or as soon after it as can be. */
  allocateBlocks(
    ino: number,
    goal: number,
    wanted: number,
  ): Promise<[first: number, count: number]> {
    const { layout, volume } = this;
    return this.locked(async () => {
      const index = this.firstGroup(layout.groupOfBlock(goal), 'freeBlocksCount');
      const group = this.groupAt(index);
      const [start, size] = layout.groupExtent(index);
      return await this.changeBitmap(group.blockBitmap, (bitmap) => {
        let bit = findBit(bitmap, Math.max(0, goal - start), size, false);
        if (bit === size) bit = findBit(bitmap, 0, size, false);
        if (bit === size) throw new DamageError(`group ${index} counts free blocks, but has none`);
        const limit = Math.min(size, bit + wanted, bit + group.freeBlocksCount);
        const count = findBit(bitmap, bit, limit, true) - bit;
        const first = start + bit;
        for (let block = first; block < first + count; block++)
          volume.dataArea.require(block, 'the list of free blocks');
        setBits(bitmap, bit, bit + count, true);
        this.addToCounts(index, -count, 0, 0);
        volume.journal?.noteAllocated(first, count);
        volume.rt.emit(BlocksAllocated, { ino, first, count });
        return [first, count];
      });
    });
  }

  /** `ext2_free_blocks`. Nothing may point to them any more. */
  releaseBlocks(ino: number, first: number, total: number): Promise<void> {
    const { layout, volume } = this;
    return this.locked(async () => {
      for (let block = first; block < first + total; ) {
        const index = layout.groupOfBlock(block);
        const [start, size] = layout.groupExtent(index);
        const [bit, end] = [block - start, Math.min(size, first + total - start)];
        await this.changeBitmap(this.groupAt(index).blockBitmap, (bitmap) => {
          const free = findBit(bitmap, bit, end, false);
          if (free < end)
            throw new DamageError(`inode ${ino} has block ${start + free}, which is free`);
          setBits(bitmap, bit, end, false);
          this.addToCounts(index, end - bit, 0, 0);
          volume.journal?.noteFreed(block, end - bit);
          volume.rt.emit(BlocksFreed, { ino, first: block, count: end - bit });
        });
        block = start + end;
      }
    });
  }

  /** @internal `releaseBlocks` for preallocated ones, in one group. Two threads may give back the same, and as in Hurd the second passes over those that are free. */
  releaseReserved(ino: number, first: number, count: number): Promise<void> {
    const { layout, volume } = this;
    const index = layout.groupOfBlock(first);
    const [start, size] = layout.groupExtent(index);
    return this.locked(() =>
      this.changeBitmap(this.groupAt(index).blockBitmap, (bitmap) => {
        for (let bit = first - start; bit < Math.min(size, first + count - start); bit++) {
          if (!isSet(bitmap, bit)) continue;
          setBits(bitmap, bit, bit + 1, false);
          this.addToCounts(index, 1, 0, 0);
          volume.journal?.noteFreed(start + bit, 1);
        }
        volume.rt.emit(BlocksFreed, { ino, first, count });
      }),
    );
  }

  /** `ext2_alloc_inode`: a file stays near its `parent`, and a directory goes where there is room. */
  allocateInode(parent: number, isDirectory: boolean): Promise<number> {
    const { inodesPerGroup, firstInode } = this.layout.superblock;
    return this.locked(() => {
      const home = isDirectory ? this.roomiestGroup() : this.layout.groupOfInode(parent);
      const index = this.firstGroup(home, 'freeInodesCount');
      const first = 1 + index * inodesPerGroup;
      return this.changeBitmap(this.groupAt(index).inodeBitmap, (bitmap) => {
        const bit = findBit(bitmap, Math.max(0, firstInode - first), inodesPerGroup, false);
        if (bit === inodesPerGroup)
          throw new DamageError(`group ${index} counts free inodes, but has none`);
        setBits(bitmap, bit, bit + 1, true);
        this.addToCounts(index, 0, -1, Number(isDirectory));
        return first + bit;
      });
    });
  }

  releaseInode(ino: number, isDirectory: boolean): Promise<void> {
    const index = this.layout.groupOfInode(ino);
    const bit = (ino - 1) % this.layout.superblock.inodesPerGroup;
    return this.locked(() =>
      this.changeBitmap(this.groupAt(index).inodeBitmap, (bitmap) => {
        if (!isSet(bitmap, bit))
          throw new DamageError(`inode ${ino} is in use, but marked as free`);
        setBits(bitmap, bit, bit + 1, false);
        this.addToCounts(index, 0, 1, -Number(isDirectory));
      }),
    );
  }

  /** Puts the counts that have changed in the descriptors and the superblock. */
  recordCounts(): Promise<void> {
    return this.locked(async () => {
      if (!this.haveSumsChanged) return;
      await this.recordGroups();
      await this.volume.hyper.recordCounts(this.freeBlocks, this.freeInodes);
      this.haveSumsChanged = false;
    });
  }

  private async locked<T>(section: () => Promise<T>): Promise<T> {
    await this.lock.acquire();
    try {
      const result = await section();
      this.lock.release();
      return result;
    } catch (error) {
      if (!this.volume.blocks.jumps(error)) this.lock.release();
      throw error;
    }
  }

  /** Needs the lock. */
  private async recordGroups(): Promise<void> {
    for (const index of this.changedGroups) {
      const { block, offset } = this.layout.descriptorLocation(index);
      await this.volume.blocks.change(block, (bytes) =>
        encodeCounts(bytes.subarray(offset), this.groupAt(index)),
      );
    }
    this.changedGroups.clear();
  }

  /** Needs the lock. */
  private async changeBitmap<T>(block: number, change: (bitmap: Uint8Array) => T): Promise<T> {
    const { blocks, design, journal, hyper } = this.volume;
    const result = await blocks.change(block, change);
    if (design.eagerUpdates) await this.recordGroups();
    // Hurd's journal has no moment at which to ask for the sums.
    if (journal !== undefined && design.commitWritesNodes && !design.sealedCommits)
      await hyper.recordCounts(this.freeBlocks, this.freeInodes);
    return result;
  }

  /** The first group from `home` on, round the disk, that has any `stock`. Needs the lock. */
  private firstGroup(home: number, stock: 'freeBlocksCount' | 'freeInodesCount'): number {
    assertHeld(this.volume.rt, this.lock, 'Allocator.firstGroup');
    const { groups } = this;
    for (let tried = 0; tried < groups.length; tried++) {
      const index = (home + tried) % groups.length;
      if (this.groupAt(index)[stock] > 0) return index;
    }
    this.volume.rt.mark('the disk is full');
    const what = stock === 'freeInodesCount' ? ' (no free inode)' : '';
    throw new FsError('ENOSPC', `no space left on device${what}`);
  }

  /** Of the groups with their share of the free inodes, the one with most free blocks. Needs the lock. */
  private roomiestGroup(): number {
    assertHeld(this.volume.rt, this.lock, 'Allocator.roomiestGroup');
    const share = this.freeInodes / this.groups.length;
    let [best, most] = [0, -1];
    for (const [index, { freeInodesCount, freeBlocksCount }] of this.groups.entries())
      if (freeInodesCount >= share && freeBlocksCount > most)
        [best, most] = [index, freeBlocksCount];
    return best;
  }

  private addToCounts(index: number, blocks: number, inodes: number, directories: number): void {
    assertHeld(this.volume.rt, this.lock, 'Allocator.addToCounts');
    const group = this.groupAt(index);
    group.freeBlocksCount += blocks;
    group.freeInodesCount += inodes;
    group.usedDirsCount = Math.max(0, group.usedDirsCount + directories);
    this.freeBlocks += blocks;
    this.freeInodes += inodes;
    this.changedGroups.add(index);
    this.haveSumsChanged = true;
    this.volume.journal?.expect(this.layout.descriptorLocation(index).block);
  }

  private requireSoundGroup(index: number): void {
    const { freeBlocksCount, freeInodesCount } = this.groupAt(index);
    const [, blocks] = this.layout.groupExtent(index);
    const inodes = this.layout.superblock.inodesPerGroup;
    if (freeBlocksCount <= blocks && freeInodesCount <= inodes) return;
    throw new DamageError(
      `group ${index} counts ${freeBlocksCount} free blocks of ${blocks}, and ${freeInodesCount} free inodes of ${inodes}`,
    );
  }

  private groupAt(index: number): Group {
    return this.groups[index] as Group;
  }
}
