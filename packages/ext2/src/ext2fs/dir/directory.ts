import { allocateBytes, assertHeld, type Mutex, reportAccesses } from '@pagersim/sim';
import type { Entries, EntryTarget } from '../../diskfs/diskfs.js';
import {
  type ByteString,
  type Entry,
  findEntry,
  formatEntries,
  insertEntry,
  listEntries,
  recordBytes,
  removeEntry,
  rewriteEntry,
  roomIn,
} from '../../format/entries.js';
import { DamageError } from '../../format/errors.js';
import { INCOMPAT_FILETYPE } from '../../format/features.js';
import { allowsIndexes } from '../../format/index-blocks.js';
import { entryTypeOf, INDEX_FL } from '../../format/inode.js';
import { DirectoryBlocks, type DirectoryNode } from './blocks.js';
import { insertHashed } from './hash-insert.js';
import { type Found, HashTree, UnusableIndex } from './hash-tree.js';
import { DirectoryIndex } from './name-index.js';

/** A plain directory of up to this many blocks is searched block by block. */
const UNINDEXED_BLOCKS = 2;

/**
 * The entries of a directory, reached through its file pager. Reading them needs the volume's `names`,
 * and changing them needs it exclusively, or else the node's lock.
 */
export class Directory implements Entries {
  private readonly blocks: DirectoryBlocks;
  /** The hashed index on the device, until it is found unusable. */
  private tree: HashTree | undefined;
  /** Of a large directory that has no `tree`. */
  private index: DirectoryIndex | undefined;
  /** Held while `index` is built, so that many lookups at once read the directory once. */
  private indexing: Mutex | undefined = undefined;
  private parentIno = 0;

  constructor(private readonly node: DirectoryNode) {
    const { layout, design } = node.volume;
    // A split syncs the node under `names`. Hurd, which has no such lock, gives the index up.
    const isHashed =
      (node.inode.flags & INDEX_FL) !== 0 && allowsIndexes(layout) && design.namesLock;
    this.blocks = new DirectoryBlocks(node);
    this.tree = isHashed ? new HashTree(this.blocks) : undefined;
    // An addition through the tree would leave an index behind.
    if (isHashed) node.volume.indexCache.forget(node);
    this.index = node.volume.indexCache.of(node);
    reportAccesses(this);
  }

  get blockCount(): number {
    return this.blocks.count;
  }

  /** The inode that `..` names. */
  async parent(): Promise<number> {
    assertHeld(this.node.volume.rt, this.node.volume.names, 'Directory.parent');
    this.parentIno ||= await this.blocks.load(0, (bytes) => findEntry(bytes, '..'));
    return this.parentIno;
  }

  /** `diskfs_lookup_hard`: the inode called `name`, or 0. */
  async lookup(name: ByteString): Promise<number> {
    assertHeld(this.node.volume.rt, this.node.volume.names, 'Directory.lookup');
    return (await this.locate(name))?.ino ?? 0;
  }

  /** The entries of one block, without `.` and `..`. Their names are not checked. */
  async entriesIn(block: number): Promise<Entry[]> {
    assertHeld(this.node.volume.rt, this.node.volume.names, 'Directory.entriesIn');
    const entries = await this.blocks.load(block, listEntries);
    return block > 0 ? entries : entries.filter(({ name }, at) => name !== ['.', '..'][at]);
  }

  async entries(): Promise<Entry[]> {
    assertHeld(this.node.volume.rt, this.node.volume.names, 'Directory.entries');
    const blocks: Entry[][] = [];
    while (blocks.length < this.blockCount) blocks.push(await this.entriesIn(blocks.length));
    return blocks.flat();
  }

  /** `diskfs_dirempty`. */
  async isEmpty(): Promise<boolean> {
    assertHeld(this.node.volume.rt, this.node.volume.names, 'Directory.isEmpty');
    for (let block = 0; block < this.blockCount; block++)
      if ((await this.entriesIn(block)).length > 0) return false;
    return true;
  }

  /** `diskfs_init_dir`. No name leads here yet, so it does not need `names`. */
  initialize(parent: EntryTarget): Promise<void> {
    this.parentIno = parent.ino;
    return this.append([this.entryFor('.', this.node), this.entryFor('..', parent)]);
  }

