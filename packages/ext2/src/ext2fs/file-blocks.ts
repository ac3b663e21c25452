// From a file's blocks to the device's: finding, allocating and freeing them.
//
// * Reading the pointers needs the node's allocation lock, and changing them needs it exclusively, until
//   the node is erased.
// * With `orderedPointers`, freeing goes from the top down: first the pointers are cleared, on the device
//   too, then the blocks are released. Otherwise it goes from the leaves up, as in Hurd, and only pokes.

import { SECTOR_BYTES } from '@pagersim/sdhw';
import { IoError, reportAccesses, requireShape } from '@pagersim/sim';
import { FsError } from '../diskfs/errors.js';
import { setUsersOfBlock, usersOfBlock } from '../format/attributes.js';
import { DamageError } from '../format/errors.js';
import { DIRECT_BLOCKS, EXTENTS_FL, hasBlocks, MAX_SECTORS } from '../format/inode.js';
import { viewOf } from '../format/superblock.js';
import { addRun, type Run, runsOf } from '../runs.js';
import type { BlockMap, Node, Prepare, Volume } from './ext2fs.js';
import { ExtentMap } from './extent-map.js';
import { Preallocation } from './prealloc.js';

/** Stands for the inode, where the number of the indirect block that holds a pointer is expected. */
const IN_INODE = -1;

/** What one pointer leads to: a data block at depth 0, or else a tree of indirect blocks. */
export interface Subtree {
  /** Where the pointer is: an indirect block or `IN_INODE`, and its place there. */
  readonly holder: number;
  readonly index: number;
  readonly depth: number;
  /** The first block of the file that it covers. */
  readonly base: number;
}

/** Pointers that have been cleared in `holder`, all of one depth. */
interface Cut {
  readonly holder: number;
  readonly depth: number;
  readonly blocks: readonly number[];
}

declare module './ext2fs.js' {
  interface PartClasses {
    readonly fileBlocks: typeof FileBlocks;
  }
}

/** All the blocks of a node: `ext2_getblk`, and the freeing that `diskfs_truncate` does. */
export class FileBlocks implements BlockMap {
  protected readonly volume: Volume;
  /** Pointers in an indirect block. */
  protected readonly fanOut: number;
  /** The indirect block that was last found to point at data, and the first block that it covers. */
  protected leaf: { readonly block: number; readonly base: number } | undefined = undefined;
  private goal = 0;
  /** Stands in for the pointers of an inode with extents, which is only read. */
  private extents: ExtentMap | undefined;
  private readonly preallocation: Preallocation | undefined;

  constructor(protected readonly node: Node) {
    this.volume = requireShape('a node', node, 'volume').volume;
    this.fanOut = this.volume.layout.blockSize / 4;
    this.extents = node.inode.flags & EXTENTS_FL ? new ExtentMap(node) : undefined;
    const preallocates = this.volume.design.preallocation && node.kind === 'file';
    this.preallocation = preallocates ? new Preallocation(node) : undefined;
    reportAccesses(this, { except: ['fanOut', 'extents', 'preallocation'] });
  }

  /** @internal It needs no lock. */
  discardPrealloc(): Promise<void> | undefined {
    return this.preallocation?.discard();
  }

  /** @internal The inode has been read anew. */
  forgetPointers(): void {
    this.leaf = undefined;
    this.extents = this.node.inode.flags & EXTENTS_FL ? new ExtentMap(this.node) : undefined;
  }

  /** The device's block for each of the file's, or 0 for a hole. */
  async find(first: number, count: number): Promise<number[]> {
    this.node.assertAllocLock('read', 'FileBlocks.find');
    if (this.extents !== undefined) return this.extents.find(first, count);
    let blocks: number[] = [];
    while (blocks.length < count) {
      const logical = first + blocks.length;
      const holder = this.knownHolder(logical) ?? (await this.descend(logical, false));
      const [index, span] = this.leafSpan(logical, count - blocks.length);
      blocks = blocks.concat(
        holder === 0 ? new Array<number>(span).fill(0) : await this.pointers(holder, index, span),
      );
    }
    return blocks;
  }

