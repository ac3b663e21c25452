import { randomUUID } from 'node:crypto';
import {
  type BlockDevice,
  discardOn,
  requireDevice,
  SECTOR_BYTES,
  writeBytes,
} from '@pagersim/sdhw';
import { InputError, requireKnownKeys } from '@pagersim/sim';
import { runsOf } from '../runs.js';
import { setBits } from './bitmap.js';
import { wordBytes } from './checksums.js';
import { type Entry, formatEntries } from './entries.js';
import {
  COMPAT_HAS_JOURNAL,
  INCOMPAT_FILETYPE,
  RO_COMPAT_LARGE_FILE,
  RO_COMPAT_SPARSE_SUPER,
} from './features.js';
import { Geometry, type GeometryOptions } from './geometry.js';
import {
  blankInode,
  encodeInode,
  entryTypeOf,
  type Inode,
  KINDS,
  pointerBytes,
  ROOT_INODE,
} from './inode.js';
import { JOURNAL_INODE, newJournalSuperblock } from './journal-superblock.js';
import { encodeCounts } from './layout.js';
import {
  decodeSuperblock,
  MAGIC,
  OLD_DESCRIPTOR_SIZE,
  OLD_FIRST_INODE,
  SBLOCK_OFFS,
  SBLOCK_SIZE,
  SUPER,
  VALID_FS,
} from './superblock.js';

/** Options of `mkfs`. */
export interface MkfsOptions extends GeometryOptions {
  /** Up to 16 bytes. */
  readonly label?: string | undefined;
  /** With this and `date`, the image is the same each time. Default: a random one. */
  readonly uuid?: string | undefined;
  /** Default: now. */
  readonly date?: Date | undefined;
}

interface Plan {
  readonly geometry: Geometry;
  readonly superblock: Buffer;
  readonly date: Date;
}

const OPTIONS = [
  'blockSize',
  'inodeSize',
  'inodes',
  'blocksPerGroup',
  'revision',
  'journal',
  'label',
  'uuid',
  'date',
];
const LOST_AND_FOUND = OLD_FIRST_INODE;
const ERRORS_CONTINUE = 1;
/** The superblock has a copy of the pointers and the size of the journal's inode. */
const BACKUP_OF_POINTERS = 1;
const ZEROS = Buffer.alloc(2 ** 20);
/** Inode tables of up to this size are read in a moment, to see whether they are zeros. */
const MAX_READ_BYTES = 2 ** 27;

const usedInodes = (group: number): number => (group === 0 ? LOST_AND_FOUND : 0);

function superblockOf(geometry: Geometry, options: MkfsOptions, date: Date): Buffer {
  const { label = '', uuid = randomUUID() } = options;
  const { groupsCount, inodesPerGroup, blockSize } = geometry;
  if (Buffer.byteLength(label) > 16) throw new InputError('a label has at most 16 bytes');
  if (!/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i.test(uuid))
    throw new InputError(`"${uuid}" is not a UUID`);
  let freeBlocksCount = 0;
  for (let group = 0; group < groupsCount; group++) freeBlocksCount += geometry.freeBlocks(group);
  const bytes = Buffer.alloc(SBLOCK_SIZE);
  const put = (width: number, fields: Partial<Record<keyof typeof SUPER, number>>): void => {
    for (const [field, value] of Object.entries(fields))
      bytes.writeUIntLE(value, SUPER[field as keyof typeof SUPER], width);
  };
  const seconds = Math.floor(date.getTime() / 1000);
  put(4, {
    inodesCount: groupsCount * inodesPerGroup,
    blocksCount: geometry.blocksCount,
    freeBlocksCount,
    freeInodesCount: groupsCount * inodesPerGroup - usedInodes(0),
    firstDataBlock: geometry.firstDataBlock,
    logBlockSize: Math.log2(blockSize / 1024),
    logFragmentSize: Math.log2(blockSize / 1024),
    blocksPerGroup: geometry.blocksPerGroup,
    fragmentsPerGroup: geometry.blocksPerGroup,
    inodesPerGroup,
    writeTime: seconds,
    checkTime: seconds,
    revision: geometry.revision,
  });
  put(2, { magic: MAGIC, state: VALID_FS, maxMountCount: 0xffff, onErrors: ERRORS_CONTINUE });
  bytes.write(uuid.replaceAll('-', ''), SUPER.uuid, 'hex');
  bytes.write(label, SUPER.label);
  if (geometry.revision === 0) return bytes;
  put(2, { inodeSize: geometry.inodeSize });
  put(4, {
    firstInode: OLD_FIRST_INODE,
    featureIncompat: INCOMPAT_FILETYPE,
    featureRoCompat: RO_COMPAT_SPARSE_SUPER | RO_COMPAT_LARGE_FILE,
  });
  if (geometry.journal) put(4, { featureCompat: COMPAT_HAS_JOURNAL, journalInode: JOURNAL_INODE });
  return bytes;
}

