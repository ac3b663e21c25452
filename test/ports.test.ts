// A broken port never passes, and a right one raises no alarm. Neither emits an event.
import * as ext2 from '@pagersim/ext2';
import { DiskCache, Layout, Metadata, Pokel, SyncBegan, SyncSucceeded } from '@pagersim/ext2';
import {
  demoImage,
  fsOps,
  libpager,
  remap,
  scenarioOf,
  studyPort,
  watchDiskCache,
} from '@pagersim/lab';
import { Pager } from '@pagersim/pager';
import { OverlayDevice } from '@pagersim/sdhw';
import { explore, replay, storyOf, tokenOrigin } from '@pagersim/sim';
import { describe, expect, test } from 'vitest';
import { deriveMutants } from '../bench/mutants/derive.mjs';
import { HARMLESS } from '../bench/mutants/harmless.mjs';
import { scenarioOfOrigin } from '../packages/cli/src/scenarios.js';
import { HURD_REPAIRS } from '../packages/lab/src/studies/stock.js';
import {
  PlainOffer,
  SilentCache,
  SilentFileBlocks,
  SilentFilePager,
  SilentMetadata,
  SilentPokel,
} from './silent-ports.js';
import { firstFailure, holds, LONG } from './support.js';

const QUICKLY = { shrink: false };
const MUTANTS = deriveMutants({ ...ext2, Pager });
const portOf = (name) => MUTANTS.find((it) => it.name === name).port;
const kindIn = async (scenario) => (await firstFailure(await scenario, QUICKLY)).kind;

describe('a broken port', () => {
  const SYNCS = [
    'Pokel.sync',
    'Metadata.syncGlobal',
    'Metadata.syncGlobalPtr',
    'DiskCache.syncPokels',
  ];

  test.each(SYNCS.flatMap((sync) => [`${sync} does nothing`, `${sync} never waits`]))(
    'in which %s fails remap as it comes',
    async (name) => {
      expect(['early-sync', 'lost-write']).toContain(await kindIn(scenarioOf({}, portOf(name))));
    },
  );

  test.each([
    [
      'a sync that does not wait does nothing',
      'lost-write',
      class extends Metadata {
        async syncGlobal(wait) {
          if (wait) await super.syncGlobal(true);
        }
      },
    ],
    [
      'a sync flushes its pokel',
      'early-sync',
      class extends Metadata {
        async syncGlobal(wait) {
          await this.cache.rt.yield();
          await (wait ? this.cache.globalPokel.flush() : super.syncGlobal(false));
        }
      },
    ],
    [
      'a sync flushes its block',
      'early-sync',
      class extends Metadata {
        syncGlobalPtr(pointer, wait) {
          return wait ? this.flushGlobalPtr(pointer, true) : super.syncGlobalPtr(pointer, false);
        }
      },
    ],
    [
      'a poke only drops its reference',
      'early-sync',
      class extends Metadata {
        recordGlobalPoke = (pointer) => this.cache.deref(pointer);
      },
    ],
    [
      'an inode is looked for at the start of its block',
      'wrong-block',
      class extends Metadata {
        dinoRef(inode) {
          return this.cache.ref(this.cache.layout.inodeLocation(inode).block);
        }
      },
    ],
  ])('in which %s fails as %s', async (_, kind, metadata) => {
    const { failures } = await explore(await remap({ metadata }), {
      runs: 100,
      keepGoing: true,
      ...QUICKLY,
    });
    expect(failures.map((it) => it.kind)).toContain(kind);
  });

  test('whose offer discards a dirty page fails libpager', async () => {
    class Discards extends Pager {
      async offerPage(page, data, options) {
        await this.flushSome(page, 1, true);
        await super.offerPage(page, data, options);
      }
    }
    expect(['lost-write', 'stale-read', 'early-sync']).toContain(
      await kindIn(libpager({ pager: Discards })),
    );
  });

  test('has a story that shows the call', async () => {
    const scenario = await scenarioOf({}, portOf('Metadata.syncGlobalPtr never waits'));
    const failure = await firstFailure(scenario, QUICKLY);
    const story = storyOf((await replay(scenario, failure.token)).trace, failure);
    expect(story.map(({ text }) => text).join('\n')).toMatch(
      /calls the override of syncGlobalPtr .*, and waits/,
    );
  });

  test('is refused if it is no subclass', async () => {
    await expect(studyPort({ pokel: Metadata })).rejects.toThrow(
      'pokel must be a subclass of Pokel',
    );
    await expect(studyPort({ pokle: Pokel })).rejects.toThrow('did you mean "pokel"');
  });
});

describe('a right port', () => {
  const SILENT = {
    cache: SilentCache,
    pokel: SilentPokel,
    metadata: SilentMetadata,
    filePager: SilentFilePager,
    fileBlocks: SilentFileBlocks,
  };

  test('that emits nothing holds in remap and the file system', async () => {
    await holds(await scenarioOf({ flushes: true, finalSync: true }, SILENT), 100);
    await holds(await scenarioOf({ scenario: 'fs-ops' }, SILENT), 20);
  });

  test.each(Object.entries(SILENT))(
    'with its own %s holds in every setting',
    LONG,
    async (seam, Own) => {
      const { broke, runs, settings } = await studyPort({ [seam]: Own }, { runs: 100, ...QUICKLY });
      expect(broke && [broke.setting, broke.failure.message]).toBeUndefined();
      expect(runs).toBe(100 * settings);
    },
  );

  test('that still emits holds', async () => {
    class Emits extends Pokel {
      async sync(wait) {
        const sync = { pokel: this, name: this.name };
        if (wait) this.cache.rt.emit(SyncBegan, sync);
        await this.writeOut(wait);
        if (wait) this.cache.rt.emit(SyncSucceeded, sync);
      }
    }
    await holds(await scenarioOf({}, { pokel: Emits }), 200);
  });

  test("of today's offer holds in libpager", () => holds(libpager({ pager: PlainOffer }), 500));
});

