import { explore, IoError, liveRuntime } from '@pagersim/sim';
import { describe, expect, it } from 'vitest';
import { firstFailure, holds, outcomes, RUNTIMES } from '../../../test/support.js';
import {
  Kernel,
  Pager,
  PM_FORCEREAD,
  PM_INCORE,
  PM_INIT,
  PM_INVALID,
  PM_NOTIFY_PAGEOUT,
  PM_PAGEINWAIT,
  PM_PAGINGOUT,
  PM_WRITEWAIT,
  Region,
  Workers,
} from '../src/index.js';

/** A user's pager over an array, two bytes a page. Holding `writeGate` stalls its writes. */
async function arrayPager(
  rt,
  { callbacks = {}, kernel = {}, dispatch, read = {}, ...options } = {},
) {
  const disk = new Uint8Array(16);
  const log = [];
  const writeGate = rt.mutex('write gate');
  const pager = new Pager(
    rt,
    {
      readPage: async (page, into) => {
        await rt.access('disk');
        log.push(`read ${page}`);
        into.set(disk.subarray(2 * page, 2 * page + 2));
        return read;
      },
      writePage: (page, data) =>
        writeGate.runExclusive(() => {
          log.push(`write ${page}`);
          disk.set(data, 2 * page);
        }),
      notifyPageout: async (page) => {
        await rt.access('disk');
        log.push(`notify ${page}`);
      },
      clearUserData: () => log.push('clear'),
      ...callbacks,
    },
    { pageSize: 2, workers: new Workers(rt, { dispatch }), ...options },
  );
  const memory = await new Kernel(rt, kernel).map(pager);
  const set = (page, value) => memory.store(page, (bytes) => bytes.fill(value));
  const get = (page) => memory.load(page, (bytes) => bytes[0]);
  return { pager, memory, disk, log, writeGate, set, get };
}

const fail = (code) => () => {
  throw new IoError(code, 'as planned');
};

