import { demoImage, watchDiskCache } from '@pagersim/lab';
import { Kernel } from '@pagersim/pager';
import { FaultyDevice, OverlayDevice, readBytes } from '@pagersim/sdhw';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { firstFailure, holds, outcomes, RUNTIMES } from '../../../test/support.js';
import {
  DC_FIXED,
  DC_INCORE,
  DiskCache,
  Layout,
  Metadata,
  PROFILES,
  profile,
  Reclaimed,
} from '../src/index.js';

const image = demoImage();
const layout = await Layout.read(image);
const FIXED = layout.fixedBlocks.size;

async function open(rt, slots, design = profile(), { faults, kernel } = {}) {
  const disk = new OverlayDevice(image);
  const device = new FaultyDevice(rt, disk, faults);
  const options = { device, layout, slots, profile: design, kernel: new Kernel(rt, kernel) };
  const cache = await new DiskCache(rt, options).open();
  const counts = () => cache.slots.slice(FIXED).map((slot) => slot.refCount);
  const firstByte = async (block) => (await readBytes(disk, layout.boffs(block), 1))[0];
  const modified = async (block, value) => {
    const pointer = await cache.ref(block);
    await pointer.modify((bytes) => bytes.fill(value, 0, 1));
    return pointer;
  };
  return { cache, metadata: new Metadata(cache), device, counts, firstByte, modified };
}

describe.each(RUNTIMES)('on the %s runtime', (_name, run) => {
  describe.each(Object.keys(PROFILES))('%s', (name) => {
    it('counts references, and converts pointers', () =>
      run(async (rt) => {
        const { cache, counts } = await open(rt, 2, profile(name));
        const [first, again] = [await cache.ref(500), await cache.ref(500)];
        await cache.refPtr(first);
        expect([again.slot, counts(), await cache.isRef(500), await cache.isRef(501)]).toEqual([
          FIXED,
          [3, 0],
          true,
          false,
        ]);
        const inside = cache.boffsPtr(layout.boffs(500) + 9);
        expect([cache.bptrIndex(inside), cache.bptrBlock(inside), cache.bptrOffs(inside)]).toEqual([
          FIXED,
          500,
          512_009,
        ]);
        expect(() => cache.bptr(501)).toThrow('not in the cache');
        for (const pointer of [first, again, inside]) await cache.deref(pointer);
        expect(await cache.isRef(500)).toBe(false);
      }));

    it('reaches the superblock, a descriptor and the root inode', () =>
      run(async (rt) => {
        const { cache, metadata, counts } = await open(rt, 1, profile(name));
        const u16 = (pointer) => pointer.read((bytes) => bytes[0] + 256 * bytes[1]);
        const root = await metadata.dinoRef(2);
        expect([await u16(metadata.sblock.plus(56)), await u16(root)]).toEqual([0xef53, 0o40755]);
        expect(await u16(metadata.groupDesc(3).plus(8))).toBe(layout.groups[3].inodeTable);
        await metadata.dinoDeref(root);
        expect([counts(), cache.slots[0].flags]).toEqual([[0], DC_FIXED | DC_INCORE]);
      }));

    it('syncs or flushes one block, keeping the reference as its profile says', () =>
      run(async (rt) => {
        const { metadata, counts, firstByte, modified } = await open(rt, 2, profile(name));
        await metadata.syncGlobalPtr(await modified(500, 1), true);
        await metadata.flushGlobalPtr(await modified(501, 1), true);
        await metadata.cache.pager.sync(true);
        expect([await firstByte(500), await firstByte(501)]).toEqual([1, 0]);
        expect(counts()).toEqual(name.startsWith('hurd') ? [0, 0] : [1, 1]);
      }));
  });

  it('safe carries many threads through a small window and less memory, under every checker', () =>
    run(async (rt) => {
      const watch = watchDiskCache(rt, new OverlayDevice(image), layout);
      const kernel = new Kernel(rt, { maxPages: 3 });
      const cache = await new DiskCache(rt, {
        device: watch.device,
        layout,
        slots: 4,
        kernel,
      }).open();
      const count = async () => {
        for (let block = 500; block < 506; block++) {
          const pointer = await cache.ref(block);
          await pointer.modify((bytes) => bytes.set([bytes[0] + 1, block % 256]));
          await cache.globalPokel.add(pointer);
        }
      };
      for (const task of [1, 2, 3].map(() => rt.spawn('counter', count))) await task.join();
      await watch.finish(cache);
      expect((await readBytes(watch.device, layout.boffs(505), 1024))[0]).toBe(3);
    }));
});

