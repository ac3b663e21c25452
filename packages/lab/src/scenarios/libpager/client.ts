import {
  type MapOptions,
  type MemoryObject,
  type Pager,
  PageSupplied,
  Region,
} from '@pagersim/pager';
import { isIoError, type Mutex, type ReadWriteLock, type Runtime } from '@pagersim/sim';
import type { Mapper } from './mapper.js';
import type { PageOracle } from './page-oracle.js';
import { PAGE_BYTES, PAGES, PageNote, type Storage, setValue } from './storage.js';
import type { PageOperation } from './workload.js';

const pagesFrom = (first: number, count = PAGES): number[] =>
  Array.from({ length: Math.min(count, PAGES - first) }, (_, at) => first + at);

/** These need the object. The others are calls of libpager alone. */
const MAPPING_ACTIONS: readonly PageOperation['action'][] = [
  'load',
  'store',
  'copy-in',
  'copy-out',
  'copy-in-part',
  'copy-out-part',
  'offer',
  'replace',
  'map-copy',
  'wire',
];

/** Makes each call as libpager asks of its caller, and has what comes back judged. */
export class PagerClient {
  /** Held exclusively by a call that must know the page's value, and shared by loads and stores. */
  private readonly locks: ReadWriteLock[];
  /** Changes of attributes are made one at a time, as a file system does under its node's lock. */
  private readonly attributesLock: Mutex;
  /** How often the kernel has been given each page, whether or not it took it. */
  private readonly supplies: number[] = new Array<number>(PAGES).fill(0);

  constructor(
    private readonly rt: Runtime,
    private readonly storage: Storage,
    private readonly oracle: PageOracle,
    private readonly pager: Pager,
    private readonly mapper: Mapper,
    /** Loads, and stores that must fail, take no lock. So an offer can meet their faults. */
    private readonly racingOffers: boolean,
  ) {
    this.locks = pagesFrom(0).map((page) => rt.readWriteLock(`page ${page}`));
    this.attributesLock = rt.mutex('attributes');
    rt.on(PageSupplied, ({ page }) => {
      (this.supplies[page] as number)++;
    });
  }

  private get memory(): MemoryObject {
    return this.mapper.memory;
  }

  perform(operation: PageOperation): Promise<void> {
    const act = (): Promise<void> => this.act(operation);
    return MAPPING_ACTIONS.includes(operation.action) ? this.mapper.whileMapped(act) : act();
  }

  private act({ action, page }: PageOperation): Promise<void> {
    const { pager, racingOffers } = this;
    const lock = this.locks[page] as ReadWriteLock;
    const [rest, two, all] = [pagesFrom(page), pagesFrom(page, 2), pagesFrom(0)];
    const wait = !action.endsWith('nowait');
    switch (action) {
      case 'load':
        return racingOffers ? this.load(page) : lock.runShared(() => this.load(page));
      case 'store':
        if (racingOffers && !this.storage.takesStores(page)) return this.store(page);
        return lock.runShared(() => this.store(page));
      case 'sync':
      case 'sync-nowait':
        return this.writeOut('syncSome', rest, wait, () => pager.syncSome(page, rest.length, wait));
      case 'return':
      case 'return-nowait':
        return this.writeOut('returnSome', rest, wait, () =>
          pager.returnSome(page, rest.length, wait),
        );
      case 'sync-all':
        return this.writeOut('sync', all, true, () => pager.sync(true));
      case 'return-all':
        return this.writeOut('return', all, true, () => pager.return(true));
      case 'flush':
        return lock.runExclusive(() =>
          this.flush('flushSome', [page], () => pager.flushSome(page, 1, true)),
        );
      case 'flush-all':
        return this.exclusively(all, () => this.flush('flush', all, () => pager.flush(true)));
      case 'copy-in':
        return this.exclusively(two, () => this.copyIn(two));
      case 'copy-out':
        return this.exclusively(two, () => this.copyOut(two));
      case 'copy-in-part':
        return lock.runExclusive(() => this.copyPart(page, 'write'));
      case 'copy-out-part':
        return lock.runExclusive(() => this.copyPart(page, 'read'));
      case 'cache':
      case 'uncache':
        return this.allowCaching(action === 'cache');
      case 'offer':
        return lock.runExclusive(() => this.offer(page));
      case 'replace':
        return lock.runExclusive(() => this.replace(page));
      case 'map-copy':
        return this.withRegion({ copy: true, pages: PAGES }, async () => undefined);
      case 'wire':
        return lock.runShared(() => this.withRegion({}, (region) => this.wire(region, page)));
    }
  }

