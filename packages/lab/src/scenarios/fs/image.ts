import { constants } from 'node:fs';
import {
  FilePager,
  FileSystem,
  FsError,
  findVolume,
  ImageError,
  Layout,
  mkfs,
  replayJournal,
  SBLOCK_OFFS,
} from '@pagersim/ext2';
import {
  type BlockDevice,
  FileDevice,
  MemoryDevice,
  OverlayDevice,
  readBytes,
  writeBytes,
} from '@pagersim/sdhw';
import { InputError, liveRuntime, type Runtime } from '@pagersim/sim';
import type { Survey } from './accounts.js';
import { CheckedTree } from './checked-tree.js';
import { FEATURES, Inconsistency, Inspector, largestSizeOf, USERS_OFFSET } from './inspector.js';
import {
  findLog,
  HAS_JOURNAL,
  hasJournal,
  JOURNAL_BLOCKS,
  type Log,
  MAXLEN_OFFSET,
} from './log.js';
import {
  type Attributes,
  byteOf,
  type Limits,
  OPENED,
  type PlainInode,
  type Tree,
} from './model.js';
import { overwritten, type Runs, runsIn } from './runs.js';
import { newStatus, type Status } from './status.js';

/** The directory that the threads work in. */
export const WORK = '/pagersim';
export const ROOT_INODE = 2;
export const MACH_PAGE_BYTES = 4096;

const DATE = new Date(Date.UTC(2019, 0));
/** What the free blocks hold, so that a file that shows one is found out. No write has this byte. */
export const OLD_BYTE = 0xa5;
const TIGHT_FREE_BLOCKS = 3;
/** Each inode's number in the model. */
const IDS = { a: OPENED, b: -2, d: -3, e: -4, f: -5, g: -6, 'g/a': -7 } as const;
/** Too long for an inode of any usual size. */
const SHARED_VALUE = Buffer.alloc(400, byteOf(IDS.e));

/** How the images of one scenario differ. */
export interface Variant {
  /** Whether the disk is all but full. */
  readonly isTight: boolean;
  /** Whether it has the empty files `e` and `f`, which share a block with `user.x`, and the directories `g` and `g/a`. */
  readonly hasExtras: boolean;
}

/** An image that every run starts from, and only reads. */
export interface FsImage extends Survey, Variant {
  readonly device: BlockDevice;
  readonly layout: Layout;
  readonly workInode: number;
  /** What each prefix begins with. */
  readonly tree: Tree;
  readonly limits: Limits;
  /** If it has a journal. */
  readonly log: Log | undefined;
}

/** Of an image of our own. */
export interface Format {
  readonly blockSize: number;
  /** If it has a journal. */
  readonly logBlocks?: number;
}

/** A write that makes part of a file. */
export type Piece = readonly [name: 'a' | 'b', position: number, length: number];

/** What an image is to hold. */
export interface ImagePlan {
  /** Default: a small one of our own. */
  readonly source: string | BlockDevice | undefined;
  /** Of our own. */
  readonly formats: readonly Format[];
  /** An option that was given, and that needs a journal. */
  readonly journalOption: string | undefined;
  /** Each gets the files `a` and `b` and the directory `d`, under names that begin so. */
  readonly prefixes: readonly string[];
  /** How many operations all threads have together. */
  readonly operations: number;
  readonly pieces?: (blockSize: number) => readonly Piece[];
  /** How many blocks a tight image has free. Default: 3. */
  readonly tightBlocks?: (blockSize: number) => number;
}

/** `a` has holes, and ends inside a page under an indirect block. `b` ends inside its first page. */
function usualPieces(blockSize: number): Piece[] {
  return [
    ['a', 0, 1500],
    ['a', 13 * blockSize, 1500],
    ['b', 0, 700],
  ];
}

/** More than any one operation keeps. */
const blocksACall = (blockSize: number): number => Math.max(12, 2 ** 15 / blockSize);

/** Whether a workload names something that only an image with extras has. */
export function namesExtras(operations: readonly { path?: string; to?: string }[]): boolean {
  return operations.some(({ path = '', to = '' }) =>
    [path, to].some((it) => /^[efg](\/|$)/.test(it)),
  );
}

/** Leaves holes within a page, as Linux does: it gives the page up, where it would have to fill them. */
class LeavesHoles extends FilePager {
  override async grow(size: number): Promise<void> {
    await this.sync('return');
    await this.close();
    return super.grow(size);
  }
}

/** Changes the 32 bits at a byte of the device. */
async function patch(
  device: BlockDevice,
  offset: number,
  change: (word: number) => number,
): Promise<void> {
  const bytes = Buffer.from(await readBytes(device, offset, 4));
  bytes.writeUInt32LE(change(bytes.readUInt32LE()));
  await writeBytes(device, offset, bytes);
}

