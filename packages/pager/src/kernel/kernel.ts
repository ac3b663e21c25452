// Mach's virtual memory as a pager and its clients see it.
//
// * `Kernel.map` gives a pager's port a `MemoryObject`, and sends it `init` with that object.
// * Clients fault through the object's `load`, `store` and `touch`. The kernel then sends the port messages.
// * The pager answers through the object's other calls, which are Mach's control port.
// * Each call is one step of the caller's, and a fault one more for each time that it wakes.

import {
  copyBytes,
  type Debtor,
  InputError,
  IoError,
  isIoError,
  type Runtime,
  reportAccesses,
  requireInteger,
  requireKnownKeys,
  requireRuntime,
  requireShape,
} from '@pagersim/sim';
import { PageFailed, PageSupplied } from '../events.js';
import type { Attributes, LockRequest, ObjectMessage, SupplyOptions } from '../protocol.js';
import { access, lend } from './access.js';
import { LockScan, lockOf } from './lock-scan.js';
import { KERNEL_MEMORY, Page, pagesWithin } from './page.js';
import { Pageout } from './pageout.js';
import { PagerLink } from './pager-link.js';
import type { MapEntry, VmObject } from './vm-object.js';

/** A message from the kernel, named after its `memory_object_*` call. */
export type Message = { readonly kind: 'init'; readonly object: MemoryObject } | ObjectMessage;

/** The pager as the kernel sees it. `Pager` is one; a test may bring its own. */
export interface PagerPort {
  readonly pageSize: number;
  /** What traces call a page of this object, such as `slot`. */
  readonly unit: string;
  /** Queues `message`. It must not block, and must keep the order. */
  send(message: Message): void;
  /** The task that every message now waits behind, if there is one. */
  readonly server?: Debtor;
  /** Makes `Kernel.map` wait until this pager is ready, so that its owner can call it at once. */
  readonly mapAwaitsReady?: boolean;
}

/** How the kernel treats memory. By default it has plenty, evicts nothing and forgets nothing. */
export interface KernelOptions {
  /** How many pages the page-out daemon may evict, each at any moment. May be `Infinity`. */
  readonly pageOuts?: number;
  /** Bounded memory: a supply that would exceed it evicts a page first. */
  readonly maxPages?: number;
  /** How likely the eviction of a clean precious page is to go unreported. */
  readonly forgetRate?: number;
  /** How likely a sync is to evict a page and still report `kcopy`, as Mach could until 2016. */
  readonly syncEvictionRate?: number;
  /** A new object's `init` may reach the pager before the old one's `terminate`. GNU Mach keeps the two in order. */
  readonly initOvertakes?: boolean;
  /** Makes the daemon sample some pages more than others. Default: all alike. */
  readonly victimWeight?: (page: number, object: MemoryObject) => number;
}

const OPTIONS = [
  'pageOuts',
  'maxPages',
  'forgetRate',
  'syncEvictionRate',
  'initOvertakes',
  'victimWeight',
];

/** A longer `dataUnavailable` from page 0 is about the whole object. */
const MAX_UNAVAILABLE_AT_START = 2;

function nothing(): void {
  // A touch only wants the fault.
}

/** Mach's virtual memory, as far as a pager can tell: memory objects and the page-out daemon. */
export class Kernel {
  private readonly objects = new Map<PagerPort, MemoryObject>();
  private readonly memoryObjects = new WeakMap<PagerLink, MemoryObject>();
  /** @internal */
  readonly pageout: Pageout;

  constructor(
    readonly rt: Runtime,
    readonly options: KernelOptions = {},
  ) {
    requireRuntime(rt);
    requireKnownKeys(options, OPTIONS);
    const { pageOuts = 0, maxPages, victimWeight } = options;
    if (pageOuts !== Number.POSITIVE_INFINITY) requireInteger('pageOuts', pageOuts, 0);
    if (maxPages !== undefined) requireInteger('maxPages', maxPages, 1);
    this.pageout = new Pageout(
      rt,
      options,
      victimWeight &&
        ((page, link) => victimWeight(page, this.memoryObjects.get(link) as MemoryObject)),
    );
    reportAccesses(this, { as: KERNEL_MEMORY });
  }

