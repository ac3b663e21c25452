import { reportAccesses } from '@pagersim/sim';
import type { Node } from '../../diskfs/node.js';
import { type ByteString, MAX_NAME_BYTES, recordBytes } from '../../format/entries.js';

const MAX_NEEDED = recordBytes(MAX_NAME_BYTES);

/** Which block of a directory has each name, and which have room. It is kept in memory only. */
export class DirectoryIndex {
  readonly blockOf: Map<ByteString, number> = new Map();
  /** The blocks by their room, in units of four bytes, up to what the longest name needs. */
  private readonly byRoom: (Set<number> | undefined)[] = [];
  private readonly roomOf: number[] = [];

  setRoom(block: number, bytes: number): void {
    const room = Math.min(bytes, MAX_NEEDED) / 4;
    this.byRoom[this.roomOf[block] ?? room]?.delete(block);
    this.roomOf[block] = room;
    this.byRoom[room] ??= new Set();
    this.byRoom[room].add(block);
  }

  blockWithRoom(bytes: number): number | undefined {
    for (let room = bytes / 4; room < this.byRoom.length; room++)
      for (const block of this.byRoom[room] ?? []) return block;
    return undefined;
  }
}

const MAX_KEPT = 4;
/** A smaller directory is indexed anew in a moment. */
const MIN_BLOCKS = 16;

const isLarge = ({ kind, inode, volume }: Node): boolean =>
  kind === 'directory' && inode.size >= volume.layout.boffs(MIN_BLOCKS);

/**
 * The indexes of the large directories that were used last. They outlive their nodes, or each lookup
 * after an eviction would read the whole directory. A node changes its index in place.
 */
export class IndexCache {
  /** By inode, oldest first. */
  private readonly indexes = new Map<number, DirectoryIndex>();

  constructor() {
    reportAccesses(this);
  }

  of(node: Node): DirectoryIndex | undefined {
    const index = isLarge(node) ? this.indexes.get(node.ino) : undefined;
    if (index !== undefined) this.keep(node, index);
    return index;
  }

  keep(node: Node, index: DirectoryIndex): void {
    if (!isLarge(node)) return;
    this.forget(node);
    this.indexes.set(node.ino, index);
    if (this.indexes.size > MAX_KEPT) this.indexes.delete([...this.indexes.keys()][0] as number);
  }

  clear(): void {
    this.indexes.clear();
  }

  forget(node: Node): void {
    if (isLarge(node)) this.indexes.delete(node.ino);
  }
}