/** It lacks `large_file`, so that a run has to set it. */
async function ownImage(
  { prefixes, operations }: ImagePlan,
  { blockSize, logBlocks }: Format,
): Promise<BlockDevice> {
  const journal = logBlocks !== undefined;
  const blocks =
    128 +
    (journal ? JOURNAL_BLOCKS + 8 : 0) +
    (blocksACall(blockSize) + 1) * (prefixes.length + operations);
  const device = MemoryDevice.from(new Uint8Array(blocks * blockSize).fill(OLD_BYTE));
  const inodes = 16 + Object.keys(IDS).length * prefixes.length + operations;
  const blocksPerGroup = Math.min(8192, Math.ceil(blocks / 16) * 8);
  await mkfs(device, {
    blockSize,
    inodeSize: 128,
    blocksPerGroup,
    inodes,
    ...(journal && { journal: JOURNAL_BLOCKS }),
    date: DATE,
    uuid: '00000000-0000-4000-8000-000000000000',
  });
  const [offset, bit] = FEATURES.large_file;
  await patch(device, SBLOCK_OFFS + offset, (features) => features & ~bit);
  return device;
}

function treeOf(pieces: readonly Piece[], hasExtras: boolean): Tree {
  const contents: Partial<Record<keyof typeof IDS, PlainInode>> = {
    d: 'directory',
    ...(hasExtras && { e: [], f: [], g: 'directory', 'g/a': 'directory' }),
  };
  for (const [name, position, length] of pieces)
    contents[name] = overwritten(
      (contents[name] ?? []) as Runs,
      position,
      length,
      byteOf(IDS[name]),
    );
  const tree = {
    names: {} as Record<string, number>,
    inodes: {} as Record<number, PlainInode>,
    attributes: {} as Record<number, Attributes>,
    statuses: {} as Record<number, Status>,
  };
  for (const [name, inode] of Object.entries(contents)) {
    const id = IDS[name as keyof typeof IDS];
    tree.names[name] = id;
    tree.inodes[id] = inode;
    tree.statuses[id] = newStatus(
      inode === 'directory' ? inode : 'file',
      `${DATE.getTime() / 1000}`,
    );
    if (name === 'e' || name === 'f') tree.attributes[id] = { 'user.x': runsIn(SHARED_VALUE) };
  }
  return tree;
}

async function populate(fs: FileSystem, prefix: string, pieces: readonly Piece[]): Promise<void> {
  await fs.mkdir(`${prefix}d`);
  for (const [name, position, length] of pieces) {
    const file = await fs.open(prefix + name, constants.O_WRONLY | constants.O_CREAT);
    await file.write(Buffer.alloc(length, byteOf(IDS[name])), { position });
    await file.close();
  }
}

/** Gives the inodes of `e` and `f`. */
async function addExtras(fs: FileSystem, prefix: string): Promise<[number, number]> {
  await fs.mkdir(`${prefix}g/a`, { recursive: true });
  for (const name of 'ef') await fs.writeFile(prefix + name, '');
  await fs.setxattr(`${prefix}e`, 'user.x', SHARED_VALUE);
  return [(await fs.stat(`${prefix}e`)).ino, (await fs.stat(`${prefix}f`)).ino];
}

/** As Linux does for equal attributes, and our file system never. */
async function shareAttributes(device: BlockDevice, [from, to]: [number, number]): Promise<void> {
  const layout = await Layout.read(device);
  const { attributeBlock, spare } = await new Inspector(device, layout).inode(from);
  const { block, offset } = layout.inodeLocation(to);
  const at = layout.boffs(block) + offset;
  // An inode of 1 KiB has room for the value, so there is only a list to copy.
  if (attributeBlock === 0)
    return writeBytes(device, at + layout.superblock.inodeSize - spare.length, spare);
  await patch(device, at + 104, () => attributeBlock);
  await patch(device, at + 28, (sectors) => sectors + layout.blockSize / 512);
  await patch(device, layout.boffs(attributeBlock) + USERS_OFFSET, (users) => users + 1);
}

/** By halves, since indirect blocks take their share. */
async function fill(fs: FileSystem, freeBlocks: number): Promise<void> {
  for (;;) {
    const spare = (await fs.statfs()).bfree - freeBlocks;
    if (spare <= 0) return;
    await fs.appendFile('/filler', Buffer.alloc(fs.layout.boffs(Math.ceil(spare / 2))));
  }
}

