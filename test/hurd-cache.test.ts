// The steps and faults that the disk cache has in today's C, and in the profile `hurd` alone.
import {
  BlockRef,
  DC_FIXED,
  DC_INCORE,
  DC_NO_BLOCK,
  DC_UNTOUCHED,
  Dereferenced,
  DiskCache,
  Layout,
  profile,
  ReadCallback,
  Referenced,
} from '@pagersim/ext2';
import { demoImage, hunt, remap } from '@pagersim/lab';
import { FaultyDevice, OverlayDevice } from '@pagersim/sdhw';
import { explore, IoError } from '@pagersim/sim';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { FreeList } from '../packages/ext2/src/cache/victims.js';
import { threads } from '../packages/lab/src/bugs/bug.js';
import { firstFailure, holds, LONG, outcomes } from './support.js';

const image = demoImage();
const layout = await Layout.read(image);
const FIXED = layout.fixedBlocks.size;
const hurd = (...added) => profile('hurd', { with: added });

async function open(rt, slots, design = hurd()) {
  const faults = {};
  const device = new FaultyDevice(rt, new OverlayDevice(image), faults);
  const cache = await new DiskCache(rt, { device, layout, slots, profile: design }).open();
  const counts = () => cache.slots.slice(FIXED).map((slot) => slot.refCount);
  /** Block 500 + n is then in the nth slot that is not fixed. */
  const fill = async () => {
    for (let at = 0; at < slots; at++) await cache.deref(await cache.ref(500 + at));
  };
  const poke = async (pokel, ...all) => {
    for (const at of all) await pokel.add(await cache.ref(500 + at));
  };
  return { cache, faults, counts, fill, poke };
}

/** Calls `note` with each range of slots that the cache passes to that method of its pager. */
function spyOn({ pager }, method, note) {
  const original = pager[method].bind(pager);
  pager[method] = async (first, count, wait) => {
    await note([first - FIXED, count]);
    return original(first, count, wait);
  };
}

describe('start-up', () => {
  test.each([
    ['hurd', [0, 1]],
    ['safe', []],
  ])('in %s reads the slots %j', (name, expected) =>
    holds(async (rt) => {
      const read = [];
      rt.on(ReadCallback, ({ slot }) => read.push(slot));
      const { cache } = await open(rt, 1, profile(name));
      expect(read).toEqual(expected);
      expect(cache.slots[1]).toMatchObject({ flags: DC_FIXED | DC_INCORE, refCount: 1 });
    }, 5),
  );

  test.each([
    [{ profile: 'hurd' }, 4096],
    [{ profile: 'hurd', image }, 1024],
    [{ profile: 'hurd', without: ['page-sized-blocks'] }, 1024],
    [{}, 1024],
  ])('of remap, case %#, has blocks of the right size', async (options, expected) => {
    const sizes = new Set();
    class Noting extends DiskCache {
      open() {
        sizes.add(this.layout.blockSize);
        return super.open();
      }
    }
    await holds(await remap({ ...options, cache: Noting, ops: 0 }), 1);
    expect([...sizes]).toEqual([expected]);
  });

  test('a profile from before these fields behaves as it did', () => {
    const { failedFault, piecewiseCache, ...older } = hurd();
    expect(profile(older)).toMatchObject({ failedFault: 'unwind', piecewiseCache: false });
    return holds(async (rt) => {
      const { cache, faults, counts } = await open(rt, 1, older);
      faults.readErrorRate = 1;
      await expect(cache.ref(500)).rejects.toMatchObject({ code: 'EIO' });
      expect(counts()).toEqual([0]);
    }, 5);
  });
});

