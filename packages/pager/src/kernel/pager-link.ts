// What the kernel knows of one pager, and the life of its object.
//
// The object ends when nothing refers to it: no mapping, no copy, no fault and no call of the pager's.
// If it may be cached it stays, for as long as it has a page. Cut off from its pager, by `destroy` or by
// the death of the port, it lives on with the pages that it has.

import { type Debtor, InputError, IoError, type Runtime, reportAccesses } from '@pagersim/sim';
import { PageDiscarded, PageFault, PageReturned } from '../events.js';
import type { Attributes, CopyStrategy, ObjectMessage } from '../protocol.js';
import { Fault } from './fault.js';
import { KERNEL_MEMORY, type Page, WaitQueue, WRITE } from './page.js';
import { type Backing, type MapEntry, VmObject } from './vm-object.js';

/** With more requests unanswered, a further fault waits. */
const MAX_ABSENT = 50;
/** How many pages the map of those that exist covers. */
const EXISTENCE_PAGES = 128;

/** Where a link's pages wait to be evicted. */
export interface PageQueue {
  admit(page: Page, link: PagerLink): void;
  release(page: Page): void;
  noteEvictable(): void;
}

/** What a link needs of a `PagerPort`. */
interface Port {
  readonly pageSize: number;
  readonly unit: string;
  readonly server?: Debtor;
  send(message: ObjectMessage): void;
}

export class PagerLink implements Backing {
  readonly object: VmObject;
  /** `closing`: `destroy` waits for the faults under way. */
  state: 'open' | 'closing' | 'closed' = 'open';
  isReady = false;
  /** The pager can be mapped anew before `terminate` is queued. */
  terminatesLate = false;
  private mayCache = false;
  private strategy: CopyStrategy = 'none';
  /** Once the pager has called the whole object unavailable: the pages that it has been sent since. */
  private existing: Set<number> | undefined = undefined;
  private lostWakeups: WaitQueue[] = [];
  /** For the pager to be ready, to answer a request, and to be let go. */
  private readonly readied = reportAccesses(new WaitQueue(), { as: KERNEL_MEMORY });
  private readonly answered = reportAccesses(new WaitQueue(), { as: KERNEL_MEMORY });
  private readonly closed = reportAccesses(new WaitQueue(), { as: KERNEL_MEMORY });

  constructor(
    private readonly rt: Runtime,
    private readonly queue: PageQueue,
    private readonly port: Port,
    private readonly onClose?: () => void,
  ) {
    this.object = new VmObject(rt, port.pageSize, port.unit, this);
    reportAccesses(this, { as: KERNEL_MEMORY });
  }

  /** A message is lost once the pager is cut off. */
  send(message: ObjectMessage): void {
    if (this.state === 'open') this.port.send(message);
  }

  /** Gives adjacent pages to the pager. */
  sendBack(first: number, pages: readonly Uint8Array[], dirty: boolean, kcopy: boolean): void {
    for (let at = 0; this.existing && at < pages.length; at++) this.existing.add(first + at);
    this.send({ kind: 'data-return', first, pages, dirty, kcopy });
  }

  setAttributes({ mayCache, copyStrategy }: Attributes): void {
    this.mayCache = mayCache;
    if (copyStrategy === 'temporary') this.object.isTemporary = true;
    else this.strategy = copyStrategy;
    this.isReady = true;
    this.readied.wake();
  }

  /** From now on a page is zeros, unasked, until the kernel has sent it to the pager. */
  declareEmpty(): void {
    this.existing ??= new Set();
  }

  async awaitReady(): Promise<void> {
    while (!this.isReady) await this.readied.sleep(this.rt, 'pager ready');
  }

  async awaitClosed(): Promise<void> {
    while (this.state === 'closing') await this.closed.sleep(this.rt, 'the old object gone');
  }

  /** `memory_object_destroy`. It wakes nobody, so a fault that is pending keeps it waiting for ever. */
  async destroy(): Promise<void> {
    this.state = 'closing';
    this.mayCache = false;
    await this.object.awaitPaging();
    this.close();
    this.port.send({ kind: 'terminate' });
  }

  /** The pager's port has died. Whoever waits for the pager wakes, and fails. */
  abandon(): void {
    const { object } = this;
    this.mayCache = false;
    this.close();
    for (const [index, { state }] of object.placeholders)
      if (state === 'awaited') object.removePlaceholder(index);
    for (const page of object.pages.values()) {
      page.unlockRequest = 0;
      object.wakeAt(page);
    }
    this.isReady = true;
    this.readied.wake();
  }

  sleep(on: WaitQueue, name: string): Promise<unknown> {
    return on.sleep(this.rt, name, this.port.server);
  }