async function prepareOn(base: BlockDevice, plan: ImagePlan, variant: Variant): Promise<FsImage> {
  const { prefixes, operations } = plan;
  const device = new OverlayDevice(base);
  const isJournaled = hasJournal(await Layout.read(device));
  const [featuresAt, journalBit] = [SBLOCK_OFFS + HAS_JOURNAL[0], HAS_JOURNAL[1]];
  if (isJournaled) {
    await replayJournal(device);
    // What the runs start from must not depend on the journal that they judge.
    await patch(device, featuresAt, (features) => features & ~journalBit);
  }
  const rt: Runtime = Object.assign(liveRuntime(), { date: () => DATE.getTime() });
  const fs = await FileSystem.mount(rt, device, {
    profile: 'safe',
    classes: { filePager: LeavesHoles },
  });
  const { blockSize } = fs.layout;
  const pieces = (plan.pieces ?? usualPieces)(blockSize);
  await fs.mkdir(WORK);
  // A set-group-ID root would pass its group on.
  await fs.chown(WORK, 0, 0);
  await fs.chmod(WORK, 0o755);
  const sharers: [number, number][] = [];
  for (const prefix of prefixes) {
    await populate(fs, prefix, pieces);
    if (variant.hasExtras) sharers.push(await addExtras(fs, prefix));
  }
  const { bfree, ffree } = await fs.statfs();
  // The scenarios' models know nothing of space, unless the plan makes it short.
  const needed = operations * blocksACall(blockSize);
  if (ffree < operations || bfree < needed)
    throw new ImageError(
      `too full for ${operations} operations, which may need ${operations} inodes and ${needed} blocks`,
    );
  if (variant.isTight) await fill(fs, plan.tightBlocks?.(blockSize) ?? TIGHT_FREE_BLOCKS);
  const workInode = (await fs.stat(WORK)).ino;
  await fs.unmount();
  for (const pair of sharers) await shareAttributes(device, pair);
  if (isJournaled) await patch(device, featuresAt, (features) => features | journalBit);
  const layout = await Layout.read(device);
  const inspector = new Inspector(device, layout);
  const prefixBytes = (prefixes[0] as string).length - `${WORK}/`.length;
  return {
    ...variant,
    device,
    layout,
    inspector,
    census: await CheckedTree.take(inspector, workInode, ROOT_INODE),
    workInode,
    tree: treeOf(pieces, variant.hasExtras),
    limits: { blockSize, largestSize: largestSizeOf(blockSize), prefixBytes },
    log: isJournaled ? await findLog(inspector) : undefined,
  };
}

/** The journal's inode keeps its blocks, but the log uses only the first of them. */
async function withShortLog(image: FsImage, blocks: number | undefined): Promise<FsImage> {
  if (image.log === undefined || blocks === undefined) return image;
  const device = new OverlayDevice(image.device);
  const maxlen = Buffer.alloc(4);
  maxlen.writeUInt32BE(blocks);
  await writeBytes(device, image.layout.boffs(image.log.superblock) + MAXLEN_OFFSET, maxlen);
  return { ...image, device, log: { ...image.log, blocks } };
}

async function prepareFrom(
  source: string | BlockDevice,
  plan: ImagePlan,
  variants: readonly Variant[],
): Promise<FsImage[]> {
  const disk = typeof source === 'string' ? FileDevice.open(source) : source;
  try {
    const { device } = await findVolume(disk);
    if (plan.journalOption !== undefined && !hasJournal(await Layout.read(device)))
      throw new ImageError(
        `${plan.journalOption} needs an image with a journal, and this has none`,
      );
    const images: FsImage[] = [];
    for (const variant of variants) images.push(await prepareOn(device, plan, variant));
    return images;
  } catch (error) {
    if (disk !== source && disk instanceof FileDevice) disk.close();
    if (
      !(error instanceof ImageError || error instanceof FsError || error instanceof Inconsistency)
    )
      throw error;
    throw new InputError(`${typeof source === 'string' ? source : 'the image'}: ${error.message}`);
  }
}

/** One for each format and variant. It never writes to the source. A file stays open, since the runs read it. */
export async function prepareImages(
  plan: ImagePlan,
  variants: readonly Variant[],
): Promise<FsImage[]> {
  if (plan.source !== undefined) return prepareFrom(plan.source, plan, variants);
  const bySize = new Map<number, FsImage[]>();
  const images: FsImage[] = [];
  for (const format of plan.formats) {
    const prepared =
      bySize.get(format.blockSize) ??
      (await prepareFrom(await ownImage(plan, format), plan, variants));
    bySize.set(format.blockSize, prepared);
    for (const image of prepared) images.push(await withShortLog(image, format.logBlocks));
  }
  return images;
}