describe('a pokel', () => {
  test('syncs its newest range first, and lets go of each before the next', () =>
    holds(async (rt) => {
      const { cache, counts, fill, poke } = await open(rt, 5);
      await fill();
      await poke(cache.globalPokel, 0, 4, 2, 1, 2);
      const seen = [];
      spyOn(cache, 'syncSome', (range) => seen.push(`${range}: ${counts().join('')}`));
      await cache.globalPokel.sync(true);
      expect(seen).toEqual(['1,2: 11101', '4,1: 10001', '0,1: 10000']);
    }, 5));

  test('appends what it inherits, with a second reference to a slot that both have', () =>
    holds(async (rt) => {
      const { cache, counts, fill, poke } = await open(rt, 3);
      const other = cache.createPokel('other');
      await fill();
      await poke(cache.globalPokel, 2);
      await poke(other, 2, 0);
      await cache.globalPokel.inherit(other);
      expect(cache.globalPokel.ranges.map(([first]) => first - FIXED)).toEqual([2, 0, 2]);
      expect(counts()).toEqual([1, 0, 2]);
    }, 5));

  test('has one reference for each slot of each range, and gives all back', () => {
    const verbs = fc.constantFrom('add', 'add', 'add', 'add', 'inherit', 'sync', 'flush');
    const command = fc.tuple(verbs, fc.nat(1), fc.nat(4), fc.nat(1));
    const property = fc.asyncProperty(fc.array(command, { maxLength: 25, size: 'max' }), (all) =>
      holds(async (rt) => {
        const { cache, counts, fill } = await open(rt, 6);
        await fill();
        const pokels = [cache.globalPokel, cache.createPokel('other')];
        for (const [verb, at, slot, more] of all) {
          if (verb === 'add') {
            if (more) await cache.ref(501 + slot);
            await pokels[at].add(await cache.ref(500 + slot), 1 + more * layout.blockSize);
          } else await pokels[at][verb](verb === 'inherit' ? pokels[1 - at] : more === 1);
          const covered = [0, 0, 0, 0, 0, 0];
          for (const [first, count] of pokels.flatMap((it) => it.ranges))
            for (let index = first; index < first + count; index++) covered[index - FIXED]++;
          expect(counts()).toEqual(covered);
          if (verb === 'add') expect(covered[slot + more]).toBeGreaterThan(0);
        }
        await cache.syncPokels(true);
        expect(counts()).toEqual([0, 0, 0, 0, 0, 0]);
      }, 1),
    );
    return fc.assert(property, { seed: 1, numRuns: 60 });
  });
});