  private exclusively(
    [page, ...others]: readonly number[],
    section: () => Promise<void>,
  ): Promise<void> {
    if (page === undefined) return section();
    return (this.locks[page] as ReadWriteLock).runExclusive(() =>
      this.exclusively(others, section),
    );
  }

  /** The kernel gives a refused store's error to the first thread that looks, and that may be a load's. */
  private async load(page: number): Promise<void> {
    try {
      await this.memory.load(page, (bytes) => this.oracle.requireLatest(page, bytes));
    } catch (error) {
      if (!isIoError(error) || !this.storage.takeFailure(page)) throw error;
      if (error.code === 'ENOSPC') this.rt.mark("a load gets the error of another thread's store");
    }
  }

  private async store(page: number): Promise<void> {
    const { oracle } = this;
    try {
      await this.memory.store(page, (bytes) => {
        oracle.requireLatest(page, bytes);
        const value = oracle.newValue();
        oracle.set(page, value);
        setValue(bytes, value);
        this.note(page, `stores ${value} in %`);
      });
    } catch (error) {
      if (!isIoError(error) || !this.storage.takeFailure(page)) throw error;
    }
  }

  private async writeOut(
    call: string,
    pages: readonly number[],
    wait: boolean,
    make: () => Promise<void>,
  ): Promise<void> {
    const obligations = this.oracle.obligationsOf(call, pages, call.startsWith('return'));
    for (const page of pages) this.note(page, `calls ${call} for %${wait ? ', and waits' : ''}`);
    await make();
    if (wait) this.oracle.requireMet(obligations);
    else this.oracle.defer(obligations);
  }

  /** Afterwards each page is what the storage has, and stays so: no write of it is to come. */
  private async flush(
    call: string,
    pages: readonly number[],
    make: () => Promise<void>,
  ): Promise<void> {
    const { oracle, storage } = this;
    const obligations = oracle.obligationsOf(call, pages, true);
    for (const page of pages) {
      oracle.beginChange(page, true);
      storage.excuseNotification(page);
      this.note(page, `calls ${call} for %, and waits`);
    }
    await make();
    oracle.requireMet(obligations);
    for (const page of pages) {
      oracle.set(page, storage.valueOf(page));
      this.note(page, `returns from its flush: % is ${storage.valueOf(page)}`);
    }
  }

  private async copyIn(pages: readonly number[]): Promise<void> {
    const { rt, oracle, pager, storage } = this;
    const [first = 0] = pages;
    const buffer = new Uint8Array(pages.length * PAGE_BYTES);
    const values = pages.map((page, at) => {
      const value = oracle.newValue();
      oracle.beginChange(page, false);
      setValue(buffer.subarray(at * PAGE_BYTES), value);
      this.note(page, `copies ${value} to %`);
      return value;
    });
    const { copied, error } = await pager.memcpy(this.memory, first * PAGE_BYTES, buffer, 'write');
    for (const [at, page] of pages.entries())
      oracle.set(page, at * PAGE_BYTES < copied ? (values[at] as number) : oracle.valueOf(page));
    const isExplained =
      error === undefined
        ? copied === buffer.length
        : storage.takeFailure(first + copied / PAGE_BYTES);
    rt.assert(
      isExplained,
      `memcpy has copied ${copied} of ${buffer.length} bytes, and gives ${error}`,
    );
    if (error === undefined || this.racingOffers) return;
    const kept = await pager.getError(first + copied / PAGE_BYTES);
    rt.assert(
      kept?.code === error.code,
      `a fault has failed with ${error.code}, but getError gives ${kept}`,
    );
  }