describe.each(RUNTIMES)('on the %s runtime', (_name, run) => {
  describe.each(['overlapping', 'serial'])('with %s dispatch', (dispatch) => {
    it('sync writes and keeps, return writes and evicts, flush discards', () =>
      run(async (rt) => {
        const { pager, memory, disk, log, set } = await arrayPager(rt, {
          dispatch,
          notifyOnEvict: true,
        });
        for (const page of [0, 1, 2]) await set(page, 7);
        await pager.syncSome(0, 1, true);
        await pager.returnSome(1, 1, true);
        await pager.flushSome(2, 1, true);
        expect([disk[0], disk[2], disk[4]]).toEqual([7, 7, 0]);
        expect([0, 1, 2].map((page) => memory.peek(page) !== undefined)).toEqual([
          true,
          false,
          false,
        ]);
        await pager.workers.drain();
        expect(log.slice(3)).toEqual(['write 0', 'write 1', 'notify 1']);
        expect([0, 1].map((page) => pager.pageMap.get(page))).toEqual([
          PM_INCORE | PM_INIT,
          PM_INIT,
        ]);
      }));

    it('no update is lost with two pages of memory for four', () =>
      run(async (rt) => {
        const { pager, memory, disk } = await arrayPager(rt, {
          dispatch,
          kernel: { maxPages: 2, pageOuts: 3 },
        });
        const count = async () => {
          for (let at = 0; at < 8; at++) await memory.store(at % 4, (bytes) => bytes[0]++);
        };
        for (const task of [1, 2, 3].map(() => rt.spawn('counter', count))) await task.join();
        await pager.sync(true);
        await pager.workers.drain();
        expect([disk[0], disk[2], disk[4], disk[6], memory.kernel.residentPages <= 2]).toEqual([
          6,
          6,
          6,
          6,
          true,
        ]);
      }));

    it('a store unlocks its page, or fails with the error of the unlock', () =>
      run(async (rt) => {
        const unlockPage = (page) => page === 1 && fail('ENOSPC')();
        const { pager, set, get } = await arrayPager(rt, {
          dispatch,
          read: { writeLock: true },
          callbacks: { unlockPage },
        });
        await set(0, 5);
        await expect(set(1, 5)).rejects.toMatchObject({ code: 'ENOSPC' });
        expect((await pager.getError(1)).code).toBe('ENOSPC');
        expect([await get(0), await get(1), await pager.getError(1)]).toEqual([5, 0, undefined]);
      }));

    it('termination waits for the writes under way', () =>
      run(async (rt) => {
        const { pager, memory, log, set, writeGate } = await arrayPager(rt, { dispatch });
        await set(0, 1);
        const open = await writeGate.acquire();
        await memory.unmap();
        await rt.idle();
        open();
        await pager.workers.drain();
        await pager.sync(true);
        expect([log, pager.state]).toEqual([['read 0', 'write 0', 'clear'], 'terminated']);
        const again = await memory.kernel.map(pager);
        expect(await again.load(0, (bytes) => bytes[0])).toBe(1);
      }));

    it('attributes that change while there is no object are those of the next', () =>
      run(async (rt) => {
        const { pager, memory } = await arrayPager(rt, { dispatch });
        const attributes = { mayCache: true, copyStrategy: 'none' };
        await memory.unmap();
        await pager.workers.drain();
        await pager.changeAttributes(attributes, true);
        expect((await memory.kernel.map(pager)).attributes).toEqual(attributes);
      }));

    it('inhibited workers finish what they began, and begin nothing', () =>
      run(async (rt) => {
        const { pager, log, set, get } = await arrayPager(rt, { dispatch });
        await set(0, 1);
        await pager.sync(false);
        await rt.idle();
        await pager.workers.inhibit();
        const reader = rt.spawn('reader', () => get(1));
        await rt.idle();
        expect(log).toEqual(['read 0', 'write 0']);
        pager.workers.resume();
        expect(await reader.join()).toBe(0);
      }));
  });

  it('a failed read is an error once, and a failed write for good', () =>
    run(async (rt) => {
      const readPage = (page) => page === 1 && fail('EIO')();
      const { pager, set, get } = await arrayPager(rt, {
        callbacks: { readPage, writePage: fail('EIO') },
      });
      await expect(get(1)).rejects.toThrow('as planned');
      await set(0, 1);
      await pager.return(true);
      expect([0, 1].map((page) => pager.pageMap.has(page, PM_INVALID))).toEqual([true, false]);
      await expect(get(0)).rejects.toThrow('PM_INVALID');
    }));

  it('memcpy crosses pages, and stops at a failed fault', () =>
    run(async (rt) => {
      const readPage = (page) => page === 3 && fail('EIO')();
      const { pager, memory } = await arrayPager(rt, { callbacks: { readPage } });
      expect(await pager.memcpy(memory, 1, Uint8Array.of(1, 2, 3, 4), 'write')).toEqual({
        copied: 4,
      });
      const buffer = new Uint8Array(8);
      expect(await pager.memcpy(memory, 0, buffer, 'read')).toMatchObject({
        copied: 6,
        error: { code: 'EIO' },
      });
      expect([...buffer]).toEqual([0, 1, 2, 3, 4, 0, 0, 0]);
    }));

  it('shutdown writes the reported extent, then ends the object', () =>
    run(async (rt) => {
      const reportExtent = () => ({ first: 0, count: 1 });
      const { pager, disk, set, get, log } = await arrayPager(rt, { callbacks: { reportExtent } });
      for (const page of [0, 1]) await set(page, 3);
      await pager.shutdown();
      await pager.workers.drain();
      expect([disk[0], disk[2], log.at(-1)]).toEqual([3, 0, 'clear']);
      await expect(get(0)).rejects.toMatchObject({ code: 'ENODEV' });
    }));

  it('attributes keep an unmapped object alive until they change', () =>
    run(async (rt) => {
      const { pager, memory } = await arrayPager(rt);
      await memory.touch(0);
      await pager.changeAttributes({ mayCache: true, copyStrategy: 'none' }, true);
      await memory.unmap();
      await pager.workers.drain();
      expect(pager.state).toBe('normal');
      await pager.changeAttributes({ mayCache: false, copyStrategy: 'none' }, true);
      await pager.workers.drain();
      expect(pager.state).toBe('terminated');
    }));

  it('data_initialize writes only a page that was never written', () =>
    run(async (rt) => {
      const { pager, memory, disk } = await arrayPager(rt);
      for (const value of [1, 2]) await memory.initialize(0, Uint8Array.of(value, value));
      await pager.workers.drain();
      expect(disk[0]).toBe(1);
    }));
});

it('an offer fills a missing page, leaves a resident one as it is, and keeps its own bytes', () =>
  holds(async (rt) => {
    const { pager, get, set } = await arrayPager(rt);
    const offered = Uint8Array.of(9, 9);
    await pager.offerPage(0, offered);
    expect(await get(0)).toBe(9);
    await set(0, 1);
    await pager.offerPage(0, offered);
    expect(await get(0)).toBe(1);
    expect([...offered]).toEqual([9, 9]);
  }));

