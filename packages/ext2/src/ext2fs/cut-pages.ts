// What a truncate does with the pages that it cuts off, so that clients' mappings stay right.
//
// A private mapping reads the file's pages until one of them is stored to. So each page that is to go
// gets a store first, which makes the kernel copy it. Then the pages are taken out of the kernel.

import type { Pager } from '@pagersim/pager';
import { isIoError } from '@pagersim/sim';
import type { Node } from '../diskfs/node.js';
import type { Run } from '../runs.js';

/** Whether new private mappings may be delayed copies. Hurd turns them off for the length of a truncate. */
export async function allowDelayedCopies({ pager, volume }: Node, allow: boolean): Promise<void> {
  const mayCache = volume.design.portReferences;
  await pager.withPager((it) =>
    it.changeAttributes({ mayCache, copyStrategy: allow ? 'delay' : 'none' }, !allow),
  );
}

/** `force_delayed_copies`: it stores to each page from `first` to `end`, holes too, with no handler for a failed fault. */
export async function forceDelayedCopies(node: Node, first: number, end: number): Promise<void> {
  const { pager, volume, name } = node;
  await pager.withPager(async () => {
    await allowDelayedCopies(node, false);
    await pager.withMapping(async ({ memory }) => {
      for (let page = first; page < end; page++) {
        try {
          await memory.touch(page);
          await memory.store(page, () => undefined);
          volume.rt.progress();
        } catch (error) {
          if (!isIoError(error)) throw error;
          const message = `a truncate's store to page ${page} of ${name} gets ${error.code}, and the signal ends the server`;
          volume.rt.fail('abort', message, { about: [name, `${name} page ${page}`] });
        }
      }
    });
  });
}

/** Stores to the pages from `first` on that have any of the file's `blocks`. A hole is not worth a block. */
export function pushIntoCopies(node: Node, first: number, blocks: readonly Run[]): Promise<void> {
  const { layout, pageSize } = node.volume;
  const perPage = layout.boffsBlock(pageSize);
  return node.pager.withMapping(async ({ memory }) => {
    for (const [block, count] of blocks) {
      const from = Math.max(first, Math.floor(block / perPage));
      for (let page = from; page * perPage < block + count; page++) {
        try {
          await memory.store(page, () => undefined);
        } catch (error) {
          // The copy then has no such page, like the file.
          if (!isIoError(error)) throw error;
        }
      }
    }
  });
}

/**
 * Returns the pages from `first` to `end` of the file, and flushes those from there to `oldEnd`. A supply
 * that was under way would come after that, so it is done again until none is.
 */
export async function takeOut(
  pager: Pager,
  first: number,
  end: number,
  oldEnd: number,
): Promise<void> {
  if (first >= oldEnd) return;
  do {
    await pager.settle(first, oldEnd - first);
    if (first < end) await pager.returnSome(first, end - first, true);
    if (end < oldEnd) await pager.flushSome(end, oldEnd - end, true);
  } while (await pager.settle(first, oldEnd - first));
}