  private async copyOut(pages: readonly number[]): Promise<void> {
    const [first = 0] = pages;
    const buffer = new Uint8Array(pages.length * PAGE_BYTES);
    const { pager, memory, storage } = this;
    const { copied, error } = await pager.memcpy(memory, first * PAGE_BYTES, buffer, 'read');
    this.rt.assert(
      error === undefined
        ? copied === buffer.length
        : storage.takeFailure(first + copied / PAGE_BYTES),
      `memcpy has copied ${copied} of ${buffer.length} bytes`,
    );
    for (const [at, page] of pages.slice(0, copied / PAGE_BYTES).entries())
      this.oracle.requireLatest(page, buffer.subarray(at * PAGE_BYTES));
  }

  /** Copies from within the page to its end. A write stores the bytes that are there anyway. */
  private async copyPart(page: number, direction: 'read' | 'write'): Promise<void> {
    const { rt, storage } = this;
    const start = 1 + rt.choose(PAGE_BYTES - 1, 'where a copy begins');
    const expected = setValue(new Uint8Array(PAGE_BYTES), this.oracle.valueOf(page)).slice(start);
    const buffer = expected.map((byte) => (direction === 'write' ? byte : ~byte));
    this.note(page, `copies ${direction === 'write' ? 'to' : 'from'} %, from byte ${start} on`);
    const offset = page * PAGE_BYTES + start;
    const { copied, error } = await this.pager.memcpy(this.memory, offset, buffer, direction);
    rt.assert(
      error === undefined ? copied === buffer.length : storage.takeFailure(page),
      `memcpy has copied ${copied} of ${buffer.length} bytes, and gives ${error}`,
    );
    if (error !== undefined) return;
    if (direction === 'write' && storage.isLocked(page))
      storage.fail('lost-write', page, 'memcpy reports a store to %, which was never unlocked');
    if (Buffer.compare(buffer, expected) !== 0)
      storage.fail('stale-read', page, 'memcpy reports a copy from %, but has not given its bytes');
  }

  private allowCaching(mayCache: boolean): Promise<void> {
    return this.attributesLock.runExclusive(() => this.mapper.allowCaching(mayCache));
  }

  /** Offers what the page holds anyway. The kernel must have it then, and a dirty copy must stay dirty. */
  private async offer(page: number): Promise<void> {
    const { storage, supplies } = this;
    const [wasResident, before] = [this.memory.peek(page) !== undefined, supplies[page]];
    await this.offerValue(page, this.oracle.valueOf(page));
    if (!wasResident && supplies[page] === before)
      storage.fail(
        'assertion',
        page,
        'an offer of % has returned, but the kernel was not given it',
      );
  }

  /** The page gets a new value in the kernel, and in the same step in the storage. */
  private async replace(page: number): Promise<void> {
    await this.pager.syncSome(page, 1, true);
    const value = this.oracle.newValue();
    await this.offerValue(page, value);
    this.oracle.set(page, value);
    this.storage.set(page, value);
    this.note(page, 'has offered %');
  }

  private async withRegion(
    options: MapOptions,
    use: (region: Region) => Promise<void>,
  ): Promise<void> {
    const region = new Region(this.memory.kernel);
    await region.map(this.pager, options);
    await use(region);
    await region.unmap();
  }

  private async wire(region: Region, page: number): Promise<void> {
    try {
      await region.wire(page);
    } catch (error) {
      if (isIoError(error) && this.storage.takeFailure(page)) return;
      throw error;
    }
    this.note(page, 'has wired %');
    await this.load((page + 1) % PAGES);
  }

  private offerValue(page: number, value: number): Promise<void> {
    const { storage } = this;
    storage.excuseNotification(page);
    this.note(page, `offers ${value} for %`);
    return this.pager.offerPage(page, setValue(new Uint8Array(PAGE_BYTES), value), {
      writeLock: storage.isLocked(page),
    });
  }

  private note(page: number, what: string): void {
    this.rt.emit(PageNote, { page, what });
  }
}
