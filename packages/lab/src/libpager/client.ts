import type { MemoryObject, Pager } from '@pagersim/pager';
import { isIoError, type ReadWriteLock, type Runtime } from '@pagersim/sim';
import { PAGE_BYTES, PAGES, PageNote, type Storage, setValue, valueIn } from './storage.js';

/** What a thread can do to a page, and how often each is drawn. The syncs and returns cover the pages from it on. */
export const PAGE_ACTIONS = {
  load: 4,
  store: 6,
  sync: 2,
  'sync-nowait': 2,
  return: 1,
  'return-nowait': 1,
  offer: 2,
} as const;

/** One step of a thread's work. */
export interface PageOperation {
  readonly action: keyof typeof PAGE_ACTIONS;
  readonly page: number;
}

const TRUTH = 'the newest values';

/** Uses a memory object, and knows what each page must hold. Each new value is greater than all before. */
export class PagerClient {
  readonly latest: number[] = new Array<number>(PAGES).fill(0);
  /** An offer replaces what the kernel has, so it keeps out the stores that could succeed. */
  private readonly locks: ReadWriteLock[];
  private values = 0;

  constructor(
    private readonly rt: Runtime,
    private readonly storage: Storage,
    private readonly pager: Pager,
    private readonly memory: MemoryObject,
  ) {
    this.locks = this.latest.map((_, page) => rt.readWriteLock(`page ${page}`));
  }

  perform({ action, page }: PageOperation): Promise<void> {
    const lock = this.locks[page] as ReadWriteLock;
    if (action === 'store' && !this.storage.takesStores(page)) return this.store(page);
    if (action === 'store') return lock.runShared(() => this.store(page));
    if (action === 'offer') return lock.runExclusive(() => this.offer(page));
    if (action === 'load') return this.memory.load(page, (bytes) => this.expectLatest(page, bytes));
    return this.writeOut(
      action.startsWith('sync') ? 'syncSome' : 'returnSome',
      page,
      !action.endsWith('nowait'),
    );
  }

  private expectLatest(page: number, bytes: Uint8Array): void {
    const [value, latest] = [valueIn(bytes), this.latest[page]];
    this.rt.uses(TRUTH);
    if (value !== latest)
      this.storage.fail('stale-read', page, `% holds ${value}, but was last given ${latest}`);
  }

  private async store(page: number): Promise<void> {
    try {
      await this.memory.store(page, (bytes) => {
        this.expectLatest(page, bytes);
        this.latest[page] = ++this.values;
        setValue(bytes, this.values);
        this.rt.emit(PageNote, { page, what: `stores ${this.values} in %` });
      });
    } catch (error) {
      if (!isIoError(error) || this.storage.refusals-- <= 0) throw error;
    }
  }

  private async writeOut(
    call: 'syncSome' | 'returnSome',
    first: number,
    wait: boolean,
  ): Promise<void> {
    this.rt.uses(TRUTH);
    const owed = [...this.latest];
    await this.pager[call](first, PAGES - first, wait);
    for (let page = first; wait && page < PAGES; page++) {
      const stored = this.storage.values[page] as number;
      if (stored < (owed[page] as number))
        this.storage.fail(
          'early-sync',
          page,
          `a waiting ${call} has returned, but % is stored as ${stored}, not ${owed[page]}`,
        );
    }
  }

  /** The page gets a new value in the kernel, and in the same step in the storage. */
  private async offer(page: number): Promise<void> {
    const { rt, storage } = this;
    await this.pager.syncSome(page, 1, true);
    rt.uses(TRUTH);
    const value = ++this.values;
    storage.unheralded.add(page);
    rt.emit(PageNote, { page, what: `offers ${value} for %` });
    await this.pager.offerPage(page, setValue(new Uint8Array(PAGE_BYTES), value), {
      writeLock: storage.isLocked(page),
    });
    rt.uses(TRUTH);
    this.latest[page] = value;
    storage.values[page] = value;
    rt.emit(PageNote, { page, what: 'has offered %' });
  }
}
