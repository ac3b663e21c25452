import { defineEvent, type Runtime, reportAccesses } from '@pagersim/sim';

const AllocationFailed = defineEvent<{ what: string; about: readonly string[] }>(
  'allocation-failed',
  {
    text: ({ what }) => `finds no memory for ${what}`,
    about: ({ about }) => about,
  },
);

/** `malloc` and `realloc` in a pager that is short of memory. Any other pager has no `Heap`, and takes no step for one. */
export class Heap {
  /** How many pages the page map has room for. */
  mapSize = 0;

  constructor(
    private readonly rt: Runtime,
    private readonly failureRate: number,
    /** An allocation that fails is tried again. */
    readonly retries: boolean,
  ) {
    reportAccesses(this, { except: ['failureRate', 'retries'] });
  }

  /** One attempt. `about` names the pages that it is for. */
  fails(what: string, about: readonly string[] = []): boolean {
    if (!this.rt.chance(this.failureRate, `no memory for ${what}`)) return false;
    this.rt.emit(AllocationFailed, { what, about });
    return true;
  }

  /** False if there is no memory. */
  async allocate(what: string): Promise<boolean> {
    while (this.fails(what)) {
      if (!this.retries) return false;
      await this.rt.yield();
    }
    return true;
  }

  /** `_pager_pagemap_resize`, which needs the interlock. False if the map does not reach `end`. */
  async growMap(end: number): Promise<boolean> {
    if (end <= this.mapSize) return true;
    if (!(await this.allocate('the page map'))) return false;
    this.mapSize = end;
    return true;
  }

  /** Hurd does not check this allocation, and writes through the null pointer. */
  async allocateRecord(): Promise<void> {
    if (!(await this.allocate('a wait record')))
      this.rt.fail('abort', 'there is no memory for a wait record, and libpager writes to null');
  }

  /** The handler of a return does not check whether the map has grown. */
  async growMapForReturn(end: number): Promise<void> {
    if (!(await this.growMap(end))) this.overrun('the handler of a return');
  }

  /** After a waiting flush, Hurd clears `PM_INCORE`. It limits the count to the map's size, but forgets where it begins. */
  async growMapForFlush(first: number, count: number): Promise<void> {
    if (!(await this.growMap(first + count)) && first > 0 && first < this.mapSize)
      this.overrun('a waiting flush or return');
  }

  private overrun(who: string): never {
    return this.rt.fail('abort', `the page map could not grow, and ${who} writes past its end`);
  }
}
