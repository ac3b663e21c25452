// Slips in libpager. Each overrides one method.

import { DiskCache, FilePager } from '@pagersim/ext2';
import {
  type DataReturn,
  type OfferOptions,
  Pager,
  type PagerCallbacks,
  type PagerOptions,
  PM_INCORE,
} from '@pagersim/pager';
import type { IoError } from '@pagersim/sim';
import { fsOps } from '../fs/ops-scenario.js';
import { libpager } from '../libpager/scenario.js';
import { type Bug, hurd2013, smallRemap, threads } from './bug.js';

class OverlappingWrites extends Pager {
  protected override async awaitEarlierWrites(): Promise<void> {
    // There is no PM_WRITEWAIT.
  }
}

class EarlyExitSkipsSeqno extends Pager {
  protected override async cleanReturn(_nothingToWrite: DataReturn): Promise<void> {
    this.interlock.release();
  }
}

class WorkerWaitsForItself extends Pager {
  protected override async refuseUnlock(page: number, error: IoError): Promise<void> {
    await this.lockObject({ first: page, count: 1, returns: 'none', flush: true }, true);
    await this.interlock.runExclusive(() => this.pageMap.nextErrors.set(page, error));
  }
}

class OfferRacesFault extends Pager {
  override async offerPage(page: number, data: Uint8Array, _options?: OfferOptions): Promise<void> {
    const isResident = await this.interlock.runExclusive(() => this.pageMap.has(page, PM_INCORE));
    if (isResident) return super.offerPage(page, data);
    await this.object.dataSupply(page, data, { precious: true });
    this.pageMap.set(page, PM_INCORE);
  }
}

function cacheOn(Libpager: typeof Pager): typeof DiskCache {
  return class extends DiskCache {
    protected override createPager(callbacks: PagerCallbacks, options: PagerOptions): Pager {
      return new Libpager(this.rt, callbacks, options);
    }
  };
}

function filePagerOn(Libpager: typeof Pager): typeof FilePager {
  return class extends FilePager {
    protected override createPager(callbacks: PagerCallbacks, options: PagerOptions): Pager {
      return new Libpager(this.volume.rt, callbacks, options);
    }
  };
}

export const LIBPAGER_BUGS = {
  'overlapping-writes': {
    upstream: '2f7e8f04',
    inferred: false,
    summary: 'two writes of one page run at once, and the older lands last',
    fix: 'PM_WRITEWAIT',
    kind: 'lost-write',
    create: (fixed) =>
      smallRemap({
        profile: hurd2013(),
        cache: cacheOn(fixed ? Pager : OverlappingWrites),
        workload: threads('sync-nowait A, poke A'),
      }),
  },
  'early-exit-skips-seqno': {
    upstream: '77579eba',
    inferred: false,
    summary:
      'a handler with nothing to write leaves without passing its sequence number on, so no later message is handled',
    fix: 'every way out passes it on',
    kind: 'deadlock',
    create: (fixed) =>
      smallRemap({
        profile: hurd2013(),
        cache: cacheOn(fixed ? Pager : EarlyExitSkipsSeqno),
        workload: threads('read A, read A'),
      }),
  },
  'worker-waits-for-itself': {
    upstream: '385d9bf1',
    inferred: false,
    summary: 'on a full disk a failed unlock waits for its flush, whose answer is queued behind it',
    fix: 'the flush does not wait',
    kind: 'deadlock',
    create: (fixed) =>
      fsOps({
        with: ['serial-dispatch'],
        without: ['unlock-keeps-turn'],
        classes: { filePager: filePagerOn(fixed ? Pager : WorkerWaitsForItself) },
        fullDisk: true,
        workload: [[{ action: 'write', position: 4096, length: 10 }]],
      }),
  },
  'offer-races-fault': {
    upstream: '4f0593cc',
    inferred: false,
    summary:
      'an offer finds the page missing and lets go of the interlock; a fault is served first, and the offered data is lost',
    fix: 'the interlock is held until the supply, and a request under way is awaited or dropped',
    kind: 'stale-read',
    create: (fixed) =>
      libpager({
        pager: fixed ? Pager : OfferRacesFault,
        evictions: 1,
        workload: [
          [
            { action: 'offer', page: 0 },
            { action: 'load', page: 0 },
          ],
          [{ action: 'load', page: 0 }],
        ],
      }),
  },
} as const satisfies Record<string, Bug>;
