import { FilePager, FileSystem } from '@pagersim/ext2';
import { Kernel } from '@pagersim/pager';
import { type BlockDevice, DeviceFault, FaultyDevice, SdDriver } from '@pagersim/sdhw';
import { isIoError, type Runtime } from '@pagersim/sim';
import { type CacheWatch, watchDiskCache } from '../../checkers/watch.js';
import { strictBoard } from '../../rig/board.js';
import { FORGETFUL_KERNEL } from '../../rig/options.js';
import type { FsImage } from './image.js';
import { forwarding, watchMedium } from './medium.js';
import type { FsSettings } from './options.js';
import { draw, evenly } from './themes.js';

/** Of the calls on a device that has not healed, about one in twenty fails. */
const FAULT_RATES = { readErrorRate: 0.04, writeErrorRate: 0.06 };

/** All but Hurd's own are small enough to fill. */
const LIFEBOATS = evenly([128, 1, 2, 4]);

const HEALTH = 'whether the device has failed';
export const FAILED = 'an I/O error';

/** `false-error`: a call may end in an I/O error, or find the volume read-only after one, only once the device has failed. */
export class DeviceHealth {
  private faults = 0;

  constructor(private readonly rt: Runtime) {
    rt.on(DeviceFault, () => {
      rt.uses(HEALTH);
      this.faults++;
    });
  }

  get hasFailed(): boolean {
    this.rt.uses(HEALTH, 'read');
    return this.faults > 0;
  }

  /** Gives `FAILED` for an error that is excused. */
  async outcomeOf<T>(call: Promise<T>): Promise<T | typeof FAILED> {
    try {
      return await call;
    } catch (error) {
      if (!isIoError(error) || (error.code !== 'EIO' && error.code !== 'EROFS')) throw error;
      if (this.hasFailed) return FAILED;
      return this.rt.fail('false-error', `the device is sound, but a call gives ${error.message}`);
    }
  }
}

const MAPPING_ANEW = new WeakMap<typeof FilePager, typeof FilePager>();

/** A file is mapped anew after thousands of pages, which no run moves. This one is after every call. */
function mappingAnew(Base: typeof FilePager = FilePager): typeof FilePager {
  const Derived =
    MAPPING_ANEW.get(Base) ??
    class extends Base {
      override get needsNewMapping(): boolean {
        return this.mapping !== undefined;
      }
    };
  MAPPING_ANEW.set(Base, Derived);
  return Derived;
}

/**
 * Mounts `medium`, directly or in an SD card, with every checker of the disk cache watching. They watch
 * above a journal, since a synced block is then in its hands and not yet in place. Faults strike below it.
 */
export async function mountWatched(
  rt: Runtime,
  settings: FsSettings,
  image: FsImage,
  medium: BlockDevice,
): Promise<{ fs: FileSystem; watch: CacheWatch }> {
  const { design, slots, evictions, classes } = settings;
  const board = settings.device === 'sd' ? strictBoard(rt) : undefined;
  board?.insertCard(medium);
  const { log, layout } = image;
  const disk = board ? await new SdDriver(rt, board.cpu).open() : medium;
  let hooks: BlockDevice | undefined;
  const watched = log ? forwarding(disk, () => hooks as BlockDevice) : disk;
  const watch = watchDiskCache(rt, watched, layout);
  const journalOptions = log && {
    lifeboat: settings.lifeboat ?? draw(rt, LIFEBOATS, 'the size of the lifeboat'),
    lateCopyJournal: settings.lateCopyJournal,
    aboveJournal: (given: BlockDevice): BlockDevice => {
      hooks = given;
      return watch.device;
    },
  };
  const dropsNodes = rt.choose(2, 'whether idle nodes are dropped', [3, 1]) === 1;
  const hasClusters = rt.choose(2, 'whether pages move in clusters') === 1;
  // Few faults, so that most of a run comes after them; and none until the mount has ended.
  const faults = {
    maxFaults: settings.ioErrors ? 1 + rt.choose(3, 'further faults', [3, 1, 1]) : 0,
  };
  const sound = log ? watchMedium(rt, disk, layout.blockSize) : watch.device;
  const fs = await FileSystem.mount(rt, new FaultyDevice(rt, sound, faults), {
    ...journalOptions,
    profile: design,
    slots,
    kernel: new Kernel(rt, { pageOuts: evictions, ...(settings.forgetful && FORGETFUL_KERNEL) }),
    idleNodes: dropsNodes ? 0 : 8,
    clusterPages: hasClusters ? 2 : 1,
    classes:
      dropsNodes && hasClusters
        ? { ...classes, filePager: mappingAnew(classes?.filePager) }
        : classes,
  });
  rt.assert(log === undefined || hooks !== undefined, 'the mount has passed over the journal');
  if (settings.ioErrors) Object.assign(faults, FAULT_RATES);
  watch.show(fs.cache);
  return { fs, watch };
}

/** Call this after an unmount on a sound device: the cache has lost and leaked nothing, and no page is left. */
export async function requireAtRest(rt: Runtime, fs: FileSystem, watch: CacheWatch): Promise<void> {
  await watch.finish(fs.cache);
  const left = fs.cache.kernel.residentPages;
  rt.assert(left === 0, `after unmount, a mapping is left, with ${left} pages in the kernel`);
}
