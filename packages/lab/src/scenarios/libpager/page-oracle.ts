import type { Runtime } from '@pagersim/sim';
import type { Mapper } from './mapper.js';
import { PAGES, type Storage, valueIn } from './storage.js';

const NEWEST_VALUES = 'the newest values';

/** What a sync or a return owes of one page: its value at the call, and the kernel's copy if that is to go. */
export interface Obligation {
  readonly call: string;
  readonly page: number;
  readonly value: number;
  readonly copy: object | undefined;
}

/** What the clients have given each page, and the rules that follow. Each new value is greater than all before. */
export class PageOracle {
  private readonly latest: number[] = new Array<number>(PAGES).fill(0);
  /** The greatest value of each page that a flush may have thrown away. */
  private readonly discarded: number[] = new Array<number>(PAGES).fill(0);
  /** The pages that a call under way changes at a moment of its own. */
  private readonly changing = new Set<number>();
  private readonly deferred: Obligation[] = [];
  private values = 0;

  constructor(
    private readonly rt: Runtime,
    private readonly storage: Storage,
    private readonly mapper: Mapper,
  ) {}

  newValue(): number {
    this.rt.uses(NEWEST_VALUES);
    return ++this.values;
  }

  valueOf(page: number): number {
    this.rt.uses(NEWEST_VALUES, 'read');
    return this.latest[page] as number;
  }

  beginChange(page: number, discards: boolean): void {
    this.rt.uses(NEWEST_VALUES);
    this.changing.add(page);
    if (discards) this.discarded[page] = this.values;
  }

  set(page: number, value: number): void {
    this.rt.uses(NEWEST_VALUES);
    this.changing.delete(page);
    this.latest[page] = value;
  }

  /** `stale-read`. */
  requireLatest(page: number, bytes: Uint8Array): void {
    const [value, latest] = [valueIn(bytes), this.valueOf(page)];
    if (value !== latest && !this.changing.has(page))
      this.storage.fail('stale-read', page, `% holds ${value}, but was last given ${latest}`);
  }

  /** Call this just before `call`. With `leaves`, the pages are to leave the kernel. */
  obligationsOf(call: string, pages: readonly number[], leaves: boolean): Obligation[] {
    const { memory } = this.mapper;
    return pages.map((page) => ({
      call,
      page,
      value: this.valueOf(page),
      copy: leaves && memory.peek(page) ? memory.residentPage(page) : undefined,
    }));
  }

  /** `early-sync` and `early-return`: a call that waits has returned. */
  requireMet(obligations: readonly Obligation[]): void {
    for (const obligation of obligations)
      this.require(obligation, 'early-sync', `a waiting ${obligation.call} has returned`);
  }

  /** A call that does not wait has returned. */
  defer(obligations: readonly Obligation[]): void {
    this.deferred.push(...obligations);
  }

  /** Call this when all is idle, before anything else writes the pages. */
  requireDeferred(): void {
    for (const obligation of this.deferred)
      this.require(obligation, 'lost-write', `a ${obligation.call} was begun and all is idle`);
  }

  /** `lost-write`. */
  requireStored(moment: string): void {
    for (const [page, latest] of this.latest.entries()) {
      const stored = this.storage.valueOf(page);
      if (stored !== latest)
        this.storage.fail(
          'lost-write',
          page,
          `${moment}, but % is stored as ${stored}, not ${latest}`,
        );
    }
  }

  private require({ page, value, copy }: Obligation, kind: string, moment: string): void {
    const { storage } = this;
    const { memory } = this.mapper;
    const stored = storage.valueOf(page);
    this.rt.uses(NEWEST_VALUES, 'read');
    if (stored < value && value > (this.discarded[page] as number))
      storage.fail(kind, page, `${moment}, but % is stored as ${stored}, not ${value}`);
    if (copy !== undefined && memory.peek(page) && memory.residentPage(page) === copy)
      storage.fail('early-return', page, `${moment}, but % has not left the kernel`);
  }
}