  get residentPages(): number {
    return this.pageout.size;
  }

  /**
   * `vm_map` of all of a pager's object. The first mapping sends it `init`. As in Mach it does not wait
   * for the pager to be ready, unless the port says `mapAwaitsReady`. A `Region` can also map a copy.
   */
  async map(port: PagerPort): Promise<MemoryObject> {
    const known = this.objects.get(port);
    const object = known?.link.state === 'closing' ? await this.enter(port) : this.enterNow(port);
    object.addMapping();
    if (port.mapAwaitsReady) await object.link.awaitReady();
    return object;
  }

  /** Memory pressure that lasts until no page can go. */
  async pageOutAll(): Promise<void> {
    await this.rt.access(KERNEL_MEMORY);
    this.pageout.evictAll();
  }

  /** @internal The object of `port`, with a reference. It waits while an older one is being destroyed. */
  async enter(port: PagerPort): Promise<MemoryObject> {
    for (
      let old = this.objects.get(port);
      old?.link.state === 'closing';
      old = this.objects.get(port)
    )
      await old.link.awaitClosed();
    return this.enterNow(port);
  }

  /** @internal */
  forget(port: PagerPort): void {
    this.objects.delete(port);
  }

  protected createObject(port: PagerPort): MemoryObject {
    return new MemoryObject(this, port);
  }

  private enterNow(port: PagerPort): MemoryObject {
    const known = this.objects.get(port);
    const object = known ?? this.createObject(port);
    object.link.object.hold();
    if (known !== undefined) return known;
    this.objects.set(port, object);
    this.memoryObjects.set(object.link, object);
    port.send({ kind: 'init', object });
    return object;
  }
}

/** The kernel's side of one pager. Its loads and stores go through the mappings that `Kernel.map` made. */
export class MemoryObject {
  /** Undefined until the pager is ready. */
  attributes: Attributes | undefined = undefined;
  /** @internal */
  readonly link: PagerLink;
  private readonly rt: Runtime;
  private readonly object: VmObject;
  /** Each has a reference. */
  private mappings = 0;
  private entry: MapEntry | undefined = undefined;

  constructor(
    readonly kernel: Kernel,
    readonly port: PagerPort,
  ) {
    this.rt = requireShape('a Kernel', kernel, 'rt').rt;
    this.link = new PagerLink(this.rt, kernel.pageout, requireShape('a pager', port, 'send'), () =>
      kernel.forget(port),
    );
    this.link.terminatesLate = kernel.options.initOvertakes === true;
    this.object = this.link.object;
    reportAccesses(this, { as: KERNEL_MEMORY });
  }

  /** Whether the kernel has let go of the pager. For checkers. */
  get isGone(): boolean {
    return this.link.state === 'closed';
  }

  /** Lends the page's bytes to `use`, which must neither change nor keep them. */
  load<T>(page: number, use: (bytes: Uint8Array) => T): Promise<T> {
    return this.access(page, false, use);
  }

  /** Lends the page's bytes to `change`, which must not keep them, and makes the page dirty. */
  store<T>(page: number, change: (bytes: Uint8Array) => T): Promise<T> {
    return this.access(page, true, change);
  }

  /** A load of no byte in particular. */
  touch(page: number): Promise<void> {
    return this.access(page, false, nothing);
  }

  /** Touches each page in turn, passing over any that fails. Only a fault has an effect, or a step. */
  async touchRange(first: number, count: number): Promise<void> {
    await this.rt.access(KERNEL_MEMORY);
    for (let page = first; page < first + count; page++) {
      try {
        if (!this.object.pages.has(page)) await this.touch(page);
      } catch (error) {
        if (!isIoError(error)) throw error;
      }
    }
  }

