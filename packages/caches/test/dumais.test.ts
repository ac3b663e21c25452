import {
  BlockCache,
  CACHE_BLOCK_VALID,
  CACHE_FILL_PENDING,
  CACHE_IN_USE,
  CACHE_READ_PENDING,
  CACHE_WRITE_PENDING,
} from '@pagersim/caches';
import { describe, expect, test } from 'vitest';
import { holds, RUNTIMES } from '../../../test/support.js';
import { codeOf, filled, loggedDevice } from './support.js';

function open(rt, options = {}, device = loggedDevice(rt)) {
  const cache = new BlockCache(rt, [device], options);
  const read = async (block) => {
    const bytes = new Uint8Array(512);
    await cache.read(0, block, bytes);
    return bytes[0];
  };
  const write = (block, value) => cache.write(0, block, filled(512, value));
  return { device, cache, read, write };
}

/** The disk reads `first` until all else waits, so that the requests of `queue` pile up. */
async function served(rt, options, first, queue) {
  const device = loggedDevice(rt);
  const tasks = [];
  const slow = {
    ...device,
    async read(sector, into) {
      if (sector === first) {
        for (const request of queue) {
          tasks.push(rt.spawn('client', () => request(client)));
          await rt.idle();
        }
      }
      await device.read(sector, into);
    },
  };
  const client = open(rt, options, slow);
  await client.read(first);
  for (const task of tasks) await task.join();
  await client.cache.drain();
  return device.taken().join(', ').replaceAll('+1', '');
}

test('the five flags', () => {
  expect([
    CACHE_WRITE_PENDING,
    CACHE_READ_PENDING,
    CACHE_BLOCK_VALID,
    CACHE_IN_USE,
    CACHE_FILL_PENDING,
  ]).toEqual([1, 2, 4, 8, 16]);
});

describe.each(RUNTIMES)('%s', (_, run) => {
  test('concurrent misses share one read', () =>
    run(async (rt) => {
      const { device, read } = open(rt);
      expect(await Promise.all([read(5), read(5), read(5)])).toEqual([5, 5, 5]);
      expect(device.taken()).toEqual(['read 5+1']);
    }));

  test('a write reads nothing, is seen at once, and a second waits for its write-back', () =>
    run(async (rt) => {
      const { device, cache, read, write } = open(rt);
      await write(5, 99);
      expect(await read(5)).toBe(99);
      await write(5, 98);
      await cache.drain();
      expect([device.taken(), await device.stored(5)]).toEqual([['write 5+1', 'write 5+1'], 98]);
      expect(cache.entries.map(({ flags }) => flags)).toEqual([CACHE_BLOCK_VALID]);
    }));

  test('the entry with the oldest access is purged', () =>
    run(async (rt) => {
      const { device, read } = open(rt, { entries: 2 });
      for (const block of [1, 2, 1, 3, 1, 2]) await read(block);
      expect(device.taken()).toEqual(['read 1+1', 'read 2+1', 'read 3+1', 'read 2+1']);
    }));

  test('a failed read is tried anew, and a failed write is kept', () =>
    run(async (rt) => {
      const { device, cache, read, write } = open(rt, { entries: 1 });
      device.failing.add('read').add('write');
      expect(await codeOf(() => read(1))).toBe('EIO');
      await write(2, 99);
      expect([await codeOf(() => cache.drain()), await codeOf(() => read(1))]).toEqual([
        'EIO',
        'EIO',
      ]);
      device.failing.clear();
      await cache.drain();
      expect([await read(1), await device.stored(2)]).toEqual([1, 99]);
    }));

  test('drain waits for a writer that replaces a failed write', () =>
    run(async (rt) => {
      const { device, cache, write } = open(rt);
      device.failing.add('write');
      await write(2, 99);
      await codeOf(() => cache.drain());
      device.failing.clear();
      await Promise.all([
        write(2, 98),
        cache.drain().then(async () => expect(await device.stored(2)).not.toBe(2)),
      ]);
    }));

  test('bad requests are refused', () =>
    run(async (rt) => {
      const { cache, read } = open(rt);
      await expect(read(64)).rejects.toThrow('a block number');
      await expect(cache.read(1, 0, filled(512, 0))).rejects.toThrow('no device 1');
      await expect(cache.write(0, 0, filled(5, 0))).rejects.toThrow('not 5');
    }));
});

const reads = (...blocks) => blocks.map((block) => (client) => client.read(block));
const writeFirst = [(client) => client.write(9, 99), ...reads(5, 2, 8)];

test.each([
  [
    "the article's elevator",
    { scheduler: 'elevator' },
    reads(5, 2, 8, 4),
    'read 2, read 4, read 5, read 8',
  ],
  ['the first in the array', {}, reads(5, 2, 8, 4), 'read 5, read 2, read 8, read 4'],
  ['reads before writes', {}, writeFirst, 'read 5, read 2, read 8, write 9'],
  [
    'a write after readsAhead reads',
    { readsAhead: 1 },
    writeFirst,
    'read 5, write 9, read 2, read 8',
  ],
])('the disk serves %s', (_, options, queue, order) =>
  holds(async (rt) => expect(await served(rt, options, 3, queue)).toBe(`read 3, ${order}`)),
);