  /** `diskfs_direnter_hard`. */
  async add(name: ByteString, target: EntryTarget): Promise<void> {
    this.node.assertNamesLocked('Directory.add');
    const { inode } = this.node;
    const entry = this.entryFor(name, target);
    try {
      if (this.tree !== undefined) return await insertHashed(this.tree, entry);
    } catch (error) {
      this.giveUpTree(error);
    }
    // Without the flag, the blocks of an index are those of a plain directory.
    if (inode.flags & INDEX_FL) {
      inode.flags &= ~INDEX_FL;
      await this.node.recordInode();
    }
    const block = await this.blockWithRoom(recordBytes(name.length));
    if (block === undefined) await this.append([entry]);
    else await this.change(block, (bytes) => insertEntry(bytes, entry));
    this.index?.blockOf.set(name, block ?? this.blockCount - 1);
  }

  /** `diskfs_dirrewrite_hard`. */
  async rewrite(name: ByteString, target: EntryTarget): Promise<void> {
    this.node.assertNamesLocked('Directory.rewrite');
    await this.change(await this.blockOf(name), (bytes) =>
      rewriteEntry(bytes, this.entryFor(name, target)),
    );
    if (name === '..') this.parentIno = target.ino;
  }

  /** `diskfs_dirremove_hard`. A hashed index stays true. */
  async remove(name: ByteString): Promise<void> {
    this.node.assertNamesLocked('Directory.remove');
    await this.change(await this.blockOf(name), (bytes) => removeEntry(bytes, name));
    this.index?.blockOf.delete(name);
  }

  private entryFor(name: ByteString, { ino, kind }: EntryTarget): Entry {
    const hasTypes = this.node.volume.layout.superblock.featureIncompat & INCOMPAT_FILETYPE;
    return { name, ino, type: hasTypes ? entryTypeOf(kind) : 0 };
  }

  private giveUpTree(error: unknown): void {
    if (!(error instanceof UnusableIndex)) throw error;
    this.tree = undefined;
  }

  private async locate(name: ByteString): Promise<Found | undefined> {
    if (this.tree === undefined) return this.scan(name);
    if (name === '..') return { block: 0, ino: await this.parent() };
    try {
      return await this.tree.find(name);
    } catch (error) {
      this.giveUpTree(error);
      return this.scan(name);
    }
  }

  private async scan(name: ByteString): Promise<Found | undefined> {
    const index =
      this.index ?? (this.blockCount > UNINDEXED_BLOCKS ? await this.buildIndex() : undefined);
    const first = index === undefined ? 0 : index.blockOf.get(name);
    if (first === undefined) return undefined;
    for (let block = first; block < this.blockCount; block++) {
      const ino = await this.blocks.load(block, (bytes) => findEntry(bytes, name));
      if (ino !== 0) return { block, ino };
    }
    return undefined;
  }

  private async blockOf(name: ByteString): Promise<number> {
    const found = await this.locate(name);
    if (found === undefined) throw new DamageError(`${this.node.name} has lost an entry`);
    return found.block;
  }

  private async blockWithRoom(needed: number): Promise<number | undefined> {
    if (this.index !== undefined) return this.index.blockWithRoom(needed);
    for (let block = 0; block < this.blockCount; block++)
      if ((await this.blocks.load(block, roomIn)) >= needed) return block;
    return undefined;
  }

  private buildIndex(): Promise<DirectoryIndex> {
    this.indexing ??= this.node.volume.rt.mutex(`index of ${this.node.name}`);
    return this.indexing.runExclusive(() => this.index ?? this.readIndex());
  }

  private async readIndex(): Promise<DirectoryIndex> {
    const index = new DirectoryIndex();
    for (let block = 0; block < this.blockCount; block++) {
      await this.blocks.load(block, (bytes) => {
        for (const { name } of listEntries(bytes))
          if (!index.blockOf.has(name)) index.blockOf.set(name, block);
        index.setRoom(block, roomIn(bytes));
      });
    }
    this.index = index;
    this.node.volume.indexCache.keep(this.node, index);
    return index;
  }

  private async append(entries: readonly Entry[]): Promise<void> {
    const bytes = formatEntries(allocateBytes(this.node.volume.layout.blockSize), entries);
    await this.blocks.append(bytes);
    this.index?.setRoom(this.blockCount - 1, roomIn(bytes));
  }

  private change(block: number, change: (bytes: Uint8Array) => void): Promise<void> {
    return this.blocks.change(block, (bytes) => {
      change(bytes);
      this.index?.setRoom(block, roomIn(bytes));
    });
  }
}
