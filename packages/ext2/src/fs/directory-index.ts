import { type ByteString, MAX_NAME_BYTES, recordBytes } from '../format/entries.js';

const MOST_NEEDED = recordBytes(MAX_NAME_BYTES);

/** Which block of a directory has each name, and which have room. It is kept in memory only. */
export class DirectoryIndex {
  readonly blockOf: Map<ByteString, number> = new Map();
  /** The blocks by their room, in units of four bytes, up to what the longest name needs. */
  private readonly byRoom: (Set<number> | undefined)[] = [];
  private readonly roomOf: number[] = [];

  setRoom(block: number, bytes: number): void {
    const room = Math.min(bytes, MOST_NEEDED) / 4;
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
