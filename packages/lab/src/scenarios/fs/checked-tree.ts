import {
  expect,
  type InodeBlocks,
  type Inspector,
  LARGE_FILE_BYTES,
  largestSizeOf,
  type RawEntry,
  type RawInode,
  USERS_OFFSET,
} from './inspector.js';
import type { Attributes, PlainInode, Tree } from './model.js';
import { resized, sliceRuns } from './runs.js';
import type { Status } from './status.js';

const TYPE_CODES = { file: 1, directory: 2, symlink: 7 };
const INCOMPAT_FILETYPE = 0x2;

/** What may be in an image that has been replayed, but not in one that was unmounted. */
export interface Allowances {
  /** The inodes on the orphan list. They need no name, and keep their blocks. */
  readonly orphans?: readonly number[];
  /** Whether there may be bytes past the end of a file. */
  readonly hasTails?: boolean;
}

/** All that is under one directory of an image, checked as e2fsck's first four passes would. */
export class CheckedTree implements Tree {
  readonly names: Record<string, number> = {};
  readonly inodes: Record<number, PlainInode> = {};
  readonly attributes: Record<number, Attributes> = {};
  readonly statuses: Record<number, Status> = {};
  readonly blocks: Set<number> = new Set();
  /** For each inode, its link count less the entries that name it. */
  private readonly unexplained = new Map<number, number>();
  /** For each block of attributes, how many inodes name it. */
  private readonly users = new Map<number, number>();

  private constructor(
    private readonly inspector: Inspector,
    private readonly hasTails: boolean,
  ) {}

  /** Throws an `Inconsistency`. */
  static async take(
    inspector: Inspector,
    top: number,
    parent: number,
    { orphans = [], hasTails = false }: Allowances = {},
  ): Promise<CheckedTree> {
    const census = new CheckedTree(inspector, hasTails);
    await census.visit(await inspector.inode(top), parent, '');
    for (const ino of orphans) await census.visitOrphan(await inspector.inode(ino));
    for (const [ino, left] of census.unexplained)
      expect(left === 0, () => `the link count of inode ${ino} is off by ${left}`);
    for (const [block, users] of census.users) {
      const count = (await inspector.block(block)).readUInt32LE(USERS_OFFSET);
      expect(count === users, () => `block ${block} has ${users} users, but counts ${count}`);
      expect(
        await inspector.hasFeature('ext_attr'),
        () => `block ${block} has attributes, but the image lacks ext_attr`,
      );
    }
    return census;
  }

  private countLink(ino: number): void {
    const left = this.unexplained.get(ino);
    if (left !== undefined) this.unexplained.set(ino, left - 1);
  }

  /** True for the first user. */
  private countUser(block: number): boolean {
    const users = this.users.get(block) ?? 0;
    this.users.set(block, users + 1);
    return users === 0;
  }

  /** Gives its blocks, which must have no other owner. */
  private async claim(inode: RawInode): Promise<InodeBlocks> {
    const { ino, attributeBlock } = inode;
    const holdings = await this.inspector.holdings(inode);
    const owned = [...holdings.data.values(), ...holdings.indirect];
    if (attributeBlock > 0 && this.countUser(attributeBlock)) owned.push(attributeBlock);
    this.attributes[ino] = await this.inspector.attributes(inode);
    for (const block of owned) {
      expect(!this.blocks.has(block), () => `block ${block} of inode ${ino} has another owner`);
      this.blocks.add(block);
    }
    return holdings;
  }

  /** It is about to be freed, so only what it owns matters. */
  private async visitOrphan(inode: RawInode): Promise<void> {
    const { ino, kind, links } = inode;
    if (ino in this.inodes) return;
    expect(
      links === 0,
      () => `inode ${ino} is on the orphan list with ${links} links, but has no name`,
    );
    await this.claim(inode);
    this.inodes[ino] = kind === 'directory' ? kind : [];
  }

  private async visit(inode: RawInode, parent: number, path: string): Promise<void> {
    const { inspector, inodes } = this;
    const { ino, kind, size, links, sectors, attributeBlock } = inode;
    const isKnown = ino in inodes;
    expect(
      kind !== undefined && links > 0,
      () => `"${path}" names inode ${ino}, which is not in use`,
    );
    expect(!isKnown || kind !== 'directory', () => `directory ${ino} has two names`);
    if (!isKnown) this.unexplained.set(ino, links);
    this.countLink(ino);
    if (isKnown) return;

    const holdings = await this.claim(inode);
    const count = holdings.data.size + holdings.indirect.length + Number(attributeBlock > 0);
    this.statuses[ino] = inode.status;
    const { layout } = inspector;
    expect(
      layout.boffs(count) === sectors * 512,
      () => `inode ${ino} has ${count} blocks, but counts ${sectors} sectors`,
    );
    expect(
      [...holdings.data.keys()].every((at) => layout.boffs(at) < size),
      () => `inode ${ino} has a block past its size`,
    );
    if (kind === 'file') {
      expect(
        size <= largestSizeOf(layout.blockSize),
        () => `inode ${ino} has a size of ${size}, which its pointers cannot reach`,
      );
      expect(
        size < LARGE_FILE_BYTES || (await inspector.hasFeature('large_file')),
        () => `inode ${ino} has a size of ${size}, but the image lacks large_file`,
      );
      const runs = await inspector.paddedContents(inode, holdings);
      expect(
        this.hasTails || sliceRuns(runs, size, Infinity).every(([byte]) => byte === 0),
        () => `inode ${ino} has old bytes past its size`,
      );
      inodes[ino] = resized(runs, size);
    } else if (kind === 'symlink') {
      inodes[ino] = kind;
    } else {
      inodes[ino] = 'directory';
      expect(layout.boffs(holdings.data.size) === size, () => `directory ${ino} has a hole`);
      const entries: RawEntry[] = [];
      for (const block of holdings.data.values()) entries.push(...(await inspector.entries(block)));
      await this.visitEntries(entries, ino, parent, path);
    }
  }

  private async visitEntries(
    [self, up, ...children]: RawEntry[],
    ino: number,
    parent: number,
    path: string,
  ): Promise<void> {
    const hasDots =
      self?.name === '.' && self.ino === ino && up?.name === '..' && up.ino === parent;
    expect(hasDots, () => `directory ${ino} has a wrong . or ..`);
    this.countLink(ino);
    this.countLink(parent);
    const hasTypes = this.inspector.layout.superblock.featureIncompat & INCOMPAT_FILETYPE;
    for (const entry of children) {
      const name = path === '' ? entry.name : `${path}/${entry.name}`;
      const child = await this.inspector.inode(entry.ino);
      expect(!(name in this.names), () => `"${name}" is listed twice`);
      this.names[name] = entry.ino;
      await this.visit(child, ino, name);
      expect(
        entry.type === (hasTypes ? TYPE_CODES[child.kind ?? 'file'] : 0),
        () => `"${name}" has the type ${entry.type}`,
      );
    }
  }
}
