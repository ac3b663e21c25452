import { crc32c, requireChecksum } from './checksums.js';
import { ImageError, requireSound } from './errors.js';
import {
  INCOMPAT_64BIT,
  INCOMPAT_CSUM_SEED,
  INCOMPAT_RECOVER,
  RO_COMPAT_BIGALLOC,
  RO_COMPAT_METADATA_CSUM,
  requireSupported,
} from './features.js';

/** Where the superblock is, whatever the block size. */
export const SBLOCK_OFFS = 1024;
export const SBLOCK_SIZE = 1024;

export const MAGIC = 0xef53;
export const OLD_INODE_SIZE = 128;
export const OLD_FIRST_INODE = 11;
/** The size of a group descriptor without `64bit`. */
export const OLD_DESCRIPTOR_SIZE = 32;
export const CREATOR_LINUX = 0;
export const CREATOR_HURD = 1;
/** Bits of `state`: unmounted cleanly, and known to have errors. */
export const VALID_FS = 1;
export const ERROR_FS = 2;

const MAX_LOG_BLOCK_SIZE = 6;
const MAX_LOG_CLUSTER_SIZE = 20;
const MAX_DESCRIPTOR_SIZE = 1024;
const ALL_ONES = 0xffffffff;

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
  journalInode: 224,
  lastOrphan: 232,
  journalBackupType: 253,
  descriptorSize: 254,
  firstMetaGroup: 260,
  journalBackup: 268,
  blocksCountHigh: 336,
  freeBlocksCountHigh: 344,
  backupGroups: 588,
  checksumSeed: 624,
  checksum: 1020,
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
  /** Of a group descriptor: 32 bytes, or more with `64bit`. */
  readonly descriptorSize: number;
  /** How many blocks one bit of a bitmap stands for: 1, or more with `bigalloc`. */
  readonly blocksPerCluster: number;
  /** With `metadata_csum`: what the checksums start from. */
  readonly checksumSeed: number | undefined;
  /** With `has_journal`: the inode that holds the journal, or 0 if another device does. */
  readonly journalInode?: number;
  /** The first of a list of inodes that were being removed or truncated, or 0. */
  readonly lastOrphan?: number;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

function isPowerOfTwo(value: number, least: number, most: number): boolean {
  return (value & (value - 1)) === 0 && value >= least && value <= most;
}

