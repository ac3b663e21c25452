import { InputError } from '@pagersim/sim';

/** Where the superblock is, whatever the block size. */
export const SBLOCK_OFFS = 1024;
export const SBLOCK_SIZE = 1024;

const MAGIC = 0xef53;
const MAX_LOG_BLOCK_SIZE = 6;
const OLD_INODE_SIZE = 128;
const OLD_FIRST_INODE = 11;

export const COMPAT_SPARSE_SUPER2 = 0x200;
export const INCOMPAT_META_BG = 0x10;
export const RO_COMPAT_SPARSE_SUPER = 0x1;
const RO_COMPAT_BIGALLOC = 0x200;

/** The incompatible features, by bit, under the names that mke2fs gives them. */
const INCOMPAT_NAMES = [
  ...['compression', 'filetype', 'needs_recovery', 'journal_dev', 'meta_bg', '', 'extent', '64bit'],
  ...[
    'mmp',
    'flex_bg',
    'ea_inode',
    '',
    'dirdata',
    'metadata_csum_seed',
    'large_dir',
    'inline_data',
  ],
  ...['encrypt', 'casefold'],
];
const SUPPORTED_INCOMPAT = ['filetype', 'meta_bg', 'flex_bg'];

/** An image that is not ext2, is damaged, or needs a feature that is missing here. */
export class ImageError extends InputError {}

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
  /** With `meta_bg`: how many blocks of descriptors still follow the superblock. */
  readonly firstMetaGroup: number;
  /** With `sparse_super2`: the groups that have a backup superblock. */
  readonly backupGroups: readonly number[];
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function requireSound(isSound: boolean, what: string): void {
  if (!isSound) throw new ImageError(`damaged ext2 image: ${what}`);
}

function requireSupported({ featureIncompat, featureRoCompat }: Superblock): void {
  const missing = featureRoCompat & RO_COMPAT_BIGALLOC ? ['bigalloc'] : [];
  for (let bit = 0; bit < 32; bit++) {
    const name = INCOMPAT_NAMES[bit] || `unknown feature bit ${bit}`;
    if ((featureIncompat >>> bit) & 1 && !SUPPORTED_INCOMPAT.includes(name)) missing.push(name);
  }
  if (missing.length > 0) throw new ImageError(`not plain ext2: it uses ${missing.join(', ')}`);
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
    inodesCount === groupsCount * inodesPerGroup,
    `${inodesCount} inodes in ${groupsCount} groups of ${inodesPerGroup}`,
  );
}

/** Decodes and checks the 1,024 bytes at `SBLOCK_OFFS`. */
export function parseSuperblock(bytes: Uint8Array): Superblock {
  const view = viewOf(bytes);
  const u32 = (offset: number): number => view.getUint32(offset, true);
  if (bytes.length < SBLOCK_SIZE || view.getUint16(56, true) !== MAGIC) {
    throw new ImageError('not an ext2 image: its superblock lacks the magic number 0xEF53');
  }
  requireSound(u32(24) <= MAX_LOG_BLOCK_SIZE, `blocks of 2^${10 + u32(24)} bytes`);
  const revision = u32(76);
  if (revision > 1) throw new ImageError(`not plain ext2: it has revision ${revision}`);
  const superblock: Superblock = {
    inodesCount: u32(0),
    blocksCount: u32(4),
    freeBlocksCount: u32(12),
    freeInodesCount: u32(16),
    firstDataBlock: u32(20),
    blockSize: 1024 << u32(24),
    blocksPerGroup: u32(32),
    inodesPerGroup: u32(40),
    groupsCount: Math.ceil((u32(4) - u32(20)) / u32(32)),
    creatorOs: u32(72),
    revision,
    firstInode: revision === 0 ? OLD_FIRST_INODE : u32(84),
    inodeSize: revision === 0 ? OLD_INODE_SIZE : view.getUint16(88, true),
    featureCompat: u32(92),
    featureIncompat: u32(96),
    featureRoCompat: u32(100),
    firstMetaGroup: u32(260),
    backupGroups: [u32(588), u32(592)],
  };
  requireSupported(superblock);
  requireConsistent(superblock);
  return superblock;
}
