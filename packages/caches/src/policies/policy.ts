/** Decides which block leaves a full cache. A missed block is always admitted. */
export interface Policy<Key> {
  /** A miss has brought `key` in. */
  admit(key: Key): void;
  /** A hit. */
  touch(key: Key): void;
  /** Chooses one of the admitted keys, of which there is at least one, and forgets it. */
  evict(): Key;
}

/** What a policy may know of its cache. */
export interface PolicyContext {
  /** In blocks. */
  readonly capacity: number;
  /** A whole number below `count`. */
  choose(count: number): number;
}

/** Makes the policy of one cache. */
export type PolicyFactory = <Key>(context: PolicyContext) => Policy<Key>;

/** Counts the misses of a cache that holds keys and no data. */
export class MissCounter<Key> {
  misses = 0;
  private readonly resident = new Set<Key>();

  constructor(
    private readonly policy: Policy<Key>,
    private readonly capacity: number,
  ) {}

  request(key: Key): void {
    const { resident, policy } = this;
    if (resident.has(key)) return policy.touch(key);
    this.misses++;
    if (resident.size === this.capacity) resident.delete(policy.evict());
    resident.add(key);
    policy.admit(key);
  }
}