describe('victims', () => {
  it.each([
    ['hint', [0, 1, 2]],
    ['free-list', [2, 1, 0]],
  ])('by %s are taken in the order %j', (victim, expected) =>
    holds(async (rt) => {
      const { cache } = await open(rt, 3, { ...profile('hurd'), victim });
      for (const block of [500, 501, 502]) await cache.deref(await cache.ref(block));
      await cache.pager.return(true);
      const taken = [];
      for (const block of [600, 601, 602]) taken.push((await cache.ref(block)).slot - FIXED);
      expect(taken).toEqual(expected);
    }),
  );

  it('from the free list are rechecked', () =>
    holds(async (rt) => {
      const { cache } = await open(rt, 2, profile('hurd'));
      for (const block of [500, 501]) await cache.deref(await cache.ref(block));
      await cache.pager.return(true);
      const revived = await cache.ref(501);
      expect((await cache.ref(600)).slot).not.toBe(revived.slot);
    }));
});

describe('reclaim', () => {
  const secondsToRemap = (name) =>
    outcomes(async (rt) => {
      const { cache } = await open(rt, 1, profile(name));
      await cache.deref(await cache.ref(500));
      await cache.ref(501);
      return Math.min(1, rt.now() / 1000);
    });

  it('always sleeps in rc1, and only when starving since', async () => {
    expect([await secondsToRemap('rc1'), await secondsToRemap('hurd')]).toEqual([[1], [0]]);
  });

  it('starves until a reference is dropped', () =>
    holds(async (rt) => {
      const { cache } = await open(rt, 1);
      const held = await cache.ref(500);
      const starving = rt.queue();
      rt.on(Reclaimed, (event) => starving.push(event.starving));
      const waiter = rt.spawn('waiter', () => cache.ref(501));
      expect([await starving.take(), await starving.take()]).toEqual([true, true]);
      await cache.deref(held);
      expect((await waiter.join()).slot).toBe(held.slot);
    }));

  it.each([
    ['rc1', 'global', 'livelock'],
    ['hurd', 'node', 'livelock'],
    ['hurd', 'global', undefined],
    ['safe', 'node', undefined],
  ])('in %s, with the only slot in a %s pokel, ends in %s', async (name, pokel, kind) => {
    const scenario = async (rt) => {
      const { cache, metadata, modified } = await open(rt, 1, profile(name));
      const pointer = await modified(500, 1);
      await (pokel === 'node'
        ? metadata.recordIndirPoke(metadata.createNode('n'), pointer)
        : metadata.recordGlobalPoke(pointer));
      await cache.ref(501);
    };
    if (kind === undefined) await holds(scenario);
    else expect((await firstFailure(scenario, { patience: 2000 })).kind).toBe(kind);
  });
});

it("a pointer that outlives its reference shows the slot's next block", () =>
  holds(async (rt) => {
    const { cache, modified } = await open(rt, 1);
    const stale = await modified(500, 1);
    await cache.deref(stale);
    await modified(501, 2);
    expect([stale.block, cache.bptrBlock(stale), await stale.read((bytes) => bytes[0])]).toEqual([
      500, 501, 2,
    ]);
  }));

describe('the checkers', () => {
  const watched = (use) => async (rt) => {
    const watch = watchDiskCache(rt, new OverlayDevice(image), layout);
    const kernel = new Kernel(rt, { pageOuts: 2 });
    const cache = await new DiskCache(rt, {
      device: watch.device,
      layout,
      slots: 1,
      kernel,
    }).open();
    await use(cache);
    await watch.finish(cache);
  };

  it('let a freed block be flushed', () =>
    holds(
      watched(async (cache) => {
        const pointer = await cache.ref(500);
        await pointer.modify((bytes) => bytes.fill(1));
        await new Metadata(cache).flushGlobalPtr(pointer, true);
        await pointer.read(() => 0);
        await cache.deref(pointer);
      }),
    ));

  it.each([
    ['used after its release', (_cache, stale) => stale.read(() => 0)],
    ['dropped twice', (cache, stale) => cache.deref(stale)],
  ])('see a pointer %s, though its slot is referenced again', async (message, misuse) => {
    const scenario = watched(async (cache) => {
      const stale = await cache.ref(500);
      await cache.deref(stale);
      await cache.ref(501);
      await misuse(cache, stale);
    });
    expect((await firstFailure(scenario)).message).toContain(message);
  });
});

