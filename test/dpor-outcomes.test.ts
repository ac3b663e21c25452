// `dpor` is exhaustive only if the models tell it of all that they share. `dfs` needs no such promise.
import { BIO_WB, BlockCache, BlockIO, BufferCache, cacheFiles, Fscache } from '@pagersim/caches';
import { DC_INCORE, DiskCache, FileSystem, Layout, PROFILES } from '@pagersim/ext2';
import { Kernel, Pager, PM_READING, Workers } from '@pagersim/pager';
import {
  Board,
  FaultyDevice,
  MemoryDevice,
  NO_QUIRKS,
  OverlayDevice,
  readBytes,
  SdDriver,
} from '@pagersim/sdhw';
import { IoError } from '@pagersim/sim';
import { describe, expect, test } from 'vitest';
import { blankImage } from './fs-support.js';
import { byDfs, byDpor, bySampling } from './outcome-search.js';
import { LONG } from './support.js';

const filled = (length, value) => new Uint8Array(length).fill(value);
const firstByte = async (device, offset) => (await readBytes(device, offset, 1))[0];
const image = await blankImage(256, { blockSize: 1024 });
const layout = await Layout.read(image);
const [A, B] = [200, 201];

/** The kernel alone. Its pager only notes each message, and the tasks answer. */
const kernel = (options, tasksOf) => async (rt, log) => {
  const send = ({ kind, object, first, page, pages }) => {
    log('the port', [kind, first ?? page, pages?.[0][0]]);
    if (kind === 'init') rt.spawn('ready', () => object.setAttributes({ mayCache: true }));
  };
  const kernel = new Kernel(rt, options);
  const memory = await kernel.map({ pageSize: 1, unit: 'page', send });
  return { tasks: await tasksOf(memory, kernel), after: () => [0, 1].map((it) => memory.peek(it)) };
};

/** A pager over two bytes, a page each. */
const libpager =
  ({ dispatch, callbacks, kernel, ...options }, tasksOf) =>
  async (rt, log) => {
    const disk = new MemoryDevice(2, 1);
    const all = {
      readPage: (page, into) => [log(page, 'read'), disk.read(page, into)][1],
      writePage: (page, data) => [log(page, 'write'), disk.write(page, data)][1],
      notifyPageout: (page) => log(page, 'notify'),
      ...callbacks?.(rt),
    };
    const pager = new Pager(rt, all, {
      pageSize: 1,
      workers: new Workers(rt, { dispatch }),
      ...options,
    });
    const memory = await new Kernel(rt, kernel).map(pager);
    const set = (page, value) => memory.store(page, (bytes) => void bytes.fill(value));
    const get = (page) => memory.load(page, (bytes) => bytes[0]);
    return {
      tasks: await tasksOf({ pager, memory, set, get }),
      after: async () => [await readBytes(disk, 0, 2), memory.peek(0), pager.pageMap.get(0)],
    };
  };

/** A disk cache of one slot, whose callbacks are logged. */
const diskCache =
  (profile, tasksOf, faults = undefined) =>
  async (rt, log) => {
    class Logged extends DiskCache {
      createPager(callbacks, options) {
        const logged = ['readPage', 'writePage', 'notifyPageout'].map((name) => [
          name,
          (page, bytes) => [log(page, name), callbacks[name](page, bytes)][1],
        ]);
        return super.createPager({ ...callbacks, ...Object.fromEntries(logged) }, options);
      }
    }
    const disk = new OverlayDevice(image);
    const device = faults ? new FaultyDevice(rt, disk, faults) : disk;
    const cache = await new Logged(rt, { device, layout, slots: 1, profile }).open();
    const slot = cache.slots.at(-1);
    const stored = (block) => firstByte(disk, layout.boffs(block));
    const modified = async (block, value) => {
      const pointer = await cache.ref(block);
      await pointer.modify((bytes) => bytes.fill(value));
      return pointer;
    };
    return {
      tasks: await tasksOf({ cache, pokel: cache.globalPokel, slot, modified, stored }),
      after: async () => [await stored(A), await stored(B), { ...slot }, cache.globalPokel.ranges],
    };
  };