function requireConsistent(superblock: Superblock): void {
  const { blockSize, blocksCount, blocksPerGroup, firstDataBlock } = superblock;
  const { groupsCount, inodesCount, inodesPerGroup, inodeSize } = superblock;
  const { blocksPerCluster, descriptorSize, featureIncompat, featureRoCompat } = superblock;
  const bitsPerBlock = blockSize * 8;
  requireSound(
    blocksPerCluster >= 1 && blocksPerCluster * blockSize <= 1024 << MAX_LOG_CLUSTER_SIZE,
    `clusters of ${blocksPerCluster} blocks`,
  );
  requireSound(
    !(featureIncompat & INCOMPAT_64BIT) ||
      isPowerOfTwo(descriptorSize, 2 * OLD_DESCRIPTOR_SIZE, MAX_DESCRIPTOR_SIZE),
    `group descriptors of ${descriptorSize} bytes`,
  );
  requireSound(
    blocksPerGroup >= 8 && blocksPerGroup <= bitsPerBlock * blocksPerCluster,
    `${blocksPerGroup} blocks a group`,
  );
  requireSound(
    inodesPerGroup >= 1 && inodesPerGroup <= bitsPerBlock,
    `${inodesPerGroup} inodes a group`,
  );
  requireSound(isPowerOfTwo(inodeSize, OLD_INODE_SIZE, blockSize), `inodes of ${inodeSize} bytes`);
  const start = featureRoCompat & RO_COMPAT_BIGALLOC ? 0 : Math.floor(SBLOCK_OFFS / blockSize);
  requireSound(
    firstDataBlock === start && firstDataBlock < blocksCount,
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

/** Whether it was unmounted cleanly, with no error on record and no journal to replay. */
export function isClean({ state, featureIncompat }: Superblock): boolean {
  return (state & (VALID_FS | ERROR_FS)) === VALID_FS && !(featureIncompat & INCOMPAT_RECOVER);
}

/** Whether `bytes`, from `SBLOCK_OFFS` on, claim to be a superblock. */
export function hasMagic(bytes: Uint8Array): boolean {
  return bytes.length >= SUPER.magic + 2 && viewOf(bytes).getUint16(SUPER.magic, true) === MAGIC;
}

/** Decodes the 1,024 bytes at `SBLOCK_OFFS`, whatever features they name. Its numbers are not checked. */
export function decodeSuperblock(bytes: Uint8Array): Superblock {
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
  const [featureIncompat, featureRoCompat] = [u32('featureIncompat'), u32('featureRoCompat')];
  const isWide = (featureIncompat & INCOMPAT_64BIT) !== 0;
  const count = (field: 'blocksCount' | 'freeBlocksCount'): number =>
    u32(field) + (isWide ? u32(`${field}High`) * 2 ** 32 : 0);
  const checksumSeed = (): number =>
    featureIncompat & INCOMPAT_CSUM_SEED
      ? u32('checksumSeed')
      : crc32c(ALL_ONES, raw.subarray(SUPER.uuid, SUPER.uuid + 16));
  return {
    inodesCount: u32('inodesCount'),
    blocksCount: count('blocksCount'),
    freeBlocksCount: count('freeBlocksCount'),
    freeInodesCount: u32('freeInodesCount'),
    firstDataBlock: u32('firstDataBlock'),
    blockSize: 1024 << u32('logBlockSize'),
    blocksPerGroup: u32('blocksPerGroup'),
    inodesPerGroup: u32('inodesPerGroup'),
    groupsCount: Math.ceil((count('blocksCount') - u32('firstDataBlock')) / u32('blocksPerGroup')),
    creatorOs: u32('creatorOs'),
    revision,
    firstInode: revision === 0 ? OLD_FIRST_INODE : u32('firstInode'),
    inodeSize: revision === 0 ? OLD_INODE_SIZE : u16('inodeSize'),
    featureCompat: u32('featureCompat'),
    featureIncompat,
    featureRoCompat,
    state: u16('state'),
    uuid: text('uuid', 'hex').replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-'),
    label: text('label', 'utf8').split('\0')[0] as string,
    reservedDescriptorBlocks: u16('reservedDescriptorBlocks'),
    firstMetaGroup: u32('firstMetaGroup'),
    backupGroups: [u32('backupGroups'), raw.readUInt32LE(SUPER.backupGroups + 4)],
    descriptorSize: isWide ? u16('descriptorSize') : OLD_DESCRIPTOR_SIZE,
    // ext4 has the cluster's size where ext2 has the fragment's.
    blocksPerCluster:
      featureRoCompat & RO_COMPAT_BIGALLOC
        ? 2 ** (u32('logFragmentSize') - u32('logBlockSize'))
        : 1,
    checksumSeed: featureRoCompat & RO_COMPAT_METADATA_CSUM ? checksumSeed() : undefined,
    journalInode: u32('journalInode'),
    lastOrphan: u32('lastOrphan'),
  };
}

function checksumOf(bytes: Uint8Array): number {
  return crc32c(ALL_ONES, bytes.subarray(0, SUPER.checksum));
}

/** Gives the superblock in `bytes` its checksum, if it is of a kind that has one. */
export function renewChecksum(bytes: Uint8Array): Uint8Array {
  const view = viewOf(bytes);
  if (view.getUint32(SUPER.featureRoCompat, true) & RO_COMPAT_METADATA_CSUM)
    view.setUint32(SUPER.checksum, checksumOf(bytes), true);
  return bytes;
}

/** `decodeSuperblock`, for a file system that is sound and can be read here. */
export function parseSuperblock(bytes: Uint8Array): Superblock {
  const superblock = decodeSuperblock(bytes);
  if (superblock.revision > 1)
    throw new ImageError(`not plain ext2: it has revision ${superblock.revision}`);
  requireSupported(superblock);
  if (superblock.checksumSeed !== undefined)
    requireChecksum(
      'its superblock',
      viewOf(bytes).getUint32(SUPER.checksum, true),
      checksumOf(bytes),
    );
  requireConsistent(superblock);
  return superblock;
}
