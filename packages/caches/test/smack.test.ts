import { BufferCache, optimal, POLICIES } from '@pagersim/caches';
import { describe, expect, test } from 'vitest';
import { holds, RUNTIMES } from '../../../test/support.js';
import { codeOf, filled, loggedDevice } from './support.js';

function open(rt, options = {}, sectors = 64) {
  const [device, cache] = [loggedDevice(rt, sectors), new BufferCache(rt, options)];
  cache.register(1, 0, device);
  const read = async (block, minor = 0) => {
    const bytes = new Uint8Array(1);
    await cache.read(1, minor, block * 4096, bytes);
    return bytes[0];
  };
  const write = (block, value) => cache.write(1, 0, block * 4096, filled(1, value));
  return { device, cache, read, write };
}

describe.each(RUNTIMES)('%s', (_, run) => {
  test('any range of bytes goes through blocks of 4 KiB, and the last may be short', () =>
    run(async (rt) => {
      const { device, cache } = open(rt, { flushMs: Infinity }, 10);
      const bytes = new Uint8Array(4);
      await cache.write(1, 0, 4095, filled(2, 99));
      await cache.read(1, 0, 4094, bytes);
      expect([[...bytes], device.taken()]).toEqual([
        [7, 99, 99, 8],
        ['read 0+8', 'read 8+2'],
      ]);
      expect(await codeOf(() => cache.read(1, 0, 5118, bytes))).toBe('EINVAL');
      await cache.close();
      expect(device.taken()).toEqual(['write 0+8', 'write 8+2']);
    }));

  test('minors are kept apart', () =>
    run(async (rt) => {
      const { cache, read, write } = open(rt);
      cache.register(1, 1, loggedDevice(rt));
      await write(1, 99);
      expect([await read(1), await read(1, 1), await codeOf(() => read(1, 2))]).toEqual([
        99,
        8,
        'ENODEV',
      ]);
      expect(await codeOf(() => cache.register(1, 1, loggedDevice(rt)))).toBe('EBUSY');
      await cache.close();
    }));

  test('a victim is written first, and stays if that fails', () =>
    run(async (rt) => {
      const { device, cache, read, write } = open(rt, { blocks: 1, flushMs: Infinity });
      await write(1, 99);
      device.failing.add('write');
      expect([await codeOf(() => read(2)), await codeOf(() => cache.flush())]).toEqual([
        'EIO',
        'EIO',
      ]);
      device.failing.clear();
      expect([await read(2), await device.stored(8), cache.counts.evictions]).toEqual([16, 99, 1]);
    }));

  test('a device that fails holds no other up', () =>
    run(async (rt) => {
      const { device, cache, read, write } = open(rt, {
        blocks: 2,
        policy: 'lifo',
        flushMs: Infinity,
      });
      const healthy = loggedDevice(rt);
      cache.register(1, 1, healthy);
      device.failing.add('write').add('flush');
      await read(0, 1);
      await write(1, 99);
      expect([await read(1, 1), await read(2, 1), await read(1)]).toEqual([8, 16, 99]);
      await cache.write(1, 1, 0, filled(1, 98));
      expect([await codeOf(() => cache.close()), await healthy.stored(0)]).toEqual(['EIO', 98]);
      expect(await codeOf(() => write(1, 97))).toBe('EBADF');
    }));

  test('the offline optimum drives it too', () =>
    run(async (rt) => {
      const trace = [1, 2, 3, 1, 2, 3, 1, 2, 3];
      const misses = [];
      for (const policy of ['lru', optimal(trace)]) {
        const { cache, read } = open(rt, { blocks: 2, policy });
        for (const block of trace) await read(block);
        misses.push(cache.counts.misses);
      }
      expect(misses).toEqual([9, 6]);
    }));
});

test('changes are written after 30 virtual seconds, and again after 30 more if that fails', () =>
  holds(async (rt) => {
    const [device, cache, times] = [loggedDevice(rt), new BufferCache(rt), []];
    const write = (...call) => {
      if (times.push(rt.now()) === 2) device.failing.clear();
      return device.write(...call);
    };
    device.failing.add('write');
    cache.register(1, 0, { ...device, write });
    await cache.write(1, 0, 8192, filled(1, 99));
    while ((await device.stored(16)) !== 99) await rt.sleep(50_000);
    expect([times.length, times[0] >= 30_000, times[1] - times[0] >= 30_000]).toEqual([
      2,
      true,
      true,
    ]);
  }));

test.each(Object.keys(POLICIES))('with %s, three threads on two blocks lose nothing', (policy) =>
  holds(async (rt) => {
    const { device, cache, read, write } = open(rt, { blocks: 2, policy });
    const thread = async (block) => {
      await write(block, 99);
      await read(0);
      expect(await read(block)).toBe(99);
    };
    await Promise.all([1, 2, 3].map(thread));
    await cache.close();
    for (const sector of [8, 16, 24]) expect(await device.stored(sector)).toBe(99);
  }, 100),
);
