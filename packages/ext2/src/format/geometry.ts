import { InputError, requireInteger, requireName } from '@pagersim/sim';
import { RO_COMPAT_SPARSE_SUPER } from './features.js';
import { JournalPlan } from './journal-plan.js';
import { hasSuperblock } from './layout.js';
import { OLD_DESCRIPTOR_SIZE, OLD_INODE_SIZE, SBLOCK_OFFS } from './superblock.js';

/** The sizes of a new file system. Each has a default that suits the device. */
export interface GeometryOptions {
  /** A power of two from 1,024 to 65,536. Default: 1,024 below 512 MiB, and 4,096 from there on. */
  readonly blockSize?: number | undefined;
  /** Default: 256, or 128 in revision 0. */
  readonly inodeSize?: number | undefined;
  /** At least this many. Default: one for every 4 KiB below 512 MiB, and for every 16 KiB from there on. */
  readonly inodes?: number | undefined;
  /** A multiple of 8. Default: as many as one bitmap covers. */
  readonly blocksPerGroup?: number | undefined;
  /** 0 has no features at all. Default: 1. */
  readonly revision?: number | undefined;
  /** Makes ext3: a journal of the size that mke2fs gives, or of so many blocks. Linux needs 1,024. */
  readonly journal?: boolean | number | undefined;
}

const SMALL_BYTES = 512 * 2 ** 20;
/** A descriptor counts in 16 bits. */
const MAX_PER_GROUP = 65_528;
const MIN_INODES = 16;
const LOST_AND_FOUND_BYTES = 12 * 1024;

const powersOfTwo = (least: number, most: number): string[] =>
  Array.from({ length: Math.log2(most / least) + 1 }, (_, at) => String(least << at));

function requirePowerOfTwo(what: string, value: number, least: number, most: number): number {
  const known = powersOfTwo(least, most);
  if (known.includes(String(value))) return value;
  throw new InputError(`the ${what} must be one of ${known.join(', ')}, not ${value}`);
}

/** Where mkfs puts things. Each group has, in order: any superblock and descriptors, two bitmaps, its inodes. A journal takes the first blocks that are left. */
export class Geometry {
  readonly revision: number;
  readonly blockSize: number;
  readonly inodeSize: number;
  readonly firstDataBlock: number;
  readonly blocksPerGroup: number;
  /** e2fsck can then reconnect files without allocating. */
  readonly lostAndFoundBlocks: number;
  readonly journal: JournalPlan | undefined = undefined;
  /** How many blocks the journal has in each of the first groups. */
  private readonly journalShares: number[] = [];
  blocksCount: number;
  inodesPerGroup: number;

  constructor(bytes: number, options: GeometryOptions) {
    const { blockSize = bytes < SMALL_BYTES ? 1024 : 4096, revision = 1 } = options;
    this.revision = Number(requireName('revision', String(revision), ['0', '1']));
    this.blockSize = requirePowerOfTwo('block size', blockSize, 1024, 65536);
    const inodeSize = options.inodeSize ?? (revision === 0 ? OLD_INODE_SIZE : 256);
    this.inodeSize = requirePowerOfTwo(
      'inode size',
      inodeSize,
      OLD_INODE_SIZE,
      revision === 0 ? OLD_INODE_SIZE : blockSize,
    );
    const most = Math.min(8 * blockSize, MAX_PER_GROUP);
    this.blocksPerGroup = requireInteger(
      'blocks a group',
      options.blocksPerGroup ?? most,
      64,
      most,
    );
    if (this.blocksPerGroup % 8 !== 0)
      throw new InputError('blocks a group must be a multiple of 8');
    this.firstDataBlock = Math.floor(SBLOCK_OFFS / blockSize);
    this.lostAndFoundBlocks = Math.ceil(LOST_AND_FOUND_BYTES / blockSize);
    this.blocksCount = Math.floor(bytes / blockSize);
    if (this.blocksCount >= 2 ** 32)
      throw new InputError(`${bytes} bytes are too many for ext2 with blocks of ${blockSize}`);
    const bytesPerInode = Math.max(bytes < SMALL_BYTES ? 4096 : 16384, 4 * this.inodeSize);
    const usual = Math.min(Math.ceil(bytes / bytesPerInode), (this.groupsCount * most) / 2);
    const inodes = requireInteger('the number of inodes', options.inodes ?? usual, 0);

    this.inodesPerGroup = this.shareOf(inodes);
    // A last group with no room for data is left out.
    if (this.groupsCount > 1 && this.freeBlocks(this.groupsCount - 1) < 1) {
      this.blocksCount = this.groupStart(this.groupsCount - 1);
      this.inodesPerGroup = this.shareOf(inodes);
    }
    if (this.inodesPerGroup > most || this.inodesPerGroup * this.groupsCount >= 2 ** 32)
      throw new InputError(`${inodes} inodes are too many for ${this.blocksCount} blocks`);
    if (this.freeBlocks(0) < 0 || this.freeBlocks(this.groupsCount - 1) < 0)
      throw new InputError(
        `no room for ext2: the first group needs ${this.usedBlocks(0)} blocks of ${blockSize} bytes, and has ${this.groupSize(0)}`,
      );
    const { journal = false } = options;
    if (journal === false) return;
    if (this.revision === 0) throw new InputError('a journal needs revision 1');
    this.journal = new JournalPlan(journal, blockSize, this.blocksCount);
    this.placeJournal(this.journal.fileBlocks + this.journal.indirectBlocks);
  }

