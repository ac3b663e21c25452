const CAPACITY = 2048;
const HASH_RANGE = 2 ** 30;

/** The state of a `DistinctCounter`, as a shard's report holds it. */
export interface Sample {
  /** `hashes` has every hash seen that is below 2^(30 - level). */
  readonly level: number;
  readonly hashes: readonly number[];
}

/**
 * Counts distinct schedules in bounded memory: exactly up to 2,048, and beyond by a sample of their
 * hashes, to within a few percent. The result does not depend on how the runs were ordered or shared out.
 */
export class DistinctCounter {
  private level = 0;
  private hashes = new Set<number>();

  get isExact(): boolean {
    return this.level === 0;
  }

  get count(): number {
    return this.hashes.size * 2 ** this.level;
  }

  add(hash: number): void {
    if (hash >= HASH_RANGE >> this.level) return;
    this.hashes.add(hash);
    while (this.hashes.size > CAPACITY) this.thin(this.level + 1);
  }

  addSample({ level, hashes }: Sample): void {
    if (level > this.level) this.thin(level);
    for (const hash of hashes) this.add(hash);
  }

  sample(): Sample {
    return { level: this.level, hashes: [...this.hashes].sort((a, b) => a - b) };
  }

  private thin(level: number): void {
    this.level = level;
    this.hashes = new Set([...this.hashes].filter((hash) => hash < HASH_RANGE >> level));
  }
}