  /** What physical memory holds for `page`, with no fault and no step. For checkers. */
  peek(page: number): Uint8Array | undefined {
    return this.object.pages.get(page)?.data;
  }

  /** Ends one mapping. Once nothing refers to the object, it is terminated, unless it may be cached and has a page. */
  async unmap(): Promise<void> {
    await this.rt.access(KERNEL_MEMORY);
    if (this.mappings === 0) throw new InputError('the memory object is not mapped');
    if (--this.mappings === 0) this.entry = undefined;
    this.object.release();
  }

  /** Sends `data_initialize`, as Mach does when it pushes a page into a copy that a pager serves. */
  async initialize(page: number, data: Uint8Array): Promise<void> {
    await this.rt.access(KERNEL_MEMORY);
    this.port.send({ kind: 'data-initialize', page, data: copyBytes(this.wholePage(data)) });
  }

  /** `memory_object_ready` the first time, then `memory_object_change_attributes`. */
  async setAttributes(attributes: Attributes, reply?: number): Promise<void> {
    await this.rt.access(KERNEL_MEMORY);
    const { state } = this.link;
    this.attributes = attributes;
    this.whileOpen(() => this.link.setAttributes(attributes));
    if (reply === undefined || state === 'closed') return;
    this.port.send({ kind: 'change-completed', reply });
    if (state === 'closing')
      this.rt.fail(
        'kernel-panic',
        'an object that is being destroyed is changed with a reply port, which Mach then releases twice',
      );
  }

  /** Installs a clean page, and takes `data` over. False if the page was resident already. */
  async dataSupply(page: number, data: Uint8Array, options: SupplyOptions = {}): Promise<boolean> {
    await this.rt.access(KERNEL_MEMORY);
    return (await this.supply(page, [data], options, undefined)) === 1;
  }

  /**
   * Supplies adjacent pages at once, up to the first that is resident. The kernel copies each at its
   * first store, so leave them unchanged. Gives those that a fault was waiting for.
   */
  async dataSupplyShared(
    first: number,
    pages: readonly Uint8Array[],
    options: SupplyOptions,
  ): Promise<number[]> {
    await this.rt.access(KERNEL_MEMORY);
    const answered: number[] = [];
    await this.supply(first, pages, options, answered);
    return answered;
  }

  /**
   * The first access to look at each of these pages, if it is awaited, gets zeros. From page 0 and over
   * two pages long, it answers no fault: it says that every page is zeros, until the kernel returns it.
   */
  async dataUnavailable(page: number, count = 1): Promise<void> {
    await this.rt.access(KERNEL_MEMORY);
    this.whileOpen(() => {
      if (page === 0 && count > MAX_UNAVAILABLE_AT_START) this.link.declareEmpty();
      else this.answer(page, count, undefined);
    });
  }

  /** The first access to look at each of these pages, if it is awaited, fails with `error`. The others fault anew. */
  async dataError(page: number, error: IoError, count = 1): Promise<void> {
    await this.rt.access(KERNEL_MEMORY);
    this.rt.emit(PageFailed, { unit: this.port.unit, page, code: error.code });
    this.whileOpen(() => this.answer(page, count, error));
  }

  /** Runs in the caller's task. When it ends the scan is over, and every message is queued. */
  async lockRequest(request: LockRequest): Promise<void> {
    const { link, object } = this;
    const { reply } = request;
    await this.rt.access(KERNEL_MEMORY);
    if (link.state !== 'open') return;
    object.hold().beginPaging();
    await new LockScan(link, request, this.kernel.options.syncEvictionRate ?? 0).run();
    if (reply !== undefined && link.state === 'open') link.send({ kind: 'lock-completed', reply });
    object.endPaging();
    object.release();
  }

