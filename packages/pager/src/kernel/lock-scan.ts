import { copyBytes } from '@pagersim/sim';
import { PageDiscarded, PageEvicted, PageReturned } from '../events.js';
import type { LockRequest } from '../protocol.js';
import type { MemoryObject } from './memory-object.js';
import type { Page } from './page.js';

/** The most pages that one `data_return` carries. */
const MAX_RETURN_PAGES = 32;

/**
 * The kernel's walk over the pages of a lock request. Mach keeps a page busy from taking it until
 * its message is queued, so each message is one step here, and other tasks can run between two.
 */
export class LockScan {
  private next = 0;

  constructor(
    private readonly object: MemoryObject,
    private readonly request: LockRequest,
    private readonly pageNumbers: readonly number[],
  ) {}

  /** Goes on until it has sent one message. Says whether pages remain. */
  advance(): boolean {
    const { object, request, pageNumbers } = this;
    const pages: Uint8Array[] = [];
    let first = 0;
    let dirty = false;
    for (; this.next < pageNumbers.length; this.next++) {
      const page = object.residentPage(pageNumbers[this.next] as number);
      if (page === undefined) continue;
      const returned = page.dirty
        ? request.returns !== 'none'
        : page.precious && request.returns === 'all';
      if (pages.length > 0) {
        const joins = returned && page.dirty === dirty && page.index === first + pages.length;
        if (!joins || pages.length === MAX_RETURN_PAGES) break;
      } else {
        first = page.index;
        dirty = page.dirty;
      }
      page.writeLocked = request.writeLock ?? page.writeLocked;
      page.wakeStores();
      if (returned) pages.push(this.take(page));
      else if (request.flush) this.discard(page);
    }
    if (pages.length > 0) {
      object.port.send({ kind: 'data-return', first, pages, dirty, kcopy: !request.flush });
    }
    return this.next < pageNumbers.length;
  }

  /** The bytes for the message. */
  private take(page: Page): Uint8Array {
    const { object } = this;
    const { rt, options } = object.kernel;
    const { unit } = object.port;
    const { dirty, data } = page;
    const kcopy = !this.request.flush;
    rt.emit(PageReturned, { unit, page: page.index, dirty, kcopy });
    if (kcopy && !rt.chance(options.syncEvictionRate ?? 0, 'a sync that finds no spare page')) {
      page.dirty = false;
      // Nobody writes a clean page out, so its bytes are shared until the next store.
      if (!dirty) page.shared = true;
      return dirty ? copyBytes(data) : data;
    }
    if (kcopy) rt.emit(PageEvicted, { unit, page: page.index, how: 'by-sync' });
    object.drop(page);
    return data;
  }

  private discard(page: Page): void {
    const { object } = this;
    object.kernel.rt.emit(PageDiscarded, {
      unit: object.port.unit,
      page: page.index,
      dirty: page.dirty,
    });
    object.drop(page);
  }
}