  /** Fills the holes among these blocks, in order. Needs the lock exclusively. */
  async allocate(first: number, count: number, prepare: Prepare): Promise<void> {
    this.node.assertAllocLock('write', 'FileBlocks.allocate');
    for (let logical = first; logical < first + count; ) {
      const holder = this.knownHolder(logical) ?? (await this.descend(logical, true));
      const [index, span] = this.leafSpan(logical, first + count - logical);
      const blocks = await this.pointers(holder, index, span);
      for (let at = blocks.indexOf(0); at >= 0; at = blocks.indexOf(0, at)) {
        let holes = 1;
        while (blocks[at + holes] === 0) holes++;
        const [place, from] = [index + at, logical + at];
        at += await this.holding(holder, async () => {
          const [block, got] = await this.newBlocks(holes);
          await prepare(from, block, got);
          await this.point(holder, place, block, got);
          return got;
        });
      }
      logical += span;
    }
  }

  /** The runs of the file's blocks below `end` that are not holes, in order. */
  async allocatedRuns(end: number): Promise<[first: number, count: number][]> {
    this.node.assertAllocLock('read', 'FileBlocks.allocatedRuns');
    if (this.extents !== undefined) return this.extents.writtenRuns(end);
    const runs: [number, number][] = [];
    let budget = this.volume.layout.superblock.blocksCount;
    const visit = async (blocks: number[], base: number, depth: number): Promise<void> => {
      for (const [at, block] of blocks.entries()) {
        const logical = base + at * this.fanOut ** depth;
        if (block === 0 || logical >= end) continue;
        if (--budget < 0) throw new DamageError(`${this.node.name} has more blocks than the image`);
        if (depth > 0) await visit(await this.pointers(block, 0, this.fanOut), logical, depth - 1);
        else addRun(runs, logical, 1);
      }
    };
    await visit(await this.pointers(IN_INODE, 0, DIRECT_BLOCKS), 0, 0);
    for (const { index, base, depth } of this.trees())
      if (base < end) await visit(await this.pointers(IN_INODE, index, 1), base, depth);
    return runs;
  }

  /** The single, double and triple indirect tree. */
  protected trees(): Subtree[] {
    let base = DIRECT_BLOCKS;
    return [1, 2, 3].map((depth) => {
      const tree = { holder: IN_INODE, index: DIRECT_BLOCKS + depth - 1, depth, base };
      base += this.fanOut ** depth;
      return tree;
    });
  }

  /** Reads and checks adjacent pointers. */
  protected pointers(holder: number, index: number, count: number): Promise<number[]> | number[] {
    this.node.assertAllocLock('read', 'FileBlocks.pointers');
    const { node, volume } = this;
    const { dataArea } = volume;
    const checked = (block: number): number => block && dataArea.require(block, node.name);
    if (holder === IN_INODE) return node.inode.pointers.slice(index, index + count).map(checked);
    return volume.blocks.read(holder, (bytes) => {
      const view = viewOf(bytes);
      const blocks: number[] = [];
      for (let at = index; at < index + count; at++)
        blocks.push(checked(view.getUint32(4 * at, true)));
      return blocks;
    });
  }

  /** Points `count` adjacent pointers at the blocks from `first` on; or, if that is 0, at none. */
  protected async point(
    holder: number,
    index: number,
    first: number,
    count: number,
  ): Promise<void> {
    this.node.assertAllocLock('write', 'FileBlocks.point');
    const { node } = this;
    if (holder === IN_INODE) {
      for (let at = 0; at < count; at++) node.inode.pointers[index + at] = first && first + at;
      node.touch();
      return first === 0 ? undefined : node.update();
    }
    const change = (bytes: Uint8Array): void => {
      const view = viewOf(bytes);
      for (let at = 0; at < count; at++)
        view.setUint32(4 * (index + at), first && first + at, true);
    };
    await this.volume.blocks.change(holder, change, node.disk);
  }

