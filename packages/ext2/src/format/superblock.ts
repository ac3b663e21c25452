import { ImageError, requireSound } from './errors.js';
import { requireSupported } from './features.js';

/** Where the superblock is, whatever the block size. */
export const SBLOCK_OFFS = 1024;
export const SBLOCK_SIZE = 1024;

export const MAGIC = 0xef53;
export const OLD_INODE_SIZE = 128;
export const OLD_FIRST_INODE = 11;
export const CREATOR_HURD = 1;
/** Bits of `state`: unmounted cleanly, and known to have errors. */
export const VALID_FS = 1;
export const ERROR_FS = 2;

const MAX_LOG_BLOCK_SIZE = 6;

/** Where the superblock has each field. */
export const SUPER = {
  inodesCount: 0,
  blocksCount: 4,
  freeBlocksCount: 12,
  freeInodesCount: 16,
  firstDataBlock: 20,
  logBlockSize: 24,
  logFragmentSize: 28,
  blocksPerGroup: 32,
  fragmentsPerGroup: 36,
  inodesPerGroup: 40,
  writeTime: 48,
  maxMountCount: 54,
  magic: 56,
  state: 58,
  onErrors: 60,
  checkTime: 64,
  creatorOs: 72,
  revision: 76,
  firstInode: 84,
  inodeSize: 88,
  group: 90,
  featureCompat: 92,
  featureIncompat: 96,
  featureRoCompat: 100,
  uuid: 104,
  label: 120,
  reservedDescriptorBlocks: 206,
  firstMetaGroup: 260,
  backupGroups: 588,
} as const;

/** The fields of `struct ext2_super_block`. */
export interface Superblock {
  readonly blockSize: number;
  readonly blocksCount: number;
  readonly inodesCount: number;
  readonly freeBlocksCount: number;
  readonly freeInodesCount: number;
  readonly firstDataBlock: number;
  readonly blocksPerGroup: number;
  readonly inodesPerGroup: number;
  readonly groupsCount: number;
  readonly inodeSize: number;
  readonly firstInode: number;
  readonly revision: number;
  readonly creatorOs: number;
  readonly featureCompat: number;
  readonly featureIncompat: number;
  readonly featureRoCompat: number;
  readonly state: number;
  readonly uuid: string;
  readonly label: string;
  /** Kept free after the descriptors, for a resize. */
  readonly reservedDescriptorBlocks: number;
  /** With `meta_bg`: how many blocks of descriptors still follow the superblock. */
  readonly firstMetaGroup: number;
  /** With `sparse_super2`: the groups that have a backup superblock. */
  readonly backupGroups: readonly number[];
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

function requireConsistent(superblock: Superblock): void {
  const { blockSize, blocksCount, blocksPerGroup, firstDataBlock } = superblock;
  const { groupsCount, inodesCount, inodesPerGroup, inodeSize } = superblock;
  const bitsPerBlock = blockSize * 8;
  requireSound(
    blocksPerGroup >= 8 && blocksPerGroup <= bitsPerBlock,
    `${blocksPerGroup} blocks a group`,
  );
  requireSound(
    inodesPerGroup >= 1 && inodesPerGroup <= bitsPerBlock,
    `${inodesPerGroup} inodes a group`,
  );
  const isPowerOfTwo = (inodeSize & (inodeSize - 1)) === 0;
  requireSound(
    isPowerOfTwo && inodeSize >= OLD_INODE_SIZE && inodeSize <= blockSize,
    `inodes of ${inodeSize} bytes`,
  );
  requireSound(
    firstDataBlock === Math.floor(SBLOCK_OFFS / blockSize) && firstDataBlock < blocksCount,
    `its ${blocksCount} blocks of ${blockSize} bytes begin at block ${firstDataBlock}`,
  );
  requireSound(
    superblock.firstInode >= OLD_FIRST_INODE && superblock.firstInode <= inodesCount,
    `its first free inode is ${superblock.firstInode}, of ${inodesCount}`,
  );
  requireSound(
    inodesCount === groupsCount * inodesPerGroup,
    `${inodesCount} inodes in ${groupsCount} groups of ${inodesPerGroup}`,
  );
}

/** Whether `bytes`, from `SBLOCK_OFFS` on, claim to be a superblock. */
export function hasMagic(bytes: Uint8Array): boolean {
  return bytes.length >= SUPER.magic + 2 && viewOf(bytes).getUint16(SUPER.magic, true) === MAGIC;
}

/** Decodes and checks the 1,024 bytes at `SBLOCK_OFFS`. */
export function parseSuperblock(bytes: Uint8Array): Superblock {
  if (bytes.length < SBLOCK_SIZE || !hasMagic(bytes)) {
    throw new ImageError('not an ext2 image: its superblock lacks the magic number 0xEF53');
  }
  const raw = Buffer.from(bytes);
  const u16 = (field: keyof typeof SUPER): number => raw.readUInt16LE(SUPER[field]);
  const u32 = (field: keyof typeof SUPER): number => raw.readUInt32LE(SUPER[field]);
  const text = (field: 'uuid' | 'label', as: BufferEncoding): string =>
    raw.toString(as, SUPER[field], SUPER[field] + 16);
  requireSound(
    u32('logBlockSize') <= MAX_LOG_BLOCK_SIZE,
    `blocks of 2^${10 + u32('logBlockSize')} bytes`,
  );
  const revision = u32('revision');
  if (revision > 1) throw new ImageError(`not plain ext2: it has revision ${revision}`);
  const superblock: Superblock = {
    inodesCount: u32('inodesCount'),
    blocksCount: u32('blocksCount'),
    freeBlocksCount: u32('freeBlocksCount'),
    freeInodesCount: u32('freeInodesCount'),
    firstDataBlock: u32('firstDataBlock'),
    blockSize: 1024 << u32('logBlockSize'),
    blocksPerGroup: u32('blocksPerGroup'),
    inodesPerGroup: u32('inodesPerGroup'),
    groupsCount: Math.ceil((u32('blocksCount') - u32('firstDataBlock')) / u32('blocksPerGroup')),
    creatorOs: u32('creatorOs'),
    revision,
    firstInode: revision === 0 ? OLD_FIRST_INODE : u32('firstInode'),
    inodeSize: revision === 0 ? OLD_INODE_SIZE : u16('inodeSize'),
    featureCompat: u32('featureCompat'),
    featureIncompat: u32('featureIncompat'),
    featureRoCompat: u32('featureRoCompat'),
    state: u16('state'),
    uuid: text('uuid', 'hex').replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-'),
    label: text('label', 'utf8').split('\0')[0] as string,
    reservedDescriptorBlocks: u16('reservedDescriptorBlocks'),
    firstMetaGroup: u32('firstMetaGroup'),
    backupGroups: [u32('backupGroups'), raw.readUInt32LE(SUPER.backupGroups + 4)],
  };
  requireSupported(superblock);
  requireConsistent(superblock);
  return superblock;
}
