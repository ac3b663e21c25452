import type { Entry } from './entry.js';

/** Which of several pending entries the disk serves next. `head` is the block that it served last. */
export type Scheduler = (pending: Iterable<Entry>, head: number) => Entry | undefined;

function least(pending: Iterable<Entry>, cost: (entry: Entry) => number): Entry | undefined {
  let best: Entry | undefined;
  for (const entry of pending) if (best === undefined || cost(entry) < cost(best)) best = entry;
  return best;
}

/** `first` is the article's own: the first in the array. `elevator` takes the nearest, and of two the lower. */
export const SCHEDULERS: Readonly<Record<'first' | 'elevator', Scheduler>> = {
  first: (pending) => least(pending, ({ index }) => index),
  elevator: (pending, head) => least(pending, ({ block }) => Math.abs(block - head + 0.25)),
};
