import { type BlockDevice, readBytes, requireDevice } from '@pagersim/sdhw';
import { requireInteger, requireShape } from '@pagersim/sim';
import { ImageError, requireSound } from './errors.js';
import { COMPAT_SPARSE_SUPER2, INCOMPAT_META_BG, RO_COMPAT_SPARSE_SUPER } from './features.js';
import {
  hasMagic,
  parseSuperblock,
  SBLOCK_OFFS,
  SBLOCK_SIZE,
  type Superblock,
  viewOf,
} from './superblock.js';

export const DESCRIPTOR_BYTES = 32;
/** Enough for 16 TiB in blocks of 1 KiB, which is more than ext2 can address. */
const MAX_GROUPS = 2 ** 21;

/** The fields of `struct ext2_group_desc`. */
export interface GroupDescriptor {
  readonly blockBitmap: number;
  readonly inodeBitmap: number;
  readonly inodeTable: number;
  readonly freeBlocksCount: number;
  readonly freeInodesCount: number;
  readonly usedDirsCount: number;
}

/** What a group has left, and how many directories. */
export type GroupCounts = Pick<
  GroupDescriptor,
  'freeBlocksCount' | 'freeInodesCount' | 'usedDirsCount'
>;

/** Stores `counts` in the descriptor at the start of `bytes`. */
export function encodeCounts(bytes: Uint8Array, counts: GroupCounts): void {
  const view = viewOf(bytes);
  view.setUint16(12, counts.freeBlocksCount, true);
  view.setUint16(14, counts.freeInodesCount, true);
  view.setUint16(16, counts.usedDirsCount, true);
}

/** A place on the device. */
export interface Location {
  readonly block: number;
  readonly offset: number;
}

function isPowerOf(base: number, value: number): boolean {
  let power = 1;
  while (power < value) power *= base;
  return power === value;
}

export function hasSuperblock(
  superblock: Pick<Superblock, 'featureCompat' | 'featureRoCompat' | 'backupGroups'>,
  group: number,
): boolean {
  if (group === 0) return true;
  if (superblock.featureCompat & COMPAT_SPARSE_SUPER2)
    return superblock.backupGroups.includes(group);
  if (!(superblock.featureRoCompat & RO_COMPAT_SPARSE_SUPER)) return true;
  return [3, 5, 7].some((base) => isPowerOf(base, group));
}

/** The block that holds the descriptor of `group`. */
function descriptorBlock(superblock: Superblock, group: number): number {
  const { blockSize, firstDataBlock, featureIncompat, firstMetaGroup, blocksPerGroup } = superblock;
  const perBlock = blockSize / DESCRIPTOR_BYTES;
  const index = Math.floor(group / perBlock);
  if (!(featureIncompat & INCOMPAT_META_BG) || index < firstMetaGroup)
    return firstDataBlock + 1 + index;
  // With meta_bg, each block of descriptors is in the first group that it describes.
  const home = index * perBlock;
  return firstDataBlock + home * blocksPerGroup + Number(hasSuperblock(superblock, home));
}

async function readSuperblock(device: BlockDevice): Promise<Superblock> {
  const size = device.sectorCount * device.sectorSize;
  const head = await readBytes(device, 0, Math.min(size, SBLOCK_OFFS + SBLOCK_SIZE));
  if (!hasMagic(head.subarray(SBLOCK_OFFS)) && head[0] === 0x1f && head[1] === 0x8b) {
    throw new ImageError('not an ext2 image: it is compressed; unpack it with gunzip');
  }
  if (head.length < SBLOCK_OFFS + SBLOCK_SIZE) {
    throw new ImageError(
      'too short for an ext2 image: it ends before its superblock does, at byte 2048',
    );
  }
  const superblock = parseSuperblock(head.subarray(SBLOCK_OFFS));
  const { blocksCount, blockSize, groupsCount } = superblock;
  if (blocksCount * blockSize > size) {
    throw new ImageError(
      `the image is cut short: it ends in block ${Math.floor(size / blockSize)} of ${blocksCount}`,
    );
  }
  if (blockSize % device.sectorSize !== 0) {
    throw new ImageError(
      `blocks of ${blockSize} bytes are not whole sectors of ${device.sectorSize}`,
    );
  }
  requireSound(groupsCount <= MAX_GROUPS, `${groupsCount} groups`);
  return superblock;
}

