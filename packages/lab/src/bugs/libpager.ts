// Slips in libpager. Each overrides one method.

import {
  type DataReturn,
  type LockRequest,
  type Message,
  type OfferOptions,
  Pager,
  type PagerCallbacks,
  type PagerOptions,
  PM_INCORE,
  PM_READING,
} from '@pagersim/pager';
import type { IoError, Runtime, Scenario } from '@pagersim/sim';
import { cacheOn, filePagerOn } from '../rig/port.js';
import { fsOps } from '../scenarios/fs/ops-scenario.js';
import { libpager } from '../scenarios/libpager/scenario.js';
import type { PageOperation } from '../scenarios/libpager/workload.js';
import { type Bug, hurd2013, parseScripts, smallRemap, threads } from './bug.js';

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

/** Until 2021 an offer was to take the place of the kernel's copy. */
class ReplacingOffer extends Pager {
  override offerPage(page: number, data: Uint8Array, _options?: OfferOptions): Promise<void> {
    const { interlock, pageMap } = this;
    return interlock.runExclusive(async () => {
      while (pageMap.has(page, PM_READING) || pageMap.isLeaving(page))
        await this.wakeup.wait(interlock);
      await this.object.lockRequest({ first: page, count: 1, returns: 'none', flush: true });
      pageMap.set(page, PM_INCORE);
      for (const answered of await this.object.dataSupplyShared(page, [data], { precious: true }))
        pageMap.noteAnswered(answered);
    });
  }
}

class OfferRacesFault extends ReplacingOffer {
  override async offerPage(page: number, data: Uint8Array): Promise<void> {
    const isResident = await this.interlock.runExclusive(() => this.pageMap.has(page, PM_INCORE));
    if (isResident) return super.offerPage(page, data);
    await this.object.dataSupply(page, data, { precious: true });
    this.pageMap.set(page, PM_INCORE);
  }
}

class SyncNeverWaits extends Pager {
  protected override lockObject(request: LockRequest): Promise<void> {
    return super.lockObject(request, false);
  }
}

class InterlockTakenTwice extends Pager {
  protected override async lockObject(request: LockRequest, wait: boolean): Promise<void> {
    await super.lockObject(request, wait);
    if (!wait || !request.flush) return;
    // The C has the interlock here, since it waited on a condition with it.
    await this.interlock.runExclusive(() => this.interlock.runExclusive(() => undefined));
  }
}

class ErrorOnWrongPage extends Pager {
  protected override async refuseUnlock(page: number, error: IoError): Promise<void> {
    await this.lockObject({ first: page, count: 1, returns: 'none', flush: true }, false);
    await this.interlock.runExclusive(() => this.pageMap.nextErrors.set(0, error));
  }
}

class OfferDiscardsDirty extends Pager {
  override async offerPage(page: number, data: Uint8Array, options?: OfferOptions): Promise<void> {
    if (await this.interlock.runExclusive(() => this.pageMap.has(page, PM_INCORE)))
      await this.flushSome(page, 1, true);
    await super.offerPage(page, data, options);
  }
}

/** It asks to hear of each copy, a message with which libpager does nothing. That alone is harmless. */
class HearsOfCopies extends Pager {
  constructor(rt: Runtime, callbacks: PagerCallbacks, options: PagerOptions) {
    super(rt, callbacks, { ...options, attributes: { mayCache: false, copyStrategy: 'call' } });
  }
}

class StubSkipsSeqno extends HearsOfCopies {
  protected override handle(message: Message): Promise<void> | void {
    const isStub = message.kind === 'copy' || message.kind === 'supply-completed';
    return isStub ? this.interlock.release() : super.handle(message);
  }
}

class InterlockAcrossLockRequest extends Pager {
  protected override async lockObject(request: LockRequest, wait: boolean): Promise<void> {
    const call = await this.interlock.runExclusive(async () => {
      if (this.state !== 'normal') return undefined;
      const { first, count } = request;
      const { syncAwaitsWrites } = this.design;
      const record = wait ? this.waitingCalls.register(first, count, syncAwaitsWrites) : undefined;
      await this.object.lockRequest({ ...request, reply: record?.reply });
      return record;
    });
    if (call !== undefined) await call.done.wait();
  }
}