it('a change to the same attributes calls the kernel only to follow one that is awaited', () =>
  holds(async (rt) => {
    const { pager, memory } = await arrayPager(rt);
    const before = memory.attributes;
    await pager.changeAttributes({ ...before }, true);
    expect(memory.attributes).toBe(before);
    const change = async () => {
      await pager.changeAttributes({ mayCache: true, copyStrategy: 'none' }, true);
      expect(memory.attributes.copyStrategy).toBe('none');
    };
    for (const task of [1, 2].map(() => rt.spawn('changer', change))) await task.join();
  }));

it.each(['overlapping', 'serial'])(
  'with %s dispatch, no page read before a flush outlives it and a settle',
  async (dispatch) => {
    const ALL = Number.MAX_SAFE_INTEGER;
    const seen = await outcomes(async (rt) => {
      let version = 1;
      const readPage = async (_page, into) => {
        await rt.access('version');
        into.fill(version);
      };
      const { pager, memory, get } = await arrayPager(rt, { dispatch, callbacks: { readPage } });
      rt.spawn('reader', () => get(3));
      for (let turn = rt.choose(6, 'delay'); turn >= 0; turn--) await rt.access('version');
      version = 2;
      await pager.flushSome(2, ALL - 2, true);
      const wasAny = await pager.settle(2, ALL - 2);
      if (wasAny) await pager.flushSome(2, ALL - 2, true);
      expect(await pager.settle(0, 2)).toBe(false);
      await rt.idle();
      expect(memory.peek(3)?.[0]).not.toBe(1);
      return wasAny;
    });
    expect(seen).toEqual([false, true]);
  },
);

describe('with errors recorded as in Hurd', () => {
  const HURD = { dispatch: 'serial', design: { recordErrorFirst: false } };
  const FULL = { read: { writeLock: true }, callbacks: { unlockPage: fail('ENOSPC') } };
  const copy = (options, offset, length, direction) => async (rt) => {
    const { pager, memory } = await arrayPager(rt, options);
    const { copied, error } = await pager.memcpy(memory, offset, new Uint8Array(length), direction);
    return `${copied} ${error?.code}`;
  };

  it('a failed read is EIO, and memcpy aborts if it asks too early', async () => {
    const callbacks = { readPage: fail('EROFS') };
    expect((await firstFailure(copy({ ...HURD, callbacks }, 0, 2, 'read'))).kind).toBe('abort');
    expect(await outcomes(copy({ ...HURD, callbacks }, 0, 16, 'read'))).toEqual(['0 EIO']);
    expect(await outcomes(copy({ callbacks }, 0, 2, 'read'))).toEqual(['0 EROFS']);
  });

  it('a refused unlock is recorded in time', async () => {
    expect(await outcomes(copy({ ...HURD, ...FULL }, 0, 2, 'write'))).toEqual(['0 ENOSPC']);
  });

  it('memcpy from the second half of a page asks about the next', async () => {
    const { kind, message } = await firstFailure(copy({ ...HURD, ...FULL }, 1, 2, 'write'));
    expect([kind, message]).toEqual(['abort', expect.stringContaining('no error for page 1')]);
    expect(await outcomes(copy({ ...HURD, ...FULL }, 1, 1, 'write'))).toEqual(['1 undefined']);
    expect(await outcomes(copy(FULL, 1, 1, 'write'))).toEqual(['0 ENOSPC']);
  });

  it('a later supply clears the code, and so does a notification', () =>
    holds(async (rt) => {
      const options = { ...HURD, ...FULL, notifyOnEvict: true };
      const { pager, set, get } = await arrayPager(rt, options);
      for (const page of [0, 1])
        await expect(set(page, 1)).rejects.toMatchObject({ code: 'ENOSPC' });
      await get(0);
      await pager.offerPage(1, new Uint8Array(2));
      await pager.workers.drain();
      expect([await pager.getError(0), (await pager.getError(1)).code]).toEqual([
        undefined,
        'ENOSPC',
      ]);
      await pager.return(true);
      expect(await pager.getError(1)).toBeUndefined();
    }));
});