  /**
   * `memory_object_destroy`: cuts the pager off, and returns no page. Resident pages stay usable, and a new
   * fault fails with ENODEV. It wakes nobody, and with a fault pending it never ends.
   */
  async destroy(): Promise<void> {
    await this.rt.access(KERNEL_MEMORY);
    if (this.link.state !== 'open') return;
    this.object.hold();
    await this.link.destroy();
    this.object.release();
  }

  /** The pager's port dies. As `destroy`, but every access that waits for the pager fails, and no message is sent. */
  async destroyPort(): Promise<void> {
    await this.rt.access(KERNEL_MEMORY);
    this.whileOpen(() => this.link.abandon());
  }

  /** @internal Takes over a reference. */
  addMapping(): void {
    this.mappings++;
    this.entry ??= { object: this.object, needsCopy: false };
  }

  /** @internal */
  entryAt(): MapEntry | undefined {
    return this.entry;
  }

  /** @internal */
  residentPage(page: number): Page | undefined {
    return this.object.pages.get(page);
  }

  private access<T>(page: number, write: boolean, use: (bytes: Uint8Array) => T): Promise<T> {
    if (this.entry === undefined && this.isGone)
      return Promise.reject(new IoError('ENODEV', 'the memory object is gone'));
    return access(this.rt, this, page, write, (it) => lend(this.rt, it, write, use));
  }

  /** A call refers to the object, so its end may be the end of a cached one. */
  private whileOpen(call: () => void): void {
    if (this.link.state !== 'open') return;
    this.object.hold();
    call();
    this.object.release();
  }

  private answer(first: number, count: number, error: Error | undefined): void {
    const { placeholders } = this.object;
    for (const index of pagesWithin(placeholders, first, count)) {
      const placeholder = placeholders.get(index);
      if (placeholder?.state !== 'awaited') continue;
      placeholder.state = error === undefined ? 'unavailable' : 'failed';
      placeholder.error = error;
      if (error !== undefined) this.link.noteAnswer();
      placeholder.wake();
    }
  }

  /** Gives the number installed. With `answered` the bytes are shared, and it gets the pages that were awaited. */
  private async supply(
    first: number,
    pages: readonly Uint8Array[],
    options: SupplyOptions,
    answered: number[] | undefined,
  ): Promise<number> {
    const { link, object, rt } = this;
    const { precious = false, reply, skipsResident = false } = options;
    if (link.state !== 'open') return 0;
    for (const data of pages) this.wholePage(data);
    object.hold().beginPaging();
    let count = 0;
    for (; count < pages.length; count++) {
      const index = first + count;
      for (let page = object.pages.get(index); page?.busy; page = object.pages.get(index))
        await object.sleep(page, `${object.unit} ${index} sent`);
      const placeholder = object.placeholders.get(index);
      const refused = object.pages.has(index) || placeholder?.busy === false;
      rt.emit(PageSupplied, { unit: object.unit, page: index, precious, refused });
      if (refused && !skipsResident) break;
      if (refused) continue;
      const page = new Page(index, pages[count] as Uint8Array);
      [page.precious, page.lock, page.shared] = [precious, lockOf(options), answered !== undefined];
      object.insert(page);
      if (placeholder !== undefined) answered?.push(index);
      object.removePlaceholder(index);
    }
    const isRefused = count < pages.length;
    if (reply !== undefined) link.send({ kind: 'supply-completed', reply, isRefused });
    if (reply !== undefined && isRefused)
      rt.fail(
        'kernel-panic',
        `${object.unit} ${first + count} is resident, and is supplied with a reply port, which Mach then releases twice`,
      );
    object.endPaging();
    object.release();
    return count;
  }

  private wholePage(data: Uint8Array): Uint8Array {
    if (data.length === this.port.pageSize) return data;
    throw new InputError(`a page has ${this.port.pageSize} bytes, not ${data.length}`);
  }
}