  /** Adds `blocks` to what the inode owns. */
  protected account(blocks: number): void {
    this.node.assertAllocLock('write', 'FileBlocks.account');
    const { inode } = this.node;
    inode.sectors = Math.max(0, inode.sectors + this.volume.layout.boffs(blocks) / SECTOR_BYTES);
    this.node.touch();
  }

  /** With `orderedPointers` its zeros reach the device before a pointer to it can, or e2fsck would follow old bytes after a crash. */
  protected async newIndirect(): Promise<number> {
    this.node.assertAllocLock('write', 'FileBlocks.newIndirect');
    const { blocks, design } = this.volume;
    const [block] = await this.newBlocks(1);
    await blocks.change(block, (bytes) => void bytes.fill(0), this.node.disk);
    if (design.orderedPointers && this.volume.journal === undefined) await blocks.sync(block);
    return block;
  }

  private holding<T>(holder: number, body: () => Promise<T>): Promise<T> {
    return holder === IN_INODE ? body() : this.volume.blocks.holding(holder, body);
  }

  private async newBlocks(wanted: number): Promise<[first: number, count: number]> {
    const { layout, allocator, design } = this.volume;
    const { ino, inode } = this.node;
    if (inode.sectors + layout.boffs(wanted) / SECTOR_BYTES > MAX_SECTORS)
      throw new FsError('EFBIG');
    this.goal ||= layout.groupExtent(layout.groupOfInode(ino))[0];
    const [first, count] = this.preallocation
      ? [await this.preallocation.take(this.goal), 1]
      : await allocator.allocateBlocks(ino, this.goal, wanted);
    this.goal = first + count;
    this.account(count);
    if (design.eagerUpdates) this.node.stamp('content');
    return [first, count];
  }

  private leafIndex(logical: number): number {
    return logical < DIRECT_BLOCKS ? logical : (logical - DIRECT_BLOCKS) % this.fanOut;
  }

  /** Where `logical` is among the pointers of its holder, and how many of `count` blocks are there too. */
  private leafSpan(logical: number, count: number): [index: number, span: number] {
    const index = this.leafIndex(logical);
    return [
      index,
      Math.min(count, (logical < DIRECT_BLOCKS ? DIRECT_BLOCKS : this.fanOut) - index),
    ];
  }

  private knownHolder(logical: number): number | undefined {
    if (logical < DIRECT_BLOCKS) return IN_INODE;
    return this.leaf?.base === logical - this.leafIndex(logical) ? this.leaf.block : undefined;
  }

  /** The indirect block that points at `logical`. Unless `create`, 0 if there is none. */
  private async descend(logical: number, create: boolean): Promise<number> {
    if (this.volume.layout.boffs(logical) >= this.volume.maxFileSize)
      throw new IoError('EIO', `no pointer of ${this.node.name} reaches its block ${logical}`);
    let { holder, index, depth, base } = this.trees().findLast(
      (it) => it.base <= logical,
    ) as Subtree;
    for (; depth > 0; depth--) {
      let [block = 0] = await this.pointers(holder, index, 1);
      if (block === 0) {
        if (!create) return 0;
        block = await this.addIndirect(holder, index);
      }
      holder = block;
      index = Math.floor((logical - base) / this.fanOut ** (depth - 1)) % this.fanOut;
    }
    this.leaf = { block: holder, base: logical - index };
    return holder;
  }

  private addIndirect(holder: number, index: number): Promise<number> {
    return this.holding(holder, async () => {
      const block = await this.newIndirect();
      await this.point(holder, index, block, 1);
      return block;
    });
  }

  // Blocks are freed.