describe('waiting calls', () => {
  it('share a record if their ranges are equal, and then wait for each other', async () => {
    const endsFirst = (count) =>
      outcomes(async (rt) => {
        const { pager, memory } = await arrayPager(rt);
        const region = new Region(memory.kernel);
        await region.map(pager);
        await region.wire(0);
        rt.spawn('flusher', () => pager.flushSome(0, 1, true));
        await rt.idle();
        let hasEnded = false;
        rt.spawn('syncer', async () => {
          await pager.syncSome(0, count, true);
          hasEnded = true;
        });
        await rt.idle();
        const outcome = hasEnded;
        await region.unwire(0);
        return outcome;
      }, 50);
    expect([await endsFirst(1), await endsFirst(2)]).toEqual([[false], [true]]);
  });

  it('leave their lists in any order', () =>
    holds(async (rt) => {
      const { pager } = await arrayPager(rt);
      const calls = ['none', 'call', 'none'].flatMap((copyStrategy, at) => [
        () => pager.syncSome(at % 2, 1, true),
        () => pager.changeAttributes({ mayCache: true, copyStrategy }, true),
      ]);
      for (const task of calls.map((call) => rt.spawn('caller', call))) await task.join();
      expect([pager.waitingCalls.awaitsChange, pager.waitingCalls.hasRecord(0, 1)]).toEqual([
        false,
        false,
      ]);
    }));
});

it('two changes at once can reach the kernel in the wrong order, which a third does not mend', async () => {
  const seen = await outcomes(async (rt) => {
    const { pager, memory } = await arrayPager(rt, { dispatch: 'serial' });
    const change = (mayCache) => pager.changeAttributes({ mayCache, copyStrategy: 'none' }, true);
    for (const task of [true, false].map((it) => rt.spawn('changer', () => change(it))))
      await task.join();
    await change(false);
    return memory.attributes.mayCache;
  });
  expect(seen).toEqual([false, true]);
});

it("a refusal that no store has taken fails a later one, though the page's unlock has succeeded since", async () => {
  const seen = await outcomes(async (rt) => {
    let unlocks = 0;
    const callbacks = { unlockPage: () => ++unlocks === 1 && fail('ENOSPC')() };
    const options = { dispatch: 'serial', read: { writeLock: true }, callbacks };
    const { pager, set, get } = await arrayPager(rt, options);
    const attempt = (access) =>
      access.then(
        () => 'done',
        ({ code }) => code,
      );
    const reader = rt.spawn('reader', () => attempt(get(0)));
    const first = await attempt(set(0, 1));
    await reader.join();
    await pager.return(true);
    return `${first}, ${await attempt(set(0, 2))}`;
  });
  expect(seen).toContain('done, ENOSPC');
});

describe('when allocations fail', () => {
  const failuresOf = async (work, awaitMemory) => {
    const scenario = async (rt) =>
      work(await arrayPager(rt, { allocationFailureRate: 0.2, design: { awaitMemory } }));
    const { failures } = await explore(scenario, { runs: 200, keepGoing: true, shrink: false });
    return failures.map(({ kind }) => kind).sort();
  };
  const initialize = async ({ pager, memory }) => {
    await memory.initialize(1, new Uint8Array(2));
    await pager.workers.drain();
  };
  const storeAndEnd = async ({ pager, memory, set, disk }) => {
    await set(0, 1);
    await memory.unmap();
    await pager.workers.drain();
    if (disk[0] !== 1) memory.kernel.rt.fail('lost-write', 'the store is lost');
  };

  it.each([
    ['a fault', ({ get }) => get(0), ['deadlock']],
    ['a store', storeAndEnd, ['deadlock', 'lost-write']],
    ['a waiting sync', ({ pager }) => pager.sync(true), ['abort', 'deadlock']],
    ['a write beyond the page map', initialize, ['abort', 'deadlock']],
  ])('%s fails, unless they are tried again', async (_name, work, kinds) => {
    expect([await failuresOf(work, false), await failuresOf(work, true)]).toEqual([kinds, []]);
  });

  it.each([-0.1, 1, Number.NaN, '0.5'])('the rate %s is refused', (allocationFailureRate) =>
    expect(arrayPager(liveRuntime(), { allocationFailureRate })).rejects.toThrow('at least 0'),
  );
});

it('a notification that was dropped for a read is made if that read fails', () =>
  holds(async (rt) => {
    let reads = 0;
    const { pager, log, set, get, writeGate } = await arrayPager(rt, {
      notifyOnEvict: true,
      design: { forceRead: 'all', dropLateNotify: true },
      callbacks: { readPage: () => void (++reads > 1 && fail('EIO')()) },
    });
    await set(0, 1);
    const open = await writeGate.acquire();
    await pager.return(false);
    const reader = rt.spawn('reader', () => expect(get(0)).rejects.toThrow('as planned'));
    await rt.idle();
    open();
    await reader.join();
    expect(log).toEqual(['write 0', 'notify 0']);
  }, 50));

