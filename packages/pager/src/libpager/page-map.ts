import {
  type IoError,
  newReporter,
  type Reporter,
  type Runtime,
  reportAccesses,
} from '@pagersim/sim';
import { pagesWithin } from '../kernel/page.js';

/** The kernel may have the page. */
export const PM_INCORE = 0x001;
/** The page has been written, so `data_initialize` must not overwrite it. */
export const PM_INIT = 0x002;
/** A handler is writing the page. */
export const PM_PAGINGOUT = 0x004;
/** A request came during that write. */
export const PM_PAGEINWAIT = 0x008;
/** Another return waits for that write. */
export const PM_WRITEWAIT = 0x010;
/** A write failed, so the stored page is out of date and reading it is an error. */
export const PM_INVALID = 0x020;
/** RC1: the read callback asked to hear of the page's eviction. */
export const PM_NOTIFY_PAGEOUT = 0x040;
/** RC1: a request must call the read callback, and never take the shortcut. */
export const PM_FORCEREAD = 0x080;
/** Not in Hurd: a notification is on its way to the callback. Used by `dropLateNotify`. */
export const PM_NOTIFYING = 0x100;
/** Not in Hurd: a request is being served. An offer waits for it. */
export const PM_READING = 0x200;
/** Not in Hurd: a request has supplied the page since its latest flush began. `get` leaves it out. */
export const PM_SUPPLIED = 0x400;

const EVERY_BIT = ~0;
/** Changes to different pages commute, so each is reported as a read of this, and a walk over all pages as a write. */
const ANY_PAGE = -1;

/** What libpager knows of each page. Decisions are made under the interlock; a request or a notification ends without it. */
export class PageMap {
  /** The error of the latest request for each page, if it had one. */
  readonly errors = new Map<number, IoError>();
  /** The error that the next write fault on each page will get. */
  readonly nextErrors = new Map<number, IoError>();
  /** The pages whose next request an offer has answered already, once for each such request. */
  private readonly answered: number[] = [];
  private readonly bits = new Map<number, number>();
  /** Each bit of each page is a thing of its own to `dpor`, so that a request can end beside other work on its page. */
  private readonly report: Reporter | undefined = newReporter();

  /** The runtime is not needed. */
  constructor(_rt?: Runtime) {
    reportAccesses(this, { except: ['bits'] });
  }

  /** The `PM_*` bits of `page`. */
  get(page: number): number {
    return this.read(page, ~PM_SUPPLIED);
  }

  /** Whether any of `bits` is set. */
  has(page: number, bits: number): boolean {
    return this.read(page, bits) !== 0;
  }

  set(page: number, bits: number): void {
    this.change(page, bits, bits);
  }

  clear(page: number, bits: number): void {
    this.change(page, bits, 0);
  }

  /** The first page of the range that has any of `bits`. */
  find(first: number, count: number, bits: number): number | undefined {
    for (let page = first; page < first + count; page++) if (this.has(page, bits)) return page;
    return undefined;
  }

  /** Every page of the range that has any of `bits`. The range may be vast. */
  findAll(first: number, count: number, bits: number): number[] {
    this.reportBits(ANY_PAGE, bits, 'write');
    return pagesWithin(this.bits, first, count).filter((page) => this.has(page, bits));
  }

  /** Whether `page` is being written or notified. */
  isLeaving(page: number): boolean {
    return this.has(page, PM_PAGINGOUT | PM_NOTIFYING);
  }

  /** @internal */
  hasErrors(page: number): boolean {
    return this.errors.has(page) || this.nextErrors.has(page);
  }

  noteAnswered(page: number): void {
    this.answered.push(page);
  }

  /** Whether an offer has answered this request for `page`. */
  takeAnswered(page: number): boolean {
    const at = this.answered.indexOf(page);
    if (at >= 0) this.answered.splice(at, 1);
    return at >= 0;
  }

  /** Needs no interlock. */
  endNotifying(page: number): void {
    this.clear(page, PM_NOTIFYING);
  }

  reset(): void {
    this.reportBits(ANY_PAGE, EVERY_BIT, 'write');
    for (const page of this.bits.keys()) this.clear(page, EVERY_BIT);
    for (const map of [this.errors, this.nextErrors]) map.clear();
    this.answered.length = 0;
  }

  private read(page: number, bits: number): number {
    this.reportBits(page, bits, 'read');
    return (this.bits.get(page) ?? 0) & bits;
  }

  /** Gives the bits of `mask` the values that they have in `to`. */
  private change(page: number, mask: number, to: number): void {
    const changed = this.read(page, mask) ^ to;
    if (changed === 0) return;
    this.reportBits(page, changed, 'write');
    this.reportBits(ANY_PAGE, changed, 'read');
    const bits = (this.bits.get(page) ?? 0) ^ changed;
    if (bits === 0) this.bits.delete(page);
    else this.bits.set(page, bits);
  }

  private reportBits(page: number, bits: number, use: 'read' | 'write'): void {
    if (this.report === undefined) return;
    for (let rest = bits; rest !== 0; rest &= rest - 1)
      this.report(`bit ${rest & -rest} of page ${page}`, use);
  }
}
