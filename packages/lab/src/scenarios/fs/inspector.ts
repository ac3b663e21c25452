// Reads an image straight from the device, with none of the file system's code but the layout.

import { type Layout, SBLOCK_OFFS } from '@pagersim/ext2';
import { type BlockDevice, readBytes } from '@pagersim/sdhw';
import type { Attributes } from './model.js';
import { joinRuns, type Runs, resized, runsIn } from './runs.js';
import { type Status, statusOf } from './status.js';

/** An image that e2fsck would have to mend. */
export class Inconsistency extends Error {}

export function expect(isSo: boolean, fault: () => string): void {
  if (!isSo) throw new Inconsistency(fault());
}

export interface RawInode {
  readonly ino: number;
  readonly kind: 'file' | 'directory' | 'symlink' | undefined;
  readonly links: number;
  readonly size: number;
  /** When it was deleted; or, on the orphan list, the next there. */
  readonly dtime: number;
  readonly status: Status;
  readonly sectors: number;
  readonly pointers: readonly number[];
  readonly attributeBlock: number;
  /** What follows its fields, where attributes may lie. */
  readonly spare: Buffer;
}

export interface RawEntry {
  readonly name: string;
  readonly ino: number;
  readonly type: number;
}

/** The blocks of an inode: those of data by their place in the file, in order, and the indirect ones. */
export interface InodeBlocks {
  readonly data: Map<number, number>;
  readonly indirect: number[];
}

/** From this size on, a file needs the feature `large_file`. */
export const LARGE_FILE_BYTES: number = 2 ** 31;
/** Where the superblock has each feature that a run can come to need, and its bit. */
export const FEATURES = { ext_attr: [92, 0x8], large_file: [100, 0x2] } as const;
export const STATE_OFFSET = 58;
/** Where a block of attributes counts the inodes that share it. */
export const USERS_OFFSET = 4;
const DIRECT_BLOCKS = 12;

/** How far an inode's pointers reach. A block's place in a file has 32 bits. */
export function largestSizeOf(blockSize: number): number {
  const fanOut = blockSize / 4;
  return blockSize * Math.min(DIRECT_BLOCKS + fanOut + fanOut ** 2 + fanOut ** 3, 2 ** 32 - 1);
}

const KINDS = { 8: 'file', 4: 'directory', 10: 'symlink' } as const;

const ATTRIBUTE_MAGIC = 0xea020000;
const USER_PREFIX = 1;

const hasAttributeMagic = (bytes: Buffer): boolean =>
  bytes.length >= 4 && bytes.readUInt32LE(0) === ATTRIBUTE_MAGIC;

/** The list that begins at `first`. Its values' offsets count from the start of `bytes`. */
function attributesIn(bytes: Buffer, first: number, ino: number): Attributes {
  const attributes: Record<string, Runs> = {};
  const fault = (): string => `inode ${ino} has a damaged list of attributes`;
  for (let at = first; at + 4 <= bytes.length && bytes.readUInt32LE(at) !== 0; ) {
    const end = at + 16 + bytes.readUInt8(at);
    expect(end <= bytes.length && bytes[at + 1] === USER_PREFIX, fault);
    const name = `user.${bytes.toString('latin1', at + 16, end)}`;
    const [offset, size] = [bytes.readUInt16LE(at + 2), bytes.readUInt32LE(at + 8)];
    expect(offset + size <= bytes.length && !(name in attributes), fault);
    attributes[name] = runsIn(bytes.subarray(offset, offset + size));
    at = (end + 3) & ~3;
  }
  return attributes;
}

const wordsOf = (bytes: Buffer): number[] => {
  const words: number[] = [];
  for (let at = 0; at < bytes.length; at += 4) words.push(bytes.readUInt32LE(at));
  return words;
};

export class Inspector {
  private readonly seen = new Map<number, Buffer>();

  /** The device must not change from now on. */
  constructor(
    private readonly device: BlockDevice,
    readonly layout: Layout,
  ) {}

  async block(block: number): Promise<Buffer> {
    const { device, layout, seen } = this;
    if (!seen.has(block)) {
      const { buffer, byteOffset, length } = await readBytes(
        device,
        layout.boffs(block),
        layout.blockSize,
      );
      seen.set(block, Buffer.from(buffer, byteOffset, length));
    }
    return seen.get(block) as Buffer;
  }

  /** As it is now. The layout has it as it was at first. */
  async superblock(): Promise<Buffer> {
    const { layout } = this;
    const bytes = await this.block(layout.boffsBlock(SBLOCK_OFFS));
    return bytes.subarray(SBLOCK_OFFS % layout.blockSize);
  }

  async hasFeature(name: keyof typeof FEATURES): Promise<boolean> {
    const [offset, bit] = FEATURES[name];
    return ((await this.superblock()).readUInt32LE(offset) & bit) !== 0;
  }

  async isMarkedClean(): Promise<boolean> {
    return (await this.superblock()).readUInt16LE(STATE_OFFSET) === 1;
  }