describe('in a scenario of your own', () => {
  const image = demoImage();
  const scenarioWith = (Helpers, use) => async (rt) => {
    const layout = await Layout.read(image);
    const watch = watchDiskCache(rt, new OverlayDevice(image), layout);
    const cache = await new DiskCache(rt, { device: watch.device, layout, slots: 2 }).open();
    const metadata = new Helpers(cache);
    const modified = async (block) => {
      const pointer = await cache.ref(block);
      await pointer.modify((bytes) => bytes[0]++);
      return pointer;
    };
    await use(metadata, modified);
    await watch.finish(cache);
  };

  test('a sync that does nothing is caught, also as a field', async () => {
    class Idle extends Metadata {
      syncGlobal = async () => undefined;
    }
    const scenario = scenarioWith(Idle, async (metadata, modified) => {
      await metadata.recordGlobalPoke(await modified(600));
      await metadata.syncGlobal(true);
    });
    expect(await kindIn(scenario)).toBe('early-sync');
  });

  test('the branches of a Promise.all are clients each', () =>
    holds(
      scenarioWith(Metadata, (metadata, modified) =>
        Promise.all(
          [600, 601].map(async (block) => {
            const node = metadata.createNode(`node ${block}`);
            await metadata.recordIndirPoke(node, await modified(block));
            await node.indirPokel.flush();
            await node.indirPokel.sync(true);
            const pointer = await modified(block);
            await metadata.flushGlobalPtr(pointer, true);
            await metadata.cache.deref(pointer);
          }),
        ),
      ),
    ));
});

describe('the scenario libpager', () => {
  test.each(['safe', 'hurd'] as const)('holds on %s', (name) =>
    holds(libpager({ profile: name, threads: 3 }), 500),
  );

  test(
    'an offer that meets a fault can bring back old bytes in Hurd, but not in safe',
    LONG,
    async () => {
      const workload = [['offer', 'store', 'return', 'load'], ['load']].map((actions) =>
        actions.map((action) => ({ action, page: 0 })),
      );
      const options = { workload, racingOffers: true, profile: 'hurd' };
      expect(await kindIn(libpager(options))).toBe('stale-read');
      await holds(libpager({ ...options, with: ['offer-awaits-requests'] }), 2000);
    },
  );

  test('an offer may meet a refused unlock', () => {
    const workload = [
      ['store', 'return', 'load'],
      ['offer', 'load'],
    ].map((actions) => actions.map((action) => ({ action, page: 2 })));
    return holds(libpager({ workload, racingOffers: true }), 1000);
  });

  test('a token builds it again', async () => {
    const { kind, token } = await firstFailure(
      libpager({ profile: 'rc1', ops: 3, racingOffers: true }),
      QUICKLY,
    );
    expect(
      (await replay(await scenarioOfOrigin(tokenOrigin(token)), token)).failures,
    ).toMatchObject([{ kind }]);
  });
});

test("hurd's truncate holds its reference while it flushes", LONG, async () => {
  const workload = [
    [{ action: 'ftruncate', position: 0 }],
    [{ action: 'mkdir', path: 'c' }],
    [{ action: 'writeFile', path: 'd/a', length: 10 }],
  ];
  let [flushes, unreferenced] = [0, 0];
  class Counts extends Pager {
    flushSome(first, count, wait) {
      flushes++;
      unreferenced += Number(this.slots[first].refCount === 0);
      return super.flushSome(first, count, wait);
    }
  }
  class Cache extends DiskCache {
    createPager(callbacks, options) {
      return Object.assign(new Counts(this.rt, callbacks, options), { slots: this.slots });
    }
  }
  const design = { profile: 'hurd', with: HURD_REPAIRS.filter((it) => it !== 'flush-holds-ref') };
  await holds(await fsOps({ ...design, slots: 1, workload, classes: { cache: Cache } }), 200);
  expect([flushes > 0, unreferenced]).toEqual([true, 0]);
});

test("a port that drops its reference as today's C does is told which profile expects that", async () => {
  class Today extends Metadata {
    async syncGlobalPtr(pointer, wait) {
      await this.cache.pager.syncSome(pointer.slot, 1, wait);
      await this.cache.deref(pointer);
    }
  }
  const { failure } = (await studyPort({ metadata: Today }, QUICKLY)).broke;
  expect(failure.message).toMatch(/the caller of syncGlobalPtr drops the reference.*profile hurd/);
});

describe('the derived mutants', () => {
  test('include protected and inherited methods, and all that are listed as harmless', () => {
    const methods = new Set(MUTANTS.map(({ name }) => name.split(' ')[0]));
    for (const known of [
      'Pager.lockObject',
      'Pager.shutdown',
      'DiskCache.ref',
      'FilePager.readPage',
      'FileBlocks.find',
    ])
      expect(methods).toContain(known);
    expect(Object.keys(HARMLESS).filter((name) => !MUTANTS.some((it) => it.name === name))).toEqual(
      [],
    );
  });

  test.each(MUTANTS.filter(({ name }) => !(name in HARMLESS)).map(({ name }) => name))(
    '%s is caught',
    LONG,
    async (name) => {
      expect((await studyPort(portOf(name), QUICKLY)).broke).toBeDefined();
    },
  );
});
