import { type BlockDevice, readBytes } from '@pagersim/sdhw';
import { DataArea } from '../format/data-area.js';
import { DamageError, requireSound } from '../format/errors.js';
import { EXTENT_REACH, type ExtentNode, parseExtentNode } from '../format/extents.js';
import { DIRECT_BLOCKS, EXTENTS_FL, type Inode, kindOf, pointerBytes } from '../format/inode.js';
import type { Layout } from '../format/layout.js';
import { readInode } from '../format/read-inode.js';
import { viewOf } from '../format/superblock.js';
import { addRun, type Run } from '../runs.js';

const OWNER = "the journal's inode";

/** Lists the device's blocks under the first `length` of an inode, which must have no hole there. */
class BlockWalk {
  readonly runs: Run[] = [];
  private reached = 0;

  constructor(
    private readonly file: LogFile,
    private readonly area: DataArea,
    private readonly length: number,
  ) {}

  async walk(inode: Inode): Promise<Run[]> {
    if (inode.flags & EXTENTS_FL) {
      const expected = { name: `the extent tree of ${OWNER}`, first: 0, end: EXTENT_REACH };
      await this.walkExtents(parseExtentNode(pointerBytes(inode), expected), inode);
    } else {
      await this.walkPointers(inode.pointers.slice(0, DIRECT_BLOCKS), 0);
      for (const [level, pointer] of inode.pointers.slice(DIRECT_BLOCKS).entries())
        await this.walkPointers([pointer], level + 1);
    }
    if (this.reached < this.length) throw this.hole();
    return this.runs;
  }

  private async walkPointers(pointers: readonly number[], depth: number): Promise<void> {
    for (const pointer of pointers) {
      if (this.reached === this.length) return;
      if (pointer === 0) throw this.hole();
      if (depth === 0) {
        this.add(pointer, 1);
        continue;
      }
      const view = viewOf(await this.file.readBlock(this.area.require(pointer, OWNER)));
      const length = view.byteLength / 4;
      const below = Array.from({ length }, (_, at) => view.getUint32(4 * at, true));
      await this.walkPointers(below, depth - 1);
    }
  }

  private async walkExtents({ entries, depth }: ExtentNode, inode: Inode): Promise<void> {
    for (const { first, end, block } of entries) {
      if (this.reached === this.length) return;
      if (first > this.reached) throw this.hole();
      if (depth === 0) {
        this.add(block, Math.min(end, this.length) - first);
        continue;
      }
      const bytes = await this.file.readBlock(this.area.require(block, OWNER));
      const name = `block ${block}, in the extent tree of ${OWNER},`;
      const expected = { name, first, end, depth: depth - 1, checksumSeed: inode.checksumSeed };
      await this.walkExtents(parseExtentNode(bytes, expected), inode);
    }
  }

  private add(first: number, count: number): void {
    this.area.requireRun(first, count, OWNER);
    addRun(this.runs, first, count);
    this.reached += count;
  }

  private hole(): DamageError {
    return new DamageError(`${OWNER} has a hole at its block ${this.reached}`);
  }
}

/** The file that holds a journal. It is read from the device itself, since replay comes before any cache. */
export class LogFile {
  private constructor(
    private readonly device: BlockDevice,
    private readonly layout: Layout,
    private readonly inode: Inode,
  ) {}

  static async open(device: BlockDevice, layout: Layout, ino: number): Promise<LogFile> {
    const { superblock, blockSize } = layout;
    const { inodesCount, blocksCount } = superblock;
    requireSound(ino <= inodesCount, `its journal is inode ${ino}, of ${inodesCount}`);
    const { block, offset } = layout.inodeLocation(ino);
    const table = await readBytes(device, layout.boffs(block), blockSize);
    const inode = readInode(table.subarray(offset), ino, superblock);
    requireSound(
      inode.links > 0 && kindOf(inode.mode) === 'file' && inode.inlineData === undefined,
      `its journal, inode ${ino}, is not a file with blocks`,
    );
    requireSound(
      inode.size >= blockSize && inode.size <= blocksCount * blockSize,
      `${OWNER} has a size of ${inode.size} bytes`,
    );
    return new LogFile(device, layout, inode);
  }

  /** In blocks. */
  get length(): number {
    return this.layout.boffsBlock(this.inode.size);
  }

  /** Where the file's first `length` blocks are on the device, in the file's order. */
  async runs(length: number): Promise<Run[]> {
    const runs = await new BlockWalk(this, new DataArea(this.layout), length).walk(this.inode);
    let reached = 0;
    for (const [first, count] of [...runs].sort(([a], [b]) => a - b)) {
      requireSound(first >= reached, `${OWNER} names block ${first} twice`);
      reached = first + count;
    }
    return runs;
  }

  /** `block` is the device's. */
  readBlock(block: number): Promise<Uint8Array> {
    return readBytes(this.device, this.layout.boffs(block), this.layout.blockSize);
  }
}