/** Where an image keeps its metadata: `get_hypermetadata`, which runs before there is a cache. */
export class Layout {
  readonly blockSize: number;
  readonly inodeTableBlocks: number;
  /** As they were when the image was read. */
  readonly groups: readonly GroupDescriptor[];

  private constructor(
    readonly superblock: Superblock,
    /** The superblock's block, then the descriptors', as read. The cache keeps them `DC_FIXED`. */
    readonly fixedBlocks: ReadonlyMap<number, Uint8Array>,
  ) {
    this.blockSize = requireShape('a call of Layout.read', superblock, 'blockSize').blockSize;
    this.inodeTableBlocks = Math.ceil(
      (superblock.inodesPerGroup * superblock.inodeSize) / this.blockSize,
    );
    this.groups = Array.from({ length: superblock.groupsCount }, (_, group) =>
      this.parseGroup(group),
    );
  }

  /** Reads and checks the superblock and the group descriptors. Throws an `ImageError`. */
  static async read(device: BlockDevice): Promise<Layout> {
    const superblock = await readSuperblock(requireDevice(device));
    const { blockSize, blocksCount, firstDataBlock, groupsCount } = superblock;
    const blocks = [firstDataBlock];
    for (let group = 0; group < groupsCount; group += blockSize / DESCRIPTOR_BYTES) {
      blocks.push(descriptorBlock(superblock, group));
    }
    const fixed = new Map<number, Uint8Array>();
    for (const block of blocks) {
      requireSound(block < blocksCount, `group descriptors in block ${block}, past its end`);
      fixed.set(block, await readBytes(device, block * blockSize, blockSize));
    }
    return new Layout(superblock, fixed);
  }

  /** The byte offset of `block`. */
  boffs(block: number): number {
    return block * this.blockSize;
  }

  /** The block that holds byte `offset`. */
  boffsBlock(offset: number): number {
    return Math.floor(offset / this.blockSize);
  }

  truncBlock(offset: number): number {
    return this.boffs(this.boffsBlock(offset));
  }

  roundBlock(offset: number): number {
    return this.truncBlock(offset + this.blockSize - 1);
  }

  /** The first block of `group`, and how many it has. */
  groupExtent(group: number): [first: number, count: number] {
    const { firstDataBlock, blocksPerGroup, blocksCount } = this.superblock;
    const first = firstDataBlock + group * blocksPerGroup;
    return [first, Math.min(blocksPerGroup, blocksCount - first)];
  }

  groupOfBlock(block: number): number {
    return Math.floor((block - this.superblock.firstDataBlock) / this.superblock.blocksPerGroup);
  }

  groupOfInode(inode: number): number {
    return Math.floor((inode - 1) / this.superblock.inodesPerGroup);
  }

  descriptorLocation(group: number): Location {
    requireInteger('a group number', group, 0, this.superblock.groupsCount - 1);
    const offset = (group * DESCRIPTOR_BYTES) % this.blockSize;
    return { block: descriptorBlock(this.superblock, group), offset };
  }

  /** Inodes are numbered from 1. */
  inodeLocation(inode: number): Location {
    const { inodesCount, inodesPerGroup, inodeSize } = this.superblock;
    requireInteger('an inode number', inode, 1, inodesCount);
    const { inodeTable } = this.groups[this.groupOfInode(inode)] as GroupDescriptor;
    const offset = ((inode - 1) % inodesPerGroup) * inodeSize;
    return { block: inodeTable + this.boffsBlock(offset), offset: offset % this.blockSize };
  }

  private parseGroup(group: number): GroupDescriptor {
    const { block, offset } = this.descriptorLocation(group);
    const view = viewOf(this.fixedBlocks.get(block) as Uint8Array);
    const extent = (what: string, field: number, length: number): number => {
      const first = view.getUint32(offset + field, true);
      const isInside =
        first > this.superblock.firstDataBlock && first + length <= this.superblock.blocksCount;
      requireSound(
        isInside && !this.fixedBlocks.has(first),
        `group ${group} has its ${what} at block ${first}`,
      );
      return first;
    };
    return {
      blockBitmap: extent('block bitmap', 0, 1),
      inodeBitmap: extent('inode bitmap', 4, 1),
      inodeTable: extent('inode table', 8, this.inodeTableBlocks),
      freeBlocksCount: view.getUint16(offset + 12, true),
      freeInodesCount: view.getUint16(offset + 14, true),
      usedDirsCount: view.getUint16(offset + 16, true),
    };
  }
}
