// A client's load or store. With no MMU, the page's bytes are lent to a callback, for one step.

import { copyBytes, InputError, IoError, type Runtime, requireInteger } from '@pagersim/sim';
import { Fault } from './fault.js';
import { KERNEL_MEMORY, type Page, READ, WRITE } from './page.js';
import type { MapEntry } from './vm-object.js';

/** Addresses that a client can use. What they lead to may change while a fault sleeps. */
interface AddressRange {
  /** Undefined where nothing is mapped. */
  entryAt(index: number): MapEntry | undefined;
}

export function badAddress(index: number): IoError {
  return new IoError('EFAULT', `page ${index} is not mapped`);
}

/** A page of the original that a copy has in its page table. A load reads it, even if a fault would now find another. */
function mappedBehind(entry: MapEntry, index: number): Page | undefined {
  for (let object = entry.object.shadow; object !== undefined; object = object.shadow) {
    const page = object.pages.get(index);
    if (page?.mappedBy.includes(entry)) return page.busy ? undefined : page;
  }
  return undefined;
}

/** The page, if an access to it needs nothing of the kernel but an entry in the page table. */
function readyPage(entry: MapEntry, index: number, write: boolean): Page | undefined {
  const { object, needsCopy } = entry;
  const page = object.pages.get(index);
  if (page === undefined) return write ? undefined : mappedBehind(entry, index);
  if (page.busy || page.isWanted) return undefined;
  if (!write) return page.lock & READ ? undefined : page;
  return page.lock & (READ | WRITE) || needsCopy || object.copy !== undefined ? undefined : page;
}

/** On the live runtime other tasks run while a fault returns. A store to a page that has gone meanwhile would be lost. */
function isStillWritable({ object, needsCopy }: MapEntry, page: Page): boolean {
  const isOurs = object.pages.get(page.index) === page && !page.busy && !needsCopy;
  const isCopied = object.copy === undefined || object.copy.pages.has(page.index);
  return isOurs && isCopied && (page.lock & (READ | WRITE)) === 0;
}

/** Gives no page if the access must be tried again. */
async function fault(
  range: AddressRange,
  entry: MapEntry,
  index: number,
  write: boolean,
): Promise<[page: Page | undefined, hasWoken: boolean]> {
  requireInteger('a page number', index, 0);
  if (write && entry.needsCopy) [entry.object, entry.needsCopy] = [entry.object.shadowed(), false];
  const object = entry.object.hold();
  try {
    const attempt = new Fault(object, index, write);
    const page = await attempt.resolve(entry);
    const now = range.entryAt(index);
    if (page === undefined) return [undefined, false];
    if (now?.object !== object || (write && now.needsCopy)) return [undefined, attempt.hasWoken];
    if (!page.mappedBy.includes(now)) page.mappedBy.push(now);
    return [page, attempt.hasWoken];
  } finally {
    object.release();
  }
}

/** Serves every fault of an access, and calls `use` in the step in which it succeeds. */
export async function access<T>(
  rt: Runtime,
  range: AddressRange,
  index: number,
  write: boolean,
  use: (page: Page) => T,
): Promise<T> {
  await rt.access(KERNEL_MEMORY);
  for (;;) {
    const entry = range.entryAt(index);
    if (entry === undefined) throw badAddress(index);
    const ready = readyPage(entry, index, write);
    if (ready !== undefined) {
      if (!ready.mappedBy.includes(entry)) ready.mappedBy.push(entry);
      return use(ready);
    }
    const [page, hasWoken] = await fault(range, entry, index, write);
    if (page !== undefined && !hasWoken && (!write || isStillWritable(entry, page)))
      return use(page);
    // The fault is over, but a thread that it woke may run before the instruction is repeated.
    if (hasWoken) await rt.access(KERNEL_MEMORY);
  }
}

export function lend<T>(rt: Runtime, page: Page, write: boolean, use: (bytes: Uint8Array) => T): T {
  // Neither the bytes nor what `use` does with them can report.
  rt.uses(KERNEL_MEMORY);
  if (write) {
    if (page.shared) page.data = copyBytes(page.data);
    page.shared = false;
    page.dirty = true;
  }
  const result = use(page.data);
  if (!(result instanceof Promise)) return result;
  throw new InputError('page bytes are lent for one step only: the callback must not be async');
}