  get groupsCount(): number {
    return Math.max(1, Math.ceil((this.blocksCount - this.firstDataBlock) / this.blocksPerGroup));
  }

  get descriptorBlocks(): number {
    return Math.ceil((this.groupsCount * OLD_DESCRIPTOR_SIZE) / this.blockSize);
  }

  get inodeTableBlocks(): number {
    return (this.inodesPerGroup * this.inodeSize) / this.blockSize;
  }

  /** The root's one block. Those of lost+found follow it. */
  get rootBlock(): number {
    return this.blockBitmap(0) + 2 + this.inodeTableBlocks;
  }

  hasSuperblock(group: number): boolean {
    const featureRoCompat = this.revision === 0 ? 0 : RO_COMPAT_SPARSE_SUPER;
    return hasSuperblock({ featureCompat: 0, featureRoCompat, backupGroups: [] }, group);
  }

  groupStart(group: number): number {
    return this.firstDataBlock + group * this.blocksPerGroup;
  }

  groupSize(group: number): number {
    return Math.max(0, Math.min(this.blocksPerGroup, this.blocksCount - this.groupStart(group)));
  }

  blockBitmap(group: number): number {
    return this.groupStart(group) + (this.hasSuperblock(group) ? 1 + this.descriptorBlocks : 0);
  }

  usedBlocks(group: number): number {
    const metadata = this.blockBitmap(group) - this.groupStart(group) + 2 + this.inodeTableBlocks;
    return (
      metadata + (group === 0 ? 1 + this.lostAndFoundBlocks : 0) + (this.journalShares[group] ?? 0)
    );
  }

  freeBlocks(group: number): number {
    return this.groupSize(group) - this.usedBlocks(group);
  }

  /** All that the journal owns, in order. */
  journalBlocks(): number[] {
    return this.journalShares.flatMap((length, group) => {
      const first = this.groupStart(group) + this.usedBlocks(group) - length;
      return Array.from({ length }, (_, at) => first + at);
    });
  }

  private placeJournal(blocks: number): void {
    for (let group = 0, left = blocks; left > 0; group++) {
      if (group === this.groupsCount)
        throw new InputError(
          `no room for a journal: it takes ${blocks} blocks, and ${blocks - left} are free`,
        );
      const share = Math.min(left, this.freeBlocks(group));
      this.journalShares.push(share);
      left -= share;
    }
  }

  /** A group's inodes fill whole blocks, and whole bytes of its bitmap. */
  private shareOf(inodes: number): number {
    const unit = Math.max(8, this.blockSize / this.inodeSize);
    return Math.ceil(Math.max(MIN_INODES, inodes / this.groupsCount) / unit) * unit;
  }
}