  delay(isForData: boolean): Promise<unknown> | undefined {
    if (!this.isReady) return this.readied.sleep(this.rt, 'pager ready');
    const { placeholders } = this.object;
    if (!isForData || placeholders.size <= MAX_ABSENT) return undefined;
    const absent = [...placeholders.values()].filter(({ state }) => state !== 'failed');
    return absent.length > MAX_ABSENT ? this.sleep(this.answered, 'fewer requests') : undefined;
  }

  mayHave(index: number): boolean {
    return this.existing === undefined || index >= EXISTENCE_PAGES || this.existing.has(index);
  }

  request(page: number, write: boolean): void {
    this.requireOpen();
    this.object.addPlaceholder(page, 'awaited');
    this.rt.emit(PageFault, { unit: this.port.unit, page });
    this.port.send({ kind: 'data-request', page, write });
  }

  requestUnlock(page: number, write: boolean): void {
    this.requireOpen();
    this.port.send({ kind: 'data-unlock', page, write });
  }

  async copy(pages: number): Promise<MapEntry> {
    const { object } = this;
    await this.awaitReady();
    if (object.isTemporary || this.strategy === 'delay')
      return { object: object.copyDelayed(), needsCopy: true };
    const copy = this.strategy === 'none' ? await this.copySlowly(pages) : this.copyByCall(pages);
    return { object: copy, needsCopy: false };
  }

  noteArrival(page: Page): void {
    this.queue.admit(page, this);
  }

  noteDeparture(page: Page): void {
    this.queue.release(page);
  }

  noteEvictable(): void {
    this.queue.noteEvictable();
  }

  noteAnswer(): void {
    this.answered.wake();
    // They sleep on an address, which a later fault's placeholder may have.
    if (this.lostWakeups.length > 0)
      this.lostWakeups = this.lostWakeups.filter(
        (it) => !(this.rt.chance(0.5, 'a placeholder that is used again') && it.wake()),
      );
  }

  noteLostWakeup(sleepers: WaitQueue): void {
    this.lostWakeups.push(sleepers);
  }

  /** Returns the pages one by one, in the order in which they came. */
  terminate(): boolean {
    const { object, state } = this;
    if (this.mayCache && object.pages.size > 0) return false;
    const { rt } = this;
    const { unit } = this.port;
    for (const page of [...object.pages.values()]) {
      const { index, data, dirty, precious } = page;
      const isReturned = (dirty || precious) && state === 'open' && !object.isTemporary;
      if (isReturned) rt.emit(PageReturned, { unit, page: index, dirty, kcopy: false });
      else rt.emit(PageDiscarded, { unit, page: index, dirty });
      object.remove(page);
      if (isReturned) this.sendBack(index, [data], dirty, false);
    }
    if (state !== 'open') return true;
    this.close();
    const send = (): void => this.port.send({ kind: 'terminate' });
    if (this.terminatesLate)
      rt.spawn("the object's end", async () => {
        await rt.access(KERNEL_MEMORY);
        send();
      });
    else send();
    return true;
  }

  /** The strategy `none`: faults each page in, and copies it. Gives a reference. */
  private async copySlowly(pages: number): Promise<VmObject> {
    const { object } = this;
    if (pages === Number.POSITIVE_INFINITY)
      throw new InputError(
        "this pager's strategy copies every page at once, so say how many pages",
      );
    const copy = new VmObject(object.rt, object.pageSize, `copied ${object.unit}`).hold();
    while (copy.pages.size < pages) {
      const page = await new Fault(object, copy.pages.size, false).resolve();
      if (page !== undefined) copy.insertCopyOf(page);
    }
    return copy;
  }

  /**
   * The strategy `call`: the pager gets a new port, on which to serve the copy, and hears of each store to
   * the original first. Here that port dies at once, as it does in libpager. Gives a reference.
   */
  private copyByCall(pages: number): VmObject {
    const { object, rt, queue } = this;
    if (this.state !== 'open')
      rt.fail('kernel-panic', 'an object whose pager is gone is copied by a call to it');
    this.send({ kind: 'copy', first: 0, count: pages });
    for (const page of object.pages.values()) if (page.index < pages) page.lock |= WRITE;
    const { pageSize, unit } = object;
    const copy = new PagerLink(rt, queue, {
      pageSize,
      unit: `copied ${unit}`,
      send: () => undefined,
    });
    copy.object.shadow = object.hold();
    copy.abandon();
    return copy.object.hold();
  }

  private close(): void {
    this.state = 'closed';
    this.onClose?.();
    this.closed.wake();
  }

  private requireOpen(): void {
    if (this.state !== 'open') throw new IoError('ENODEV', 'the memory object is gone');
  }
}