describe('pokels', () => {
  it('merge touching ranges, and take a range of blocks at once', () =>
    holds(async (rt) => {
      const { cache, counts } = await open(rt, 4);
      const pointers = [];
      for (const block of [500, 501, 502, 503]) pointers.push(await cache.ref(block));
      await cache.globalPokel.add(pointers[3]);
      await cache.globalPokel.add(pointers[0].plus(1020), 8);
      expect(cache.globalPokel.ranges).toEqual([
        [FIXED, 2],
        [FIXED + 3, 1],
      ]);
      await cache.globalPokel.add(pointers[2]);
      expect(cache.globalPokel.ranges).toEqual([[FIXED, 4]]);
      await cache.globalPokel.sync(true);
      expect([counts(), cache.pokels.size]).toEqual([[0, 0, 0, 0], 0]);
    }, 20));

  it('hold exactly one reference to each of their blocks, whatever is done', () => {
    const command = fc.tuple(
      fc.constantFrom('add', 'add', 'sync', 'flush', 'inherit'),
      fc.nat(1),
      fc.nat(2),
    );
    const property = fc.asyncProperty(
      fc.constantFrom('safe', 'hurd-2013'),
      fc.array(command, { maxLength: 25, size: 'max' }),
      (name, commands) =>
        holds(async (rt) => {
          const { cache, counts } = await open(rt, 3, profile(name));
          for (const block of [500, 501, 502]) await cache.deref(await cache.ref(block));
          const pokels = [cache.globalPokel, cache.createPokel('other')];
          const model = [new Set(), new Set()];
          for (const [verb, at, slot] of commands) {
            if (verb === 'add') await pokels[at].add(await cache.ref(500 + slot));
            else await pokels[at][verb](verb === 'inherit' ? pokels[1 - at] : slot === 0);
            if (verb === 'add') model[at].add(slot);
            else if (verb === 'inherit')
              [model[at], model[1 - at]] = [new Set([...model[0], ...model[1]]), new Set()];
            else model[at].clear();
            expect(counts()).toEqual(
              [0, 1, 2].map((it) => model.filter((set) => set.has(it)).length),
            );
          }
        }, 2),
    );
    return fc.assert(property, { seed: 1 });
  });
});

describe('with a failing device', () => {
  it('a failed read leaves no reference', () =>
    holds(async (rt) => {
      const { cache, counts } = await open(rt, 1, profile(), {
        faults: { readErrorRate: 1, maxFaults: 1 },
      });
      await expect(cache.ref(500)).rejects.toMatchObject({ code: 'EIO' });
      expect(counts()).toEqual([0]);
      expect((await cache.ref(501)).block).toBe(501);
    }));

  it('safe tells a sync of a failed write, and keeps the block through a remap', () =>
    holds(async (rt) => {
      const { cache, metadata, device, firstByte, modified } = await open(rt, 1, profile(), {
        faults: { writeErrorRate: 1 },
      });
      await metadata.recordGlobalPoke(await modified(500, 7));
      await expect(metadata.syncGlobal(true)).rejects.toMatchObject({ code: 'EIO' });
      await cache.deref(await cache.ref(501));
      expect(await (await cache.ref(500)).read((bytes) => bytes[0])).toBe(7);
      device.heal();
      await metadata.syncGlobal(true);
      expect(await firstByte(500)).toBe(7);
    }));

  it('hurd tells nobody of a failed write, and the slot fails for the next block too', () =>
    holds(async (rt) => {
      const faults = { writeErrorRate: 1, maxFaults: 1 };
      const { cache, metadata, modified } = await open(
        rt,
        1,
        profile('hurd', { with: ['unwind-faults'] }),
        { faults },
      );
      await metadata.syncGlobalPtr(await modified(500, 7), true);
      await expect(cache.ref(501)).rejects.toThrow('PM_INVALID');
    }));
});

it('refuses a window with no slot to remap, and a name that is not a safeguard', async () => {
  expect((await firstFailure((rt) => open(rt, 0))).message).toContain('beside the 2 fixed blocks');
  expect(() => profile('rc1', { without: ['forceread'] })).toThrow('did you mean "force-read"?');
  expect(() => profile('rc1', { with: ['precious'], without: ['precious'] })).toThrow('both');
});
