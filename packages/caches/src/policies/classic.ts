// The five policies of van Luik's thesis, and CLOCK.

import { KeyList } from './key-list.js';
import type { Policy, PolicyContext } from './policy.js';

function ignore(): void {
  // A hit changes nothing.
}

export function lru<Key>(): Policy<Key> {
  const used = new KeyList<Key>();
  return {
    admit: (key) => used.push(key),
    touch: (key) => used.push(key),
    evict: () => used.shift(),
  };
}

export function fifo<Key>(): Policy<Key> {
  return { ...lru<Key>(), touch: ignore };
}

export function lifo<Key>(): Policy<Key> {
  const stack: Key[] = [];
  return { admit: (key) => void stack.push(key), touch: ignore, evict: () => stack.pop() as Key };
}

export function random<Key>(context: PolicyContext): Policy<Key> {
  const keys: Key[] = [];
  return {
    admit: (key) => void keys.push(key),
    touch: ignore,
    evict(): Key {
      const at = context.choose(keys.length);
      const victim = keys[at] as Key;
      keys[at] = keys.at(-1) as Key;
      keys.pop();
      return victim;
    },
  };
}

/** A count ends with its eviction. Among equals, the one that has been unused longest goes. */
export function lfu<Key>(): Policy<Key> {
  const counts = new Map<Key, number>();
  const byCount = new Map<number, KeyList<Key>>();
  const enter = (key: Key, count: number): void => {
    counts.set(key, count);
    if (!byCount.has(count)) byCount.set(count, new KeyList());
    byCount.get(count)?.push(key);
  };
  const tidy = (count: number): void => {
    if (byCount.get(count)?.size === 0) byCount.delete(count);
  };
  return {
    admit: (key) => enter(key, 1),
    touch(key: Key): void {
      const count = counts.get(key) as number;
      byCount.get(count)?.delete(key);
      tidy(count);
      enter(key, count + 1);
    },
    evict(): Key {
      let least = byCount.has(1) ? 1 : Infinity;
      if (least > 1) for (const count of byCount.keys()) least = Math.min(least, count);
      const victim = (byCount.get(least) as KeyList<Key>).shift();
      tidy(least);
      counts.delete(victim);
      return victim;
    },
  };
}

/** FIFO with a second chance for a block that has had a hit. */
export function clock<Key>(): Policy<Key> {
  const ring = new KeyList<Key>();
  const referenced = new Set<Key>();
  return {
    admit: (key) => ring.push(key),
    touch: (key) => void referenced.add(key),
    evict(): Key {
      for (;;) {
        const key = ring.shift();
        if (!referenced.delete(key)) return key;
        ring.push(key);
      }
    },
  };
}