class LockListBadUnlink extends Pager {
  constructor(rt: Runtime, callbacks: PagerCallbacks, options: PagerOptions) {
    super(rt, callbacks, options);
    this.waitingCalls.unlink = ({ previous, next }) => {
      previous.next = next;
    };
  }
}

/** A workload of `libpager`, with one script a thread, such as `store 0, sync 0`. */
export function pageWorkload(...scripts: string[]): PageOperation[][] {
  return parseScripts(scripts, (action, page = '0') => ({
    action: action as PageOperation['action'],
    page: Number(page),
  }));
}

function pageScripts(pager: typeof Pager, ...scripts: string[]): Scenario {
  return libpager({ pager, workload: pageWorkload(...scripts), evictions: 1 });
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
      'an offer, which then was to replace a page, finds it missing and lets go of the interlock; a fault is served first, and the offered data is lost',
    fix: 'the interlock is held until the supply, and a request under way is awaited or dropped',
    kind: 'stale-read',
    create: (fixed) =>
      libpager({
        pager: fixed ? ReplacingOffer : OfferRacesFault,
        racingOffers: true,
        evictions: 1,
        workload: [
          [
            { action: 'replace', page: 0 },
            { action: 'load', page: 0 },
          ],
          [{ action: 'load', page: 0 }],
        ],
      }),
  },
  'sync-never-waits': {
    upstream: '2c94cc12',
    inferred: false,
    summary: 'a lock request ignores its wait, so a waiting sync returns before the write',
    fix: 'it waits',
    kind: 'early-sync',
    create: (fixed) => pageScripts(fixed ? Pager : SyncNeverWaits, 'store 0, sync 0'),
  },
  'interlock-taken-twice': {
    upstream: '29d473ae',
    inferred: false,
    summary: 'after a waiting flush, the caller locks the interlock that it holds',
    fix: 'it is locked once',
    kind: 'deadlock',
    create: (fixed) => pageScripts(fixed ? Pager : InterlockTakenTwice, 'load 0, flush 0'),
  },
  'error-on-wrong-page': {
    upstream: '8bea1252',
    inferred: false,
    summary:
      "a refused unlock's error is recorded for page 0, so the store never gets it, and tries for ever",
    fix: 'it is recorded for its own page',
    kind: 'livelock',
    create: (fixed) => pageScripts(fixed ? Pager : ErrorOnWrongPage, 'store 2'),
  },
  'offer-discards-dirty': {
    upstream: '7b3815d9',
    inferred: false,
    summary: "an offer first flushes the kernel's copy of its page, though that may be dirty",
    fix: 'an offer leaves a resident page alone',
    kind: 'lost-write',
    create: (fixed) => pageScripts(fixed ? Pager : OfferDiscardsDirty, 'store 0, offer 0, load 0'),
  },
  'stub-skips-seqno': {
    upstream: 'f1d119a5',
    inferred: false,
    summary:
      'the handler of a message that needs no answer never takes its turn, so no later message is handled',
    fix: 'every handler passes its sequence number on',
    kind: 'deadlock',
    create: (fixed) =>
      pageScripts(fixed ? HearsOfCopies : StubSkipsSeqno, 'load 0, map-copy, load 1'),
  },
  'interlock-across-lock-request': {
    upstream: '901c61a1',
    inferred: false,
    summary:
      "the interlock is held while the kernel's scan sleeps at a wired page, whose owner waits for a handler (this trigger is inferred)",
    fix: 'the interlock is let go first',
    kind: 'deadlock',
    create: (fixed) =>
      pageScripts(fixed ? Pager : InterlockAcrossLockRequest, 'wire 0', 'return-all'),
  },
  'lock-list-bad-unlink': {
    upstream: '5aea9288',
    inferred: false,
    summary:
      "a wait record leaves its list, but the next one's back pointer still leads to it, and is written through",
    fix: 'the back pointer is set too',
    kind: 'use-after-free',
    create: (fixed) =>
      pageScripts(fixed ? Pager : LockListBadUnlink, 'store 0, sync 0', 'store 1, sync 1'),
  },
} as const satisfies Record<string, Bug>;