  /** Frees the file's blocks from `keep` on, and records the inode. Needs the allocation lock exclusively, except in `freeAll`. */
  async truncate(keep: number): Promise<void> {
    this.node.assertAllocLock('write', 'FileBlocks.truncate');
    const { node, volume } = this;
    const cuts: Cut[] = [];
    this.leaf = undefined;
    if (!volume.design.orderedPointers) return this.freeFromLeaves(keep);
    await this.cut(cuts, IN_INODE, keep, DIRECT_BLOCKS, 0);
    for (const tree of this.trees()) await this.trim(cuts, tree, this.firstToFree(tree, keep));
    if (cuts.length === 0) return;
    await node.recordInode();
    // After a crash, e2fsck would take the next owner's data for pointers, and mend it.
    const holders = new Set(cuts.filter(({ depth }) => depth > 0).map(({ holder }) => holder));
    for (const holder of holders)
      await volume.blocks.sync(holder === IN_INODE ? node.location.block : holder);
    for (const { blocks, depth } of cuts) await this.free(blocks, depth);
  }

  /** Frees all that a node without links owns. Its pager must be closed. */
  async freeAll(): Promise<void> {
    const { node, volume } = this;
    const { inode } = node;
    const { attributeBlock, translator } = inode;
    const hadBlocks = hasBlocks(inode);
    Object.assign(inode, { size: 0, attributeBlock: 0, translator: 0 });
    await this.discardPrealloc();
    if (hadBlocks) await this.truncate(0);
    if (attributeBlock + translator > 0) {
      await node.recordInode();
      if (volume.design.orderedXattrs) await volume.blocks.sync(node.location.block);
      await this.dropAttributeBlocks(attributeBlock, translator);
    }
    inode.sectors = 0;
  }

  /**
   * @internal Gives up a block of attributes and one of a translator, which the inode on the device no longer
   * names. Either may be 0. Inodes with the same attributes share a block, which goes with the last of them.
   */
  async dropAttributeBlocks(attributes: number, translator: number): Promise<void> {
    const { blocks, dataArea, design } = this.volume;
    const owner = this.node.name;
    if (translator > 0) await this.freeMetadata(dataArea.require(translator, owner), 'translator');
    if (attributes === 0) return;
    dataArea.require(attributes, owner);
    // Hurd does not poke a block that it frees, so no pokel need keep its slot.
    const isLastUser =
      !design.orderedXattrs &&
      (await blocks.read(attributes, (bytes) => usersOfBlock(bytes, attributes, owner))) === 1;
    if (isLastUser) return this.freeMetadata(attributes, 'attributes');
    const left = await blocks.change(attributes, (bytes) => {
      const users = usersOfBlock(bytes, attributes, owner);
      setUsersOfBlock(bytes, users - 1);
      return users - 1;
    });
    if (left === 0) await this.freeMetadata(attributes, 'attributes');
    else this.account(-1);
  }

  /**
   * A block that the disk cache may hold. A dirty page left there would be written over its next owner.
   * As in Hurd, an indirect block is flushed while referenced, and the others by `flushGlobalPtr` alone.
   */
  protected async freeMetadata(
    block: number,
    use: 'indirect' | 'attributes' | 'translator' = 'indirect',
  ): Promise<void> {
    this.node.assertAllocLock('write', 'FileBlocks.freeMetadata');
    const { blocks } = this.volume;
    await (use === 'indirect' ? blocks.discardReferenced(block) : blocks.discard(block));
    await this.release(block, 1);
  }

  protected async release(first: number, count: number): Promise<void> {
    this.node.assertAllocLock('write', 'FileBlocks.release');
    await this.volume.allocator.releaseBlocks(this.node.ino, first, count);
    this.account(-count);
  }

  /** Hurd counts the blocks that it is to keep of a tree, and takes that for the number of entries to keep of its top. */
  private firstToFree({ base, depth }: Subtree, keep: number): number {
    if (this.volume.design.truncateScalesIndex || keep <= base) return keep;
    return base + (keep - base) * this.fanOut ** (depth - 1);
  }