  async inode(ino: number): Promise<RawInode> {
    expect(ino <= this.layout.superblock.inodesCount, () => `an entry names inode ${ino}`);
    const { block, offset } = this.layout.inodeLocation(ino);
    const bytes = (await this.block(block)).subarray(offset);
    const { inodeSize } = this.layout.superblock;
    const fields = inodeSize > 128 ? 128 + bytes.readUInt16LE(128) : inodeSize;
    const mode = bytes.readUInt16LE(0);
    const kind = KINDS[(mode >> 12) as keyof typeof KINDS];
    const idAt = (low: number, high: number): number =>
      bytes.readUInt16LE(low) + bytes.readUInt16LE(high) * 2 ** 16;
    return {
      ino,
      kind,
      size: bytes.readUInt32LE(4) + (kind === 'file' ? bytes.readUInt32LE(108) * 2 ** 32 : 0),
      status: statusOf(mode, idAt(2, 120), idAt(24, 122), bytes.readInt32LE(16)),
      dtime: bytes.readUInt32LE(20),
      links: bytes.readUInt16LE(26),
      sectors: bytes.readUInt32LE(28),
      pointers: wordsOf(bytes.subarray(40, 100)),
      attributeBlock: bytes.readUInt32LE(104),
      spare: bytes.subarray(fields, inodeSize),
    };
  }

  async holdings({ ino, kind, size, pointers }: RawInode): Promise<InodeBlocks> {
    const { blockSize, superblock } = this.layout;
    const holdings: InodeBlocks = { data: new Map(), indirect: [] };
    const spanOf = (depth: number): number => (blockSize / 4) ** depth;
    const follow = async (block: number, depth: number, first: number): Promise<void> => {
      expect(
        block < superblock.blocksCount,
        () => `inode ${ino} points to block ${block}, past the end`,
      );
      if (depth === 0) return void holdings.data.set(first, block);
      holdings.indirect.push(block);
      const bytes = await this.block(block);
      for (let at = 0; 4 * at < blockSize; at++) {
        const next = bytes.readUInt32LE(4 * at);
        if (next !== 0) await follow(next, depth - 1, first + at * spanOf(depth - 1));
      }
    };
    let first = 0;
    for (const [at, block] of (kind === 'symlink' && size < 60 ? [] : pointers).entries()) {
      const depth = Math.max(0, at + 1 - DIRECT_BLOCKS);
      if (block !== 0) await follow(block, depth, first);
      first += spanOf(depth);
    }
    return holdings;
  }

  /** Of a name in both places, the one in the inode counts. */
  async attributes({ ino, attributeBlock: block, spare }: RawInode): Promise<Attributes> {
    const inInode = hasAttributeMagic(spare) ? attributesIn(spare.subarray(4), 0, ino) : {};
    if (block === 0) return inInode;
    const fault = (): string => `inode ${ino} has no attributes in block ${block}`;
    expect(block < this.layout.superblock.blocksCount, fault);
    const bytes = await this.block(block);
    expect(hasAttributeMagic(bytes) && bytes.readUInt32LE(USERS_OFFSET) > 0, fault);
    const inBlock = attributesIn(bytes, 32, ino);
    expect(Object.keys(inBlock).length > 0, fault);
    return { ...inBlock, ...inInode };
  }

  /** It follows only the pointers on the way, since a crash may have spoilt others. */
  async byteAt({ ino, pointers }: RawInode, position: number): Promise<number> {
    const { blockSize, superblock } = this.layout;
    let [slot, span, rest] = [0, 1, Math.floor(position / blockSize)];
    while (rest >= span) {
      rest -= span;
      if (++slot >= DIRECT_BLOCKS) span *= blockSize / 4;
    }
    for (let block = pointers[slot] ?? 0; block !== 0; rest %= span) {
      expect(
        block < superblock.blocksCount,
        () => `inode ${ino} points to block ${block}, past the end`,
      );
      const bytes = await this.block(block);
      if (span === 1) return bytes.readUInt8(position % blockSize);
      span /= blockSize / 4;
      block = bytes.readUInt32LE(4 * Math.floor(rest / span));
    }
    return 0;
  }

  /** With the rest of its last block. */
  async paddedContents({ size }: RawInode, { data }: InodeBlocks): Promise<Runs> {
    let runs: Runs = [];
    for (const [logical, block] of data)
      runs = joinRuns(resized(runs, this.layout.boffs(logical)), runsIn(await this.block(block)));
    return resized(runs, this.layout.roundBlock(size));
  }

  async entries(block: number): Promise<RawEntry[]> {
    const bytes = await this.block(block);
    const entries: RawEntry[] = [];
    for (let at = 0; at < bytes.length; ) {
      const stored = at + 8 > bytes.length ? 0 : bytes.readUInt16LE(at + 4);
      const length = stored === 0xffff ? 0x10000 : stored;
      const end = at + 8 + (bytes[at + 6] ?? 0);
      expect(
        length % 4 === 0 && end <= at + length && at + length <= bytes.length,
        () => `directory block ${block} has a record of ${length} bytes`,
      );
      const ino = bytes.readUInt32LE(at);
      if (ino !== 0)
        entries.push({
          name: bytes.toString('latin1', at + 8, end),
          ino,
          type: bytes[at + 7] as number,
        });
      at += length;
    }
    return entries;
  }
}
