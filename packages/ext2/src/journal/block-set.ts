const CHUNK_BLOCKS = 4096;

/** A set of block numbers that mostly come in runs. It may have more than a `Set` can hold. */
export class BlockSet {
  size = 0;
  private readonly chunks = new Map<number, Uint8Array>();

  has(block: number): boolean {
    return this.chunks.get(Math.floor(block / CHUNK_BLOCKS))?.[block % CHUNK_BLOCKS] === 1;
  }

  add(block: number): void {
    const key = Math.floor(block / CHUNK_BLOCKS);
    const chunk = this.chunks.get(key) ?? new Uint8Array(CHUNK_BLOCKS);
    this.chunks.set(key, chunk);
    this.size += 1 - (chunk[block % CHUNK_BLOCKS] as number);
    chunk[block % CHUNK_BLOCKS] = 1;
  }

  /** Whether it was there. */
  delete(block: number): boolean {
    if (!this.has(block)) return false;
    (this.chunks.get(Math.floor(block / CHUNK_BLOCKS)) as Uint8Array)[block % CHUNK_BLOCKS] = 0;
    this.size--;
    return true;
  }
}