function descriptorsOf(geometry: Geometry): Buffer {
  const bytes = Buffer.alloc(geometry.descriptorBlocks * geometry.blockSize);
  for (let group = 0; group < geometry.groupsCount; group++) {
    const descriptor = bytes.subarray(group * OLD_DESCRIPTOR_SIZE);
    // The block bitmap, the inode bitmap and the inode table are adjacent, here and on the device.
    for (const at of [0, 1, 2]) descriptor.writeUInt32LE(geometry.blockBitmap(group) + at, 4 * at);
    encodeCounts(descriptor, {
      freeBlocksCount: geometry.freeBlocks(group),
      freeInodesCount: geometry.inodesPerGroup - usedInodes(group),
      usedDirsCount: group === 0 ? 2 : 0,
    });
  }
  return bytes;
}

/** The bits past the group's end count as used. */
function bitmapOf({ blockSize }: Geometry, used: number, size: number): Uint8Array {
  const bitmap = new Uint8Array(blockSize);
  setBits(bitmap, 0, used, true);
  setBits(bitmap, size, 8 * blockSize, true);
  return bitmap;
}

/** Writes only where the device is not zero already, so that a sparse image stays so. */
async function clear(device: BlockDevice, offset: number, length: number): Promise<void> {
  const buffer = Buffer.alloc(Math.min(length, ZEROS.length));
  for (let done = 0; done < length; done += buffer.length) {
    const found = buffer.subarray(0, length - done);
    const sector = (offset + done) / device.sectorSize;
    await device.read(sector, found);
    if (!found.equals(ZEROS.subarray(0, found.length))) await device.write(sector, found.fill(0));
  }
}

/** `ino` is in the first group. */
function writeInode(
  device: BlockDevice,
  geometry: Geometry,
  ino: number,
  inode: Inode,
): Promise<void> {
  const { blockSize, inodeSize } = geometry;
  const bytes = new Uint8Array(inodeSize);
  encodeInode(bytes, inode, { inodeSize, creatorOs: 0 });
  return writeBytes(
    device,
    (geometry.blockBitmap(0) + 2) * blockSize + (ino - 1) * inodeSize,
    bytes,
  );
}

async function writeDirectories(
  device: BlockDevice,
  geometry: Geometry,
  date: Date,
): Promise<void> {
  const { blockSize, inodeSize, rootBlock, lostAndFoundBlocks } = geometry;
  const type = geometry.revision === 0 ? 0 : entryTypeOf('directory');
  const entry = (name: string, ino: number): Entry => ({ name, ino, type });
  const directories = [
    {
      ino: ROOT_INODE,
      mode: 0o755,
      first: rootBlock,
      count: 1,
      children: [entry('lost+found', LOST_AND_FOUND)],
    },
    {
      ino: LOST_AND_FOUND,
      mode: 0o700,
      first: rootBlock + 1,
      count: lostAndFoundBlocks,
      children: [],
    },
  ];
  for (const { ino, mode, first, count, children } of directories) {
    const inode = blankInode(
      inodeSize,
      KINDS.directory | mode,
      BigInt(date.getTime()) * 1_000_000n,
    );
    inode.links = 2 + children.length;
    inode.size = count * blockSize;
    inode.sectors = inode.size / SECTOR_BYTES;
    for (let at = 0; at < count; at++) {
      const entries = at === 0 ? [entry('.', ino), entry('..', ROOT_INODE), ...children] : [];
      inode.pointers[at] = first + at;
      await writeBytes(
        device,
        (first + at) * blockSize,
        formatEntries(new Uint8Array(blockSize), entries),
      );
    }
    await writeInode(device, geometry, ino, inode);
  }
}

