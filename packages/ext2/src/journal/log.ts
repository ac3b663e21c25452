import { type BlockDevice, readBytes, writeBytes } from '@pagersim/sdhw';
import { COMPAT_HAS_JOURNAL } from '../format/features.js';
import type { Layout } from '../format/layout.js';
import type { Run } from '../runs.js';
import { LogFile } from './log-file.js';
import { encodeLogSuperblock, type LogSuperblock, parseLogSuperblock } from './log-superblock.js';
import { type EncodedTransaction, Records } from './records.js';

/** A JBD2 journal on its device: a superblock, and a ring of blocks. An index counts from the superblock. */
export class Log {
  /** The ring is the blocks from `first` to `end - 1`. */
  readonly first: number;
  readonly end: number;
  /** `s_sequence`, when it was opened. */
  readonly sequence: number;
  readonly records: Records;

  private constructor(
    private readonly device: BlockDevice,
    /** As it was when it was opened. */
    readonly superblock: LogSuperblock,
    /** The device's blocks, in the journal's order. */
    private readonly runs: readonly Run[],
  ) {
    this.first = superblock.first;
    this.end = superblock.end;
    this.sequence = superblock.sequence;
    this.records = new Records(superblock);
  }

  /** Undefined if the image has no journal, or an external one. Throws an `ImageError`. */
  static async open(device: BlockDevice, layout: Layout): Promise<Log | undefined> {
    const { featureCompat, journalInode, uuid } = layout.superblock;
    if (!(featureCompat & COMPAT_HAS_JOURNAL) || !journalInode) return undefined;
    const file = await LogFile.open(device, layout, journalInode);
    const [[home]] = (await file.runs(1)) as [Run];
    const superblock = parseLogSuperblock(await file.readBlock(home), file.length, uuid);
    return new Log(device, superblock, await file.runs(superblock.length));
  }

  /** How many blocks of the log such a transaction takes, with its commit block. */
  lengthOf(blocks: number, revokes: number): number {
    return this.records.lengthOf(blocks, revokes);
  }

  /** `tid` is taken modulo 2^32. `body` shares the arrays of `blocks` that need no escape, and changes none. */
  encode(
    tid: number,
    blocks: ReadonlyMap<number, Uint8Array>,
    revoked: readonly number[],
  ): EncodedTransaction {
    return this.records.encode(tid >>> 0, blocks, revoked);
  }

  /** Wraps at `end`. Blocks that are adjacent on the device go in one write. */
  async write(index: number, blocks: readonly Uint8Array[]): Promise<void> {
    let done = 0;
    for (const [first, count] of this.ringRuns(index, blocks.length)) {
      const bytes = Buffer.concat(blocks.slice(done, done + count));
      await writeBytes(this.device, first * this.superblock.blockSize, bytes);
      done += count;
    }
  }

  /** Wraps at `end`. */
  async read(index: number, count: number): Promise<Uint8Array[]> {
    const { blockSize } = this.superblock;
    const blocks: Uint8Array[] = [];
    for (const [first, length] of this.ringRuns(index, count)) {
      const bytes = await readBytes(this.device, first * blockSize, length * blockSize);
      for (let at = 0; at < bytes.length; at += blockSize)
        blocks.push(bytes.subarray(at, at + blockSize));
    }
    return blocks;
  }

  /** The first block of fast commits, if the journal has an area for them. One block lies unused before it. */
  async readFastCommitHead(): Promise<Uint8Array | undefined> {
    const { blockSize, length } = this.superblock;
    if (this.end + 1 >= length) return undefined;
    return readBytes(this.device, this.runFrom(this.end + 1)[0] * blockSize, blockSize);
  }

  /** A `start` of 0 says that the log is empty. It also sets the feature of revoke records. */
  writeSuperblock(sequence: number, start: number): Promise<void> {
    const bytes = encodeLogSuperblock(this.superblock, sequence, start);
    return writeBytes(this.device, this.runFrom(0)[0] * bytes.length, bytes);
  }

  /** Whether that block of the device is one of the journal's. */
  occupies(block: number): boolean {
    return this.runs.some(([first, count]) => block >= first && block < first + count);
  }

  /** The index in the ring that one at or past `end` stands for. */
  wrap(index: number): number {
    return this.first + ((index - this.first) % (this.end - this.first));
  }

  private *ringRuns(index: number, count: number): Generator<Run> {
    if (index < this.first || count > this.end - this.first)
      throw new RangeError(`${count} blocks from block ${index} do not fit the log`);
    for (let done = 0; done < count; ) {
      const at = this.wrap(index + done);
      const [first, adjacent] = this.runFrom(at);
      const length = Math.min(adjacent, this.end - at, count - done);
      yield [first, length];
      done += length;
    }
  }

  /** The device's block for `index`, and how many of the journal's are adjacent from there on. */
  private runFrom(index: number): Run {
    let skipped = index;
    for (const [first, count] of this.runs) {
      if (skipped < count) return [first + skipped, count - skipped];
      skipped -= count;
    }
    throw new RangeError(`the journal has no block ${index}`);
  }
}