/** An open file of three bytes, in a page that is dirty. */
const file = (profile, tasksOf) => async (rt) => {
  const disk = new OverlayDevice(image);
  const fs = await FileSystem.mount(rt, disk, { profile, slots: 8 });
  const handle = await fs.open('/f', 'w+');
  await handle.write('old');
  const node = fs.gate.opened.get(handle);
  const block = layout.boffs(node.inode.pointers[0]);
  return {
    tasks: await tasksOf({ fs, handle, node, pager: node.pager }),
    after: async () => [await firstByte(disk, block), await fs.readFile('/f', 'latin1')],
  };
};

/** One of the caches, on a disk of two blocks whose transfers are logged. */
const onDisk = (tasksOf) => async (rt, log) => {
  const disk = new MemoryDevice(16);
  const device = new FaultyDevice(rt, {
    sectorSize: 512,
    sectorCount: 16,
    read: (sector, into) => [log('the disk', `read ${sector}`), disk.read(sector, into)][1],
    write: (sector, from) => [log('the disk', `write ${from[0]}`), disk.write(sector, from)][1],
    flush: () => disk.flush(),
  });
  return { tasks: await tasksOf(rt, device), after: () => firstByte(disk, 0) };
};

const dumais = (Cache, tasksOf) =>
  onDisk((rt, device) => {
    const cache = new Cache(rt, [device], { entries: 1 });
    const into = filled(512, 9);
    const read = (block) => cache.read(0, block, into).then(() => into[0]);
    return tasksOf({
      cache,
      read,
      write: (block, value) => cache.write(0, block, filled(512, value)),
    });
  });

const smack = (tasksOf) =>
  onDisk((rt, device) => {
    const cache = new BufferCache(rt, { blocks: 1, flushMs: Infinity });
    cache.register(0, 0, device);
    const into = filled(1, 9);
    const read = (block) => cache.read(0, 0, 4096 * block, into).then(() => into[0]);
    return tasksOf({ cache, read, write: (value) => cache.write(0, 0, 0, filled(1, value)) });
  });

const freemint = (tasksOf) =>
  onDisk(async (rt, device) => {
    const bio = new BlockIO(rt, { drives: [{ device }], cacheBytes: 512 });
    const di = bio.getDi(0);
    bio.config(0, BIO_WB, true);
    const unit = await bio.getunit(di, 0, 512);
    bio.lock(unit);
    unit.data.fill(1);
    bio.markModified(unit);
    return tasksOf({ bio, di, unit });
  });

/** A cookie in use, with one granule stored. Each call of its file system is a step. */
const fscache = (tasksOf) => async (rt) => {
  const stored = new Map();
  const calls = {
    mkdir() {},
    readFile(path) {
      if (!stored.has(path)) throw new IoError('ENOENT', path);
      return stored.get(path);
    },
    writeFile: (path, data) => stored.set(path, data),
    rm: (path) => [...stored.keys()].map((it) => it.startsWith(path) && stored.delete(it)),
  };
  const stepped = Object.entries(calls).map(([name, call]) => [
    name,
    (...args) => rt.access('the files').then(() => call(...args)),
  ]);
  const cache = new Fscache(rt);
  cache.addCache('local', cacheFiles(Object.fromEntries(stepped), '', 1));
  const cookie = cache.acquireCookie(cache.acquireVolume('v'), filled(1, 1), filled(1, 1), 1);
  cache.useCookie(cookie, true);
  const write = async (value) =>
    cache.write(await cache.beginOperation(cookie), 0, filled(1, value));
  const into = filled(1, 9);
  const read = async () =>
    cache.read(await cache.beginOperation(cookie), 0, into, 'fail').then(() => into[0]);
  await write(1);
  return {
    tasks: tasksOf({ cache, cookie, read, write }),
    after: () => [[...stored].sort(), cookie.mayHaveData],
  };
};