/** Writes an empty journal, if there is to be one, and enters it in `superblock`. Gives its inode. */
async function writeJournal(
  device: BlockDevice,
  { geometry, superblock, date }: Plan,
  isBlank: boolean,
): Promise<Inode | undefined> {
  const { journal, blockSize, inodeSize } = geometry;
  if (journal === undefined) return undefined;
  const blocks = geometry.journalBlocks();
  const { inode, indirect } = journal.build(blocks, inodeSize, BigInt(date.getTime()) * 1_000_000n);
  // What an earlier journal left there could pass for transactions.
  if (!isBlank)
    for (const [first, count] of runsOf(blocks))
      await clear(device, first * blockSize, count * blockSize);
  for (const [block, bytes] of indirect) await writeBytes(device, block * blockSize, bytes);
  const head = newJournalSuperblock(blockSize, journal.length, decodeSuperblock(superblock).uuid);
  await writeBytes(device, (inode.pointers[0] as number) * blockSize, head);
  superblock[SUPER.journalBackupType] = BACKUP_OF_POINTERS;
  superblock.set(
    Buffer.concat([pointerBytes(inode), wordBytes(0, inode.size)]),
    SUPER.journalBackup,
  );
  return inode;
}

function planOf(bytes: number, options: MkfsOptions): Plan {
  requireKnownKeys(options, OPTIONS);
  const { date = new Date() } = options;
  const geometry = new Geometry(bytes, options);
  return { geometry, superblock: superblockOf(geometry, options, date), date };
}

/** Throws the `InputError` that `mkfs` would, on a device of `bytes`. */
export function checkMkfs(bytes: number, options: MkfsOptions = {}): void {
  planOf(bytes, options);
}

/** Makes an empty ext2 file system on all of `device`. It checks its options before it writes. */
export async function mkfs(device: BlockDevice, options: MkfsOptions = {}): Promise<void> {
  const unlock = requireDevice(device).lockForWriting?.(0);
  try {
    await format(device, options);
  } finally {
    unlock?.();
  }
}

async function format(device: BlockDevice, options: MkfsOptions): Promise<void> {
  const plan = planOf(device.sectorCount * device.sectorSize, options);
  const { geometry, superblock, date } = plan;
  const { blockSize, inodesPerGroup } = geometry;
  if (blockSize % device.sectorSize !== 0)
    throw new InputError(
      `blocks of ${blockSize} bytes are not whole sectors of ${device.sectorSize}`,
    );
  const descriptors = descriptorsOf(geometry);
  const write = (block: number, bytes: Uint8Array): Promise<void> =>
    writeBytes(device, block * blockSize, bytes);

  // The old superblock goes first and the new one comes last, so no half-made image can be mounted.
  await clear(device, 0, (geometry.firstDataBlock + 1) * blockSize);
  const tableBytes = geometry.inodeTableBlocks * blockSize;
  const isBlank =
    geometry.groupsCount * tableBytes > MAX_READ_BYTES &&
    (await discardOn(device, 0, device.sectorCount));
  const journal = await writeJournal(device, plan, isBlank);
  for (let group = 0; group < geometry.groupsCount; group++) {
    const bitmap = geometry.blockBitmap(group);
    await write(bitmap, bitmapOf(geometry, geometry.usedBlocks(group), geometry.groupSize(group)));
    await write(bitmap + 1, bitmapOf(geometry, usedInodes(group), inodesPerGroup));
    if (!isBlank) await clear(device, (bitmap + 2) * blockSize, tableBytes);
    if (!geometry.hasSuperblock(group)) continue;
    await write(geometry.groupStart(group) + 1, descriptors);
    if (group === 0) continue;
    const backup = Buffer.concat([superblock], blockSize);
    backup.writeUInt16LE(0, SUPER.state);
    if (geometry.revision > 0) backup.writeUInt16LE(Math.min(group, 0xffff), SUPER.group);
    await write(geometry.groupStart(group), backup);
  }
  await writeDirectories(device, geometry, date);
  if (journal) await writeInode(device, geometry, JOURNAL_INODE, journal);
  await device.flush();
  await writeBytes(device, SBLOCK_OFFS, superblock);
  await device.flush();
}