describe('a request during a write', () => {
  /** Evicts a dirty page, by a lock request or not, and wants it back while the write is stalled. */
  const refault = (options, evict) =>
    outcomes(async (rt) => {
      const { pager, memory, log, set, get, writeGate } = await arrayPager(rt, {
        read: { notifyOnPageout: true },
        ...options,
      });
      await set(0, 1);
      expect(pager.pageMap.has(0, PM_NOTIFY_PAGEOUT)).toBe(true);
      const open = await writeGate.acquire();
      if (evict === 'by libpager') await pager.returnSome(0, 1, false);
      else await memory.lockRequest({ first: 0, count: 1, returns: 'all', flush: true });
      const reader = rt.spawn('reader', () => get(0));
      await rt.idle();
      const waits = pager.pageMap.has(0, PM_PAGEINWAIT) && pager.pageMap.has(0, PM_PAGINGOUT);
      open();
      expect(await reader.join()).toBe(1);
      await pager.workers.drain();
      expect(pager.pageMap.has(0, PM_PAGEINWAIT | PM_PAGINGOUT | PM_FORCEREAD)).toBe(false);
      log.push(waits ? 'waited' : 'queued');
      await pager.return(true);
      await pager.workers.drain();
      return log.slice(2).join();
    });

  it('takes the shortcut, whose page is not precious', async () => {
    expect(await refault({})).toEqual(['waited']);
    expect(await refault({ design: { preciousShortcut: true } })).toEqual(['waited,notify 0']);
  });

  it('reads under PM_FORCEREAD, and the notification may come late', async () => {
    expect(await refault({ design: { forceRead: 'all' } })).toEqual([
      'notify 0,read 0,waited,notify 0',
      'read 0,notify 0,waited,notify 0',
    ]);
    expect(await refault({ design: { forceRead: 'all', dropLateNotify: true } })).toEqual([
      'read 0,waited,notify 0',
    ]);
  });

  it('reads under the fine-grained rule only if libpager asked for the return', async () => {
    const design = { forceRead: 'marked', dropLateNotify: true };
    expect(await refault({ design }, 'by libpager')).toEqual(['read 0,waited,notify 0']);
    expect(await refault({ design })).toEqual(['waited']);
  });

  it('does not happen under serial dispatch', async () => {
    expect(await refault({ dispatch: 'serial' })).toEqual(['notify 0,read 0,queued,notify 0']);
  });
});

describe('while a write is stalled', () => {
  const stalled = (options, meanwhile) =>
    outcomes(async (rt) => {
      const system = await arrayPager(rt, { notifyOnEvict: true, ...options });
      await system.set(0, 1);
      const open = await system.writeGate.acquire();
      await system.pager.sync(false);
      await rt.idle();
      const task = rt.spawn('client', () =>
        meanwhile(system).then(() => system.log.push('returned')),
      );
      await rt.idle();
      const isWriteWait = system.pager.pageMap.has(0, PM_WRITEWAIT);
      open();
      await task.join();
      await system.pager.workers.drain();
      return `${system.log.slice(1)}; ${system.disk[0]}${isWriteWait ? '; PM_WRITEWAIT' : ''}`;
    });

  it('a second write waits its turn', async () => {
    const again = ({ pager, set }) => set(0, 2).then(() => pager.sync(true));
    expect(await stalled({}, again)).toEqual(['write 0,write 0,returned; 2; PM_WRITEWAIT']);
  });

  it('a waiting sync returns early, unless it awaits writes', async () => {
    const sync = ({ pager }) => pager.sync(true);
    expect(await stalled({}, sync)).toEqual(['returned,write 0; 1']);
    expect(await stalled({ design: { syncAwaitsWrites: true } }, sync)).toEqual([
      'write 0,returned; 1',
    ]);
  });

  it('a clean return notifies at once, unless it waits for the write', async () => {
    const evict = ({ pager }) => pager.return(false);
    expect(await stalled({}, evict)).toEqual(['returned,notify 0,write 0; 1']);
    expect(await stalled({ design: { notifyAfterWrite: true } }, evict)).toEqual([
      'returned,write 0,notify 0; 1; PM_WRITEWAIT',
    ]);
  });
});

it('a serial pool runs two objects side by side, up to its size', async () => {
  const overlaps = (count) =>
    outcomes(async (rt) => {
      const workers = new Workers(rt, { dispatch: 'serial', count });
      const [stuck, free] = [await arrayPager(rt, { workers }), await arrayPager(rt, { workers })];
      await stuck.set(0, 1);
      const open = await stuck.writeGate.acquire();
      await stuck.pager.sync(false);
      await rt.idle();
      rt.spawn('reader', () => free.get(0));
      await rt.idle();
      open();
      return free.log.length;
    });
  expect([await overlaps(1), await overlaps(2)]).toEqual([[0], [1]]);
});
