interface Link<Key> {
  readonly key: Key;
  older: Link<Key>;
  newer: Link<Key>;
}

/** Keys in order, each found at once. A `Set` would do, but finding its first takes longer with every deletion. */
export class KeyList<Key> {
  private readonly links = new Map<Key, Link<Key>>();
  /** Joins the two ends. */
  private readonly ends = {} as Link<Key>;

  constructor() {
    this.ends.older = this.ends;
    this.ends.newer = this.ends;
  }

  get size(): number {
    return this.links.size;
  }

  /** Adds `key` as the newest, or moves it there. */
  push(key: Key): void {
    const { ends } = this;
    let link = this.links.get(key);
    if (link === undefined) {
      link = { key, older: ends, newer: ends };
      this.links.set(key, link);
    } else {
      unlink(link);
    }
    link.older = ends.older;
    link.newer = ends;
    ends.older.newer = link;
    ends.older = link;
  }

  delete(key: Key): boolean {
    const link = this.links.get(key);
    if (link !== undefined) unlink(link);
    return this.links.delete(key);
  }

  /** Takes the oldest out. There must be one. */
  shift(): Key {
    const { key } = this.ends.newer;
    this.delete(key);
    return key;
  }

  /** The oldest that `accept` takes. */
  find(accept: (key: Key) => boolean): Key | undefined {
    for (let link = this.ends.newer; link !== this.ends; link = link.newer)
      if (accept(link.key)) return link.key;
    return undefined;
  }
}

function unlink<Key>({ older, newer }: Link<Key>): void {
  older.newer = newer;
  newer.older = older;
}
