// Question 9 in the small: what the node lock does to a starving call, and when reclaim is endless.
import { DiskCache, Layout, Metadata, profile } from '@pagersim/ext2';
import { demoImage, remap } from '@pagersim/lab';
import { Kernel } from '@pagersim/pager';
import { OverlayDevice } from '@pagersim/sdhw';
import { explore } from '@pagersim/sim';
import { describe, expect, test } from 'vitest';
import { holds, LONG } from './support.js';

const image = demoImage();
const layout = await Layout.read(image);

/** A call holds its node's lock, pokes a block into each slot, and wants one block more. */
function starvingCall(design, { syncLocksNode }) {
  const scenario = async (rt) => {
    const options = {
      device: new OverlayDevice(image),
      layout,
      slots: 2,
      profile: design,
      kernel: new Kernel(rt),
    };
    const cache = await new DiskCache(rt, options).open();
    const metadata = new Metadata(cache);
    const node = metadata.createNode('node');
    const nodeLock = rt.mutex('node lock');
    const call = rt.spawn('call', () =>
      nodeLock.runExclusive(async () => {
        for (const block of [500, 501])
          await metadata.recordIndirPoke(node, await cache.ref(block));
        await cache.deref(await cache.ref(502));
      }),
    );
    rt.daemon('periodic sync', async () => {
      for (;;) {
        await rt.sleep(30_000);
        const sync = () => node.indirPokel.sync(true);
        await (syncLocksNode ? nodeLock.runExclusive(sync) : sync());
      }
    });
    await call.join();
  };
  return Object.assign(scenario, { patience: 2000 });
}

describe("a call that starves on its node's pokel", () => {
  test(
    'hangs in every schedule if the periodic sync takes the node lock, as in Hurd',
    LONG,
    async () => {
      const scenario = starvingCall(profile('hurd'), { syncLocksNode: true });
      const { failures } = await explore(scenario, { runs: 20, keepGoing: true, shrink: false });
      expect(failures).toMatchObject([{ kind: 'livelock', count: 20 }]);
    },
  );

  test('only stalls if it takes none', LONG, () =>
    holds(starvingCall(profile('hurd'), { syncLocksNode: false }), 20),
  );

  test('goes on if reclaim syncs that pokel itself', () =>
    holds(
      starvingCall(profile('hurd', { with: ['reclaim-syncs-pokels'] }), { syncLocksNode: true }),
      20,
    ));
});

test.each([
  [1, [2, 3, 4, 6, 12, 24]],
  [2, [4, 6, 12, 24]],
  [3, []],
  [4, []],
  [8, []],
])(
  'with %i slots and no preemption, reclaim is endless for %j readers',
  LONG,
  async (slots, expected) => {
    const endless = [];
    for (const readers of [2, 3, 4, 6, 12, 24]) {
      const workload = Array.from({ length: readers }, (_, reader) =>
        [0, 1, 2].map((at) => ({ action: 'read', target: 3 * reader + at })),
      );
      const scenario = await remap({
        profile: 'hurd',
        slots,
        blocks: 3 * readers,
        workload,
        evictions: 0,
        check: ['endless-reclaim'],
      });
      const { failures } = await explore(scenario, { strategy: 'dfs', delays: 0, shrink: false });
      if (failures.length > 0) endless.push([readers, failures[0].kind]);
    }
    expect(endless).toEqual(expected.map((readers) => [readers, 'endless-reclaim']));
  },
);
