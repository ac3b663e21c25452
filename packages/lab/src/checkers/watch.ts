import type { DiskCache, Layout } from '@pagersim/ext2';
import type { BlockDevice } from '@pagersim/sdhw';
import { type Runtime, requireRuntime, requireShape } from '@pagersim/sim';
import { checkContents } from './contents.js';
import { DurabilityChecker } from './durability.js';
import { followFileData } from './file-data.js';
import { checkFixedSlots } from './fixed.js';
import { History } from './history.js';
import { ReferenceChecker } from './references.js';
import { SlotTable } from './slot-table.js';
import { WatchedDevice } from './watched-device.js';
import { checkWrites } from './writes.js';

/** The name under which the runtime tells `dpor` of every event that has a listener. */
const EVERY_CHECKER = 'the listeners';

/** The checkers of one run. */
export interface CacheWatch {
  /** Give this device to the cache, or to the fault injector in front of it. */
  readonly device: BlockDevice;
  /** Call this once the cache is open, for a trace page to show its slots. */
  show(cache: DiskCache): void;
  /** Call this when the clients have ended: syncs everything, and looks for lost writes and leaks. */
  finish(cache: DiskCache): Promise<void>;
}

/**
 * Starts every checker of the disk cache. Call it before the cache is opened. What a block held at
 * first is learned when it is read whole; where blocks are read in parts, `known` must have them.
 */
export function watchDiskCache(
  rt: Runtime,
  device: BlockDevice,
  layout: Layout,
  known?: ReadonlyMap<number, Uint8Array>,
): CacheWatch {
  requireShape('a layout, from Layout.read', layout, 'fixedBlocks');
  const history = new History(requireRuntime(rt), known ?? layout.fixedBlocks);
  const table = rt.picture && new SlotTable(rt, history);
  checkFixedSlots(rt);
  const references = new ReferenceChecker(rt);
  checkContents(rt, history, layout.blockSize);
  checkWrites(rt, history);
  followFileData(rt, history, layout.blockSize);
  const durability = new DurabilityChecker(rt, history, table?.noteMissing);

  return {
    device: new WatchedDevice(rt, device, layout.blockSize),
    show: (cache) => rt.picture && table?.show(rt.picture, cache),
    async finish(cache: DiskCache): Promise<void> {
      const { pager, store } = cache;
      const settle = async (): Promise<void> => {
        await pager.workers.drain();
        await store.settle();
        rt.uses(EVERY_CHECKER);
      };
      // Without waiting: a sync that returns early is judged where a client relies on it.
      await cache.syncPokels(false);
      await settle();
      durability.requireRecorded();
      await pager.sync(false);
      await settle();
      durability.requireAll();
      references.requireReleased(cache.slots);
    },
  };
}