const sd = (tasksOf) => async (rt) => {
  const [board, storage] = [new Board(rt, { quirks: NO_QUIRKS }), new MemoryDevice(1024)];
  board.insertCard(storage);
  const driver = await new SdDriver(rt, board.cpu, { attempts: 1 }).open();
  return { tasks: tasksOf({ board, driver }), after: () => firstByte(storage, 0) };
};

const FLUSH = { first: 0, count: 2, returns: 'all', flush: true };
const SAFE = {
  notifyOnEvict: true,
  design: {
    dropLateNotify: true,
    returnAwaitsNotify: true,
    syncAwaitsWrites: true,
    notifyAfterWrite: true,
  },
};
const failing = () => {
  throw new IoError('EIO', 'as planned');
};

interface Case {
  readonly name: string;
  readonly build: unknown;
  /** The keys without which `dpor` must miss an outcome. */
  readonly needs?: RegExp;
  readonly isQuick?: boolean;
}

/** Small enough for every schedule. A task that looks at a field stands for an override that does so without the lock. */
const SMALL: Case[] = [
  {
    name: 'kernel: a supply, a flush and a look at a page',
    isQuick: true,
    needs: /kernel memory/,
    build: kernel({}, async (memory) => {
      await memory.dataSupply(0, filled(1, 1));
      return [
        () => memory.dataSupply(1, filled(1, 2)),
        () => memory.lockRequest(FLUSH),
        () => memory.peek(0)?.[0],
      ];
    }),
  },
  {
    name: 'kernel: a count of pages beside the page-out daemon',
    isQuick: true,
    needs: /kernel memory/,
    build: kernel({ pageOuts: 1, forgetRate: 0.5 }, (memory, kernel) => [
      () => memory.dataSupply(0, filled(1, 1), { precious: true }),
      () => kernel.residentPages,
    ]),
  },
  ...['overlapping', 'serial'].flatMap((dispatch) => [
    {
      name: `libpager, ${dispatch}: a store beside a sync`,
      isQuick: true,
      needs: /kernel memory/,
      build: libpager({ dispatch }, async ({ pager, set }) => {
        await set(0, 1);
        return [() => pager.sync(false), () => set(0, 2)];
      }),
    },
    {
      name: `libpager, ${dispatch}: a load beside a return`,
      build: libpager({ dispatch, ...SAFE }, async ({ pager, set, get }) => {
        await set(0, 1);
        return [() => pager.return(false), () => get(0)];
      }),
    },
    {
      name: `libpager, ${dispatch}: getError beside a read that fails`,
      isQuick: true,
      build: libpager(
        { dispatch, callbacks: (rt) => ({ readPage: () => rt.access('disk').then(failing) }) },
        ({ pager, get }) => [() => get(0), async () => (await pager.getError(0))?.code],
      ),
    },
    {
      name: `libpager, ${dispatch}: the page map beside a fault`,
      isQuick: true,
      needs: /bit \d+ of page/,
      build: libpager({ dispatch }, ({ pager, get }) => [
        () => get(0),
        () => pager.pageMap.has(0, PM_READING),
      ]),
    },
  ]),
  ...Object.keys(PROFILES).flatMap((profile) => [
    {
      name: `${profile}: a pointer beside a remap`,
      isQuick: profile === 'hurd',
      needs: / block$/,
      build: diskCache(profile, ({ cache, slot }) => [
        async () => (await cache.ref(A)).block,
        () => cache.pointerTo(slot.index).block,
      ]),
    },
    {
      name: `${profile}: a slot's flags beside its eviction`,
      needs: / flags$/,
      build: diskCache(profile, async ({ cache, slot }) => {
        await cache.deref(await cache.ref(A));
        return [() => cache.pager.returnSome(slot.index, 1, false), () => slot.flags & DC_INCORE];
      }),
    },
    {
      name: `${profile}: a poke beside a sync of all pokels`,
      isQuick: profile === 'safe',
      needs: / pokels\[/,
      build: diskCache(profile, async ({ cache, modified }) => {
        const [pointer, pokel] = [await modified(A, 1), cache.createPokel('node')];
        return [() => pokel.add(pointer), () => cache.syncPokels(false)];
      }),
    },
    {
      name: `${profile}: a pokel's ranges beside an inheritance`,
      needs: / poke[ds]/,
      build: diskCache(profile, async ({ cache, pokel, modified }) => {
        const from = cache.createPokel('node');
        await from.add(await modified(A, 1));
        return [() => pokel.inherit(from), () => from.ranges, () => pokel.ranges];
      }),
    },
  ]),
  {
    name: 'file pager: its size beside a grow',
    needs: /allocSize/,
    build: file('safe', ({ node, pager }) => [
      () => node.lock.runExclusive(() => pager.grow(8192)),
      () => pager.blocksOf(0, 1),
    ]),
  },
  {
    name: 'file pager: a write beside a sync of the page',
    build: file('safe', ({ node, pager }) => [
      () => pager.mapping.pager.sync(false),
      () => node.locked('write', () => node.write(0, Buffer.from('new'))),
    ]),
  },
  {
    name: 'node: a chmod beside a stat',
    build: file('safe', ({ handle }) => [
      async () => (await handle.stat()).mode,
      () => handle.chmod(0o600),
    ]),
  },
  {
    name: 'node: its mode beside a chmod',
    needs: / mode$/,
    build: file('safe', ({ handle, node }) => [
      () => 0,
      () => handle.chmod(0o600),
      () => node.inode.mode,
    ]),
  },
  {
    name: 'FreeMiNT: a change beside a sync',
    isQuick: true,
    build: freemint(({ bio, di, unit }) => [
      () => bio.syncDrv(di),
      () => [unit.isDirty, unit.data.fill(2)[0], bio.markModified(unit)],
    ]),
  },
  {
    name: 'FreeMiNT: a look-up beside a removal',
    isQuick: true,
    needs: /^\d+:/,
    build: freemint(({ bio, di, unit }) => [
      () => 0,
      () => bio.remove(unit),
      () => bio.lookup(di, 0, 512)?.size,
      () => unit.isCached && unit.data[0],
    ]),
  },
  {
    name: 'Dumais: a read beside a write',
    isQuick: true,
    needs: /the block cache/,
    build: dumais(BlockCache, ({ read, write }) => [() => write(0, 1), () => read(0)]),
  },
  {
    name: 'Dumais: a writer that does not wait for the disk',
    build: dumais(
      class extends BlockCache {
        holdsWriterBack = () => false;
      },
      ({ write }) => [() => write(0, 1).then(() => write(0, 2))],
    ),
  },
  {
    name: 'S.M.A.C.K.: a write beside a flush',
    isQuick: true,
    build: smack(async ({ cache, read, write }) => {
      await read(0);
      return [() => write(1), () => cache.flush()];
    }),
  },
  {
    name: 'S.M.A.C.K.: a write beside an eviction',
    build: smack(async ({ read, write }) => {
      await write(1);
      return [() => write(2), () => read(1)];
    }),
  },
  {
    name: 'S.M.A.C.K.: a descriptor beside a write',
    isQuick: true,
    needs: /isDirty/,
    build: smack(async ({ cache, read, write }) => {
      await read(0);
      const [descriptor] = cache.used.values();
      return [() => write(1), () => descriptor.isDirty];
    }),
  },
  {
    name: 'fscache: a read beside an invalidation',
    isQuick: true,
    needs: /the cookies/,
    build: fscache(({ cache, cookie, read }) => [read, () => cache.invalidate(cookie)]),
  },
  {
    name: 'fscache: a write beside the release of a page',
    needs: /the cookies/,
    build: fscache(({ cache, cookie, write }) => [
      () => [cache.invalidate(cookie), write(2)][1],
      () => cache.notePageRelease(cookie),
    ]),
  },
  {
    name: 'SD: a read beside a write',
    build: sd(({ driver }) => [() => driver.write(0, filled(512, 1)), () => firstByte(driver, 0)]),
  },
  {
    name: 'SD: the card is pulled during a write',
    needs: /the board/,
    build: sd(({ board, driver }) => [
      () => driver.write(0, filled(512, 1)),
      () => board.slot.remove(),
    ]),
  },
];

/** Too large for that. */
const LARGER: Case[] = [
  ...['overlapping', 'serial'].map((dispatch) => ({
    name: `libpager, ${dispatch}: a load beside the end of the object`,
    build: libpager({ dispatch }, ({ memory, get }) => [() => get(0), () => memory.destroy()]),
  })),
  ...['overlapping', 'serial'].map((dispatch) => ({
    name: `libpager, ${dispatch}: two returns that wait, and a store`,
    build: libpager({ dispatch, ...SAFE }, async ({ pager, set }) => {
      await set(0, 1);
      return [() => pager.return(true), () => set(0, 2).then(() => pager.sync(true))];
    }),
  })),
  ...Object.keys(PROFILES).flatMap((profile) => [
    {
      name: `${profile}: two syncs of one poke`,
      build: diskCache(profile, async ({ pokel, modified, stored }) => {
        await pokel.add(await modified(A, 1));
        return [
          () => pokel.sync(false).then(() => stored(A)),
          () => pokel.sync(true).then(() => stored(A)),
        ];
      }),
    },
    {
      name: `${profile}: a change beside the return of its page`,
      build: diskCache(profile, async ({ cache, slot, modified }) => {
        await cache.deref(await modified(A, 1));
        return [
          () => cache.pager.returnSome(slot.index, 1, false),
          async () => (await modified(A, 2)).block,
        ];
      }),
    },
  ]),
  {
    name: 'safe: a sync whose write may fail, beside a change',
    build: diskCache(
      'safe',
      async ({ pokel, modified }) => {
        const pointer = await modified(A, 1);
        await pokel.add(await modified(A, 1));
        return [() => pokel.sync(true), () => pointer.modify((bytes) => void bytes.fill(2))];
      },
      { writeErrorRate: 0.5, maxFaults: 1 },
    ),
  },
  ...['overlapping', 'serial'].map((dispatch) => ({
    name: `file pager, ${dispatch}: a truncate beside a page-out`,
    build: file({ ...PROFILES.safe.design, dispatch }, ({ handle, pager }) => [
      () => pager.mapping.pager.return(false),
      () => handle.truncate(0),
    ]),
  })),
];

describe('dpor reaches the outcomes that dfs does', () => {
  for (const { name, build, needs, isQuick } of SMALL) {
    test(name, isQuick ? {} : LONG, async () => {
      const all = await byDfs(build);
      expect(all.length).toBeGreaterThan(1);
      expect(all).not.toContain('exception');
      expect(await byDpor(build)).toEqual(all);
      if (needs) expect((await byDpor(build, needs)).length).toBeLessThan(all.length);
    });
  }
});

describe('dpor reaches every outcome of a bounded dfs, and of sampling', LONG, () => {
  for (const { name, build } of LARGER) {
    test(name, async () => {
      const some = new Set([
        ...(await byDfs(build, { delays: 2 })),
        ...(await bySampling(build, 100)),
      ]);
      expect(some.size).toBeGreaterThan(1);
      expect(some).not.toContain('exception');
      expect(await byDpor(build)).toEqual(expect.arrayContaining([...some]));
    });
  }
});