test('the free list can have its last slot twice, but loses none and always ends', () => {
  const property = fc.property(fc.array(fc.option(fc.nat(3), { freq: 2 })), (commands) => {
    const slots = [0, 1, 2, 3].map((index) => ({ index, isFree: true }));
    const list = new FreeList(slots);
    // A list with explicit links, whose test for a listed slot is that it has a successor.
    const next = new Map([0, 1, 2].map((index) => [index, index + 1]));
    const owed = new Set([0, 1, 2, 3]);
    let head = 0;
    for (const index of [...commands, ...Array(6).fill(null)]) {
      if (index === null) {
        const taken = head;
        head = next.get(taken);
        next.delete(taken);
        owed.delete(taken);
        expect(list.take()?.index).toBe(taken);
        continue;
      }
      list.offer(slots[index]);
      owed.add(index);
      if (next.get(index) !== undefined) continue;
      next.set(index, head);
      head = index;
    }
    expect([head, owed.size]).toEqual([undefined, 0]);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test.each([
  ['hurd', ['0,1', '2,1', '4,1']],
  ['hurd-2013', ['0,1', '2,1']],
])('reclaim in %s, where slot 4 falls idle during the first return, returns %j', (name, expected) =>
  holds(async (rt) => {
    const { cache, fill } = await open(rt, 5, profile(name, { with: ['serial-dispatch'] }));
    await fill();
    const held = [await cache.ref(501), await cache.ref(503), await cache.ref(504)];
    const returned = [];
    spyOn(cache, 'returnSome', (range) => returned.push(`${range}`) === 1 && cache.deref(held[2]));
    await cache.ref(600);
    expect(returned).toEqual(expected);
  }, 5),
);

describe('a failed fault', () => {
  /** Each is given a pointer to the block in the only slot, whose page is gone and cannot be read. */
  const ACCESSES = {
    'a load': (_cache, pointer) => pointer.read(() => 0),
    'a store': (_cache, pointer) => pointer.plus(1).modify(() => 0),
    "a port's own pointer": ({ memory }, { slot, block }) =>
      new BlockRef(memory, slot, block).read(() => 0),
    'a remap': (cache, pointer) => cache.deref(pointer).then(() => cache.ref(501)),
    "reclaim's touch": (cache) => cache.ref(501),
  };
  const failing = (design, access) => async (rt) => {
    const { cache, faults, counts } = await open(rt, 1, design);
    const pointer = await cache.ref(500);
    await cache.pager.returnSome(FIXED, 1, true);
    faults.readErrorRate = 1;
    const code = await access(cache, pointer).catch((error) => error.code);
    return `${code}, with ${counts()}`;
  };

  test.each(Object.keys(ACCESSES))('of %s ends the server, or jumps', async (name) => {
    expect(await firstFailure(failing(hurd(), ACCESSES[name]), { shrink: false })).toMatchObject({
      kind: 'abort',
      message: expect.stringMatching(/slot 2 fails.*failure of a read/),
    });
    expect(await outcomes(failing(hurd('catch-faults'), ACCESSES[name]), 5)).toEqual([
      'EIO, with 1',
    ]);
  });

  test('of a remap gives its reference back with unwind-faults', async () => {
    const scenario = failing(hurd('unwind-faults'), ACCESSES['a remap']);
    expect(await outcomes(scenario, 5)).toEqual(['EIO, with 0']);
  });

  test("is not what a client's own callback throws", () =>
    holds(async (rt) => {
      const { cache } = await open(rt, 1);
      const read = (await cache.ref(500)).read(() => {
        throw new IoError('EIO', 'damaged');
      });
      await expect(read).rejects.toThrow('damaged');
    }, 5));

  test('that jumps out of a spoiled slot leaves the next caller waiting for good', async () => {
    const scenario = async (rt) => {
      const { cache, faults } = await open(rt, 1, hurd('catch-faults'));
      const pointer = await cache.ref(500);
      await pointer.modify(() => 0);
      await cache.deref(pointer);
      faults.writeErrorRate = 1;
      await expect(cache.ref(501)).rejects.toThrow('PM_INVALID');
      expect(cache.slots[FIXED]).toMatchObject({ flags: DC_UNTOUCHED, refCount: 1 });
      await cache.ref(501);
    };
    expect((await firstFailure(scenario, { shrink: false })).kind).toBe('deadlock');
  });

  test.each([
    ['read', ({ pager }) => pager.flushSome(FIXED, 1, true)],
    ['write', ({ pager }) => pager.syncSome(FIXED, 1, true)],
  ])('or a %s of a slot with no block ends the server, unless it unwinds', async (how, act) => {
    const scenario = (design) => async (rt) => {
      const { cache } = await open(rt, 1, design);
      const pointer = await cache.ref(500);
      await pointer.modify(() => 0);
      cache.slots[FIXED].block = DC_NO_BLOCK;
      await act(cache);
      await pointer.read(() => 0);
    };
    expect(await firstFailure(scenario(hurd()), { shrink: false })).toMatchObject({
      kind: 'abort',
      message: expect.stringMatching(how === 'read' ? /no block to read/ : /is written, but/),
    });
    await holds(scenario(hurd('unwind-faults')), 5);
  });
});

describe('remap', () => {
  const CROSSING = [0, 1].map((held) => [{ action: 'read', target: 2, holding: [held] }]);
  const small = { profile: 'hurd', slots: 1, blocks: 2, evictions: 0 };

  test.each([
    [
      'early-sync',
      'sync-awaits-detached',
      { workload: threads('poke-sync-nowait A'), finalSync: true },
    ],
    [
      'abort',
      'keep-failed-writes',
      { workload: threads('sync-nowait A, read B'), writeErrors: true },
    ],
    ['early-sync', 'keep-failed-writes', { workload: threads('sync A'), writeErrors: true }],
    ['abort', 'unwind-faults', { workload: threads('read A'), blocks: 1, ioErrors: true }],
    [
      'livelock',
      'reclaim-syncs-pokels',
      { workload: threads('node-poke A, read B'), periodicSync: false },
    ],
    ['livelock', 'one-reference', { workload: CROSSING, slots: 2, blocks: 3 }],
  ])('shows %s on hurd, and not with %s alone', async (kind, safeguard, options) => {
    const scenario = Object.assign(await remap({ ...small, ...options }), { patience: 1000 });
    const { failure } = await hunt(scenario, { kind, shrink: false });
    expect(failure?.kind).toBe(kind);
    await holds(await remap({ ...small, ...options, with: [safeguard] }), 100);
  });

  test.each([
    [{ profile: 'hurd', slots: 4 }, 4],
    [{ profile: 'hurd', slots: 3 }, 1],
    [{ profile: 'hurd', slots: 4, with: ['one-reference'] }, 1],
  ])('with %j has a thread hold up to %i references', async (options, expected) => {
    const scenario = await remap({ ...options, threads: 1, ops: 1 });
    let most = 0;
    const counting = (rt) => {
      let held = 0;
      rt.on(Referenced, () => {
        most = Math.max(most, ++held);
      });
      rt.on(Dereferenced, () => held--);
      return scenario(rt);
    };
    await explore(counting, { runs: 60, keepGoing: true, shrink: false });
    expect(most).toBe(expected);
  });

  test.each([
    [[9], /held must be/],
    [1, /list of targets/],
  ])('refuses to hold %j', (holding, message) =>
    expect(remap({ workload: [[{ action: 'read', target: 0, holding }]] })).rejects.toThrow(
      message,
    ),
  );

  const REPAIRS = [
    'flush-holds-ref',
    'sync-awaits-detached',
    'keep-failed-writes',
    'unwind-faults',
    'free-failed-reads',
    'reclaim-syncs-pokels',
    'one-reclaimer',
    'one-reference',
  ];

  test.each([1, 3, 8])(
    'holds on hurd with every repair of its cache, at %i slots',
    LONG,
    async (slots) => {
      const hostile = { ioErrors: true, forgetful: true, flushes: true, finalSync: true };
      await holds(
        await remap({ profile: 'hurd', with: REPAIRS, slots, threads: 3, ops: 4, ...hostile }),
        1000,
      );
    },
  );
});
