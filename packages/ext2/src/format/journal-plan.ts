// The journal of a new file system: its size, and the tree of pointers over its blocks.

import { SECTOR_BYTES } from '@pagersim/sdhw';
import { InputError, requireInteger } from '@pagersim/sim';
import { wordBytes } from './checksums.js';
import { blankInode, DIRECT_BLOCKS, type Inode, KINDS } from './inode.js';

/** e2fsck accepts no smaller inode, so a shorter log leaves the rest of these blocks unused. */
const MIN_FILE_BLOCKS = 1024;
const MIN_LENGTH = 16;
/** From there on a file needs a feature, which a journal should not. */
const MAX_BYTES = 2 ** 31 - 1;
/** What mke2fs gives to a file system of fewer than so many blocks. */
const USUAL_LENGTHS: readonly [below: number, length: number][] = [
  [2 ** 15, 1024],
  [2 ** 18, 4096],
  [2 ** 19, 8192],
  [2 ** 22, 16384],
  [2 ** 23, 32768],
  [2 ** 24, 65536],
  [2 ** 25, 131072],
  [2 ** 32, 262144],
];

export class JournalPlan {
  /** `s_maxlen`. */
  readonly length: number;
  readonly fileBlocks: number;
  readonly indirectBlocks: number;

  constructor(
    request: true | number,
    private readonly blockSize: number,
    blocksCount: number,
  ) {
    const most = Math.floor(MAX_BYTES / blockSize);
    if (request === true && blocksCount < 2 * MIN_FILE_BLOCKS)
      throw new InputError(
        `no room for a journal: that takes a file system of ${2 * MIN_FILE_BLOCKS} blocks, and this has ${blocksCount} of ${blockSize} bytes`,
      );
    const usual = USUAL_LENGTHS.find(([below]) => blocksCount < below)?.[1] ?? most;
    this.length =
      request === true
        ? Math.min(usual, most)
        : requireInteger("the journal's blocks", request, MIN_LENGTH, most);
    this.fileBlocks = Math.max(this.length, MIN_FILE_BLOCKS);
    let count = 0;
    this.pointersOver(
      () => 0,
      () => count++,
    );
    this.indirectBlocks = count;
  }

  /** `blocks` are all that it owns: the indirect ones first, so that they do not break up the log. */
  build(
    blocks: readonly number[],
    inodeSize: number,
    now: bigint,
  ): { inode: Inode; indirect: Map<number, Uint8Array> } {
    const indirect = new Map<number, Uint8Array>();
    const inode = blankInode(inodeSize, KINDS.file | 0o600, now);
    inode.links = 1;
    inode.size = this.fileBlocks * this.blockSize;
    inode.sectors = (blocks.length * this.blockSize) / SECTOR_BYTES;
    inode.pointers = this.pointersOver(
      (index) => blocks[this.indirectBlocks + index] as number,
      (pointers) => {
        const block = blocks[indirect.size] as number;
        indirect.set(block, Buffer.concat([wordBytes(...pointers)], this.blockSize));
        return block;
      },
    );
    return { inode, indirect };
  }

  /** The inode's pointers. `store` is given those of each indirect block, and says where that is. */
  private pointersOver(
    blockAt: (index: number) => number,
    store: (pointers: number[]) => number,
  ): number[] {
    let reached = 0;
    const next = (depth: number): number => {
      if (reached === this.fileBlocks) return 0;
      if (depth === 0) return blockAt(reached++);
      return store(Array.from({ length: this.blockSize / 4 }, () => next(depth - 1)));
    };
    return [...new Array<number>(DIRECT_BLOCKS).fill(0), 1, 2, 3].map(next);
  }
}