  /** A pointer is cleared as its block joins a run, and a run is freed when the next block is not adjacent. */
  private async freeFromLeaves(keep: number): Promise<void> {
    const run: Run = [0, 0];
    for (let index = keep; index < DIRECT_BLOCKS; index++)
      await this.prune({ holder: IN_INODE, index, depth: 0, base: index }, keep, run);
    for (const tree of this.trees()) await this.prune(tree, this.firstToFree(tree, keep), run);
    if (run[1] > 0) await this.release(...run);
  }

  /** `trunc_indirect`. It holds a reference for each level. */
  private async prune(tree: Subtree, keep: number, run: Run): Promise<void> {
    const { holder, index, depth, base } = tree;
    const { blocks } = this.volume;
    if (keep >= base + this.fanOut ** depth) return;
    const [block = 0] = await this.pointers(holder, index, 1);
    if (block === 0) return;
    if (depth === 0) {
      await this.clearUnpoked(holder, index);
      if (run[0] + run[1] !== block) {
        if (run[1] > 0) await this.release(...run);
        [run[0], run[1]] = [block, 0];
      }
      run[1]++;
      return;
    }
    await blocks.holding(block, async () => {
      const span = this.fanOut ** (depth - 1);
      const children = await this.pointers(block, 0, this.fanOut);
      const first = Math.max(0, Math.floor((keep - base) / span));
      for (let at = first; at < this.fanOut; at++) {
        const child = { holder: block, index: at, depth: depth - 1, base: base + at * span };
        if (children[at] !== 0) await this.prune(child, keep, run);
      }
      if (keep <= base) {
        await this.clearUnpoked(holder, index);
        await this.freeMetadata(block);
      } else if (children.some((child, at) => child !== 0 && base + at * span >= keep)) {
        await blocks.change(block, () => undefined, this.node.disk);
      }
    });
  }

  private clearUnpoked(holder: number, index: number): Promise<void> {
    if (holder === IN_INODE) return this.point(holder, index, 0, 1);
    return this.volume.blocks.modify(holder, (bytes) => viewOf(bytes).setUint32(4 * index, 0));
  }

  /** Cuts what `tree` has from `keep` on. */
  private async trim(cuts: Cut[], tree: Subtree, keep: number): Promise<void> {
    const { holder, index, depth, base } = tree;
    if (keep <= base) return this.cut(cuts, holder, index, index + 1, depth);
    if (keep >= base + this.fanOut ** depth) return;
    const [block = 0] = await this.pointers(holder, index, 1);
    if (block === 0) return;
    const span = this.fanOut ** (depth - 1);
    const last = Math.ceil((keep - base) / span) - 1;
    await this.cut(cuts, block, last + 1, this.fanOut, depth - 1);
    await this.trim(
      cuts,
      { holder: block, index: last, depth: depth - 1, base: base + last * span },
      keep,
    );
    const kept = await this.pointers(block, 0, last + 1);
    if (kept.every((pointer) => pointer === 0))
      await this.cut(cuts, holder, index, index + 1, depth);
  }

  private async cut(
    cuts: Cut[],
    holder: number,
    from: number,
    to: number,
    depth: number,
  ): Promise<void> {
    if (from >= to) return;
    const blocks = await this.pointers(holder, from, to - from);
    if (blocks.every((block) => block === 0)) return;
    await this.point(holder, from, 0, to - from);
    cuts.push({ holder, depth, blocks });
  }

  private async free(pointers: readonly number[], depth: number): Promise<void> {
    const blocks = pointers.filter((block) => block !== 0);
    if (depth === 0) {
      for (const [first, count] of runsOf(blocks)) await this.release(first, count);
      return;
    }
    for (const block of blocks) {
      await this.free(await this.pointers(block, 0, this.fanOut), depth - 1);
      await this.freeMetadata(block);
    }
  }
}
