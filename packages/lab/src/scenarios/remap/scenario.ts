import {
  DiskCache,
  type DiskNode,
  Metadata,
  PeriodicSync,
  type Profile,
  profile,
  requireSlots,
} from '@pagersim/ext2';
import { Kernel, type KernelOptions } from '@pagersim/pager';
import { OverlayDevice, SECTOR_BYTES } from '@pagersim/sdhw';
import { InputError, isIoError, type Runtime, type Scenario } from '@pagersim/sim';
import { EXTRA_CHECKS } from '../../checkers/extra.js';
import { watchPort } from '../../checkers/watch.js';
import { defineBuiltIn } from '../../rig/built-in.js';
import { correctionsOf } from '../../rig/corrections.js';
import { FORGETFUL_KERNEL } from '../../rig/options.js';
import { Client, type Flush } from './client.js';
import { builtInImage, type RemapImage, readImage } from './image.js';
import { checkLookups } from './lookups.js';
import {
  OPTIONS,
  PROGRAM_OPTIONS,
  type RemapOptions,
  type RemapSettings,
  scaleOf,
} from './options.js';
import { openStorage } from './storage.js';
import {
  MOST_REFERENCES,
  type Operation,
  requireWorkload,
  type Workload,
  workloadChooser,
} from './workload.js';

/** The rare branches of every profile, which a report lists even if it did not reach them. */
const MARKS = [
  'a hit finds its slot in transition',
  'a page is gone again when its fault wakes',
  'the cache starves',
];

/** Fair steps in which some operation must end, for each thread and for each slot. */
const PATIENCE_PER_THREAD = 10_000;
const PATIENCE_PER_SLOT = 100;

interface Setup {
  readonly options: RemapSettings;
  readonly blocks: number;
  readonly image: RemapImage;
  readonly design: Profile;
  readonly kernelOptions: KernelOptions;
  readonly chooseWorkload: (rt: Runtime) => Workload;
}

const hasErrors = ({ ioErrors, writeErrors }: RemapSettings): boolean => ioErrors || writeErrors;

async function runThread(
  rt: Runtime,
  client: Client,
  node: DiskNode,
  operations: readonly (Operation | Flush)[],
  options: RemapSettings,
): Promise<void> {
  const isExpected = (error: unknown): boolean => hasErrors(options) && isIoError(error);
  for (const operation of operations) {
    try {
      await client.perform(operation, node);
    } catch (error) {
      if (!isExpected(error)) throw error;
    }
    rt.progress();
  }
  if (!options.finalSync) return client.dropNode(node);
  const syncsAll = !rt.chance(0.3, 'a final sync of the global pokel alone');
  if (syncsAll) await node.indirPokel.sync(false);
  await client.dropNode(node);
  try {
    await (syncsAll ? client.syncAll() : client.syncGlobal());
  } catch (error) {
    if (!isExpected(error)) throw error;
  }
}

async function runOnce(rt: Runtime, setup: Setup): Promise<void> {
  const { options, blocks, image, design, kernelOptions } = setup;
  const { layout, targets } = image;
  const workload = setup.chooseWorkload(rt);
  const watch = watchPort(rt, new OverlayDevice(image.device), layout, image.contents);
  const { device, beginFaults, heal } = await openStorage(rt, watch.device, image, options);
  const kernel = new Kernel(rt, kernelOptions);
  const Cache = options.cache ?? DiskCache;
  const cache = await new Cache(rt, {
    device,
    layout,
    kernel,
    slots: options.slots,
    profile: design,
  }).open();
  beginFaults();
  watch.show(cache);
  const metadata = new (options.metadata ?? Metadata)(cache);
  watch.include(cache, metadata);
  for (const name of options.check)
    EXTRA_CHECKS[name].start(rt, cache, layout.blockSize / image.device.sectorSize);
  const periodic = new PeriodicSync(rt, cache);
  const client = new Client(metadata, targets, () => {
    if (options.periodicSync) periodic.notePoke();
  });

  const threads = workload.map((chosen, at) => {
    const flush = { action: 'flush', target: blocks + at } as const;
    const operations = options.flushes ? [flush, ...chosen] : chosen;
    if (operations.length === 0) return undefined;
    return rt.spawn(`thread ${at + 1}`, () =>
      runThread(rt, client, metadata.createNode(`node ${at + 1}`), operations, options),
    );
  });
  for (const thread of threads) await thread?.join();

  if (hasErrors(options)) {
    // On a device that has healed, no error may remain: every block must read again.
    heal();
    await cache.pager.workers.drain();
    const node = metadata.createNode('main');
    for (let target = 0; target < blocks; target++) {
      await client.perform({ action: 'read', target }, node);
      rt.progress();
    }
  }
  await periodic.stop();
  // Every node is gone, so the global pokel owes all pokes. A sync of all pokels would hide one that it lacks.
  if ([...cache.pokels].some((pokel) => pokel !== cache.globalPokel))
    await metadata.syncGlobal(false);
  await watch.finish(cache);
  await checkLookups(rt, metadata);
}

function kernelOptionsOf(
  { forgetful, kernel, evictions }: RemapSettings,
  { layout }: RemapImage,
): KernelOptions {
  const fixed = layout.fixedBlocks.size;
  return {
    pageOuts: evictions,
    // A large image has many fixed pages. Together they are sampled a quarter as often as one slot.
    victimWeight: (page) => (page < fixed ? 0.25 / fixed : 1),
    ...(forgetful ? FORGETFUL_KERNEL : {}),
    ...kernel,
  };
}

async function build(options: RemapSettings): Promise<Scenario> {
  const { slots, workload } = options;
  const design = profile(options.profile, { with: options.with, without: options.without });
  const threads = workload?.length ?? options.threads;
  if (threads > 1 && options.check.includes('early-return'))
    throw new InputError(
      'early-return cannot tell whose return a notification is for, so it needs one thread',
    );
  const own = options.flushes ? threads : 0;
  const wanted = (options.blocks ?? scaleOf(slots) + 1) + own;
  const sectorSize = options.device === 'sd' ? SECTOR_BYTES : undefined;
  const image = await readImage(options.image ?? builtInImage(design), wanted, sectorSize);
  const blocks = image.targets.length - own;
  requireSlots(slots, image.layout);
  if (blocks < (options.blocks ?? 1)) {
    throw new InputError(
      `the image has only ${blocks + own} bitmap and inode-table blocks, not ${wanted}`,
    );
  }
  if (workload !== undefined) requireWorkload(workload, blocks);

  // In a smaller window, Hurd's deepest call could not end even if it ran alone.
  const nests = design.oneReference === false && slots >= MOST_REFERENCES;
  const chooseWorkload =
    workload === undefined
      ? workloadChooser(threads, options.ops, blocks, nests)
      : (): Workload => workload;
  const kernelOptions = kernelOptionsOf(options, image);
  const setup = { chooseWorkload, options, blocks, image, design, kernelOptions };
  const windowSize = slots + image.layout.fixedBlocks.size;
  return Object.assign((rt: Runtime) => runOnce(rt, setup), {
    patience: PATIENCE_PER_THREAD * (threads || options.threads) + PATIENCE_PER_SLOT * windowSize,
    // A user's cache may do anything, so it is stepped at idle.
    handOff: options.cache === undefined && options.metadata === undefined,
    marks: MARKS,
    corrections: correctionsOf('remap'),
    chosenOptions: { blocks },
  });
}

export const REMAP = defineBuiltIn({
  name: 'remap',
  summary: "threads share an image's metadata blocks through a window too small for them",
  options: OPTIONS,
  programOptions: PROGRAM_OPTIONS,
  build,
});

/**
 * Threads read, modify, poke and sync an image's bitmap and inode-table blocks, through a window
 * too small for them, while the kernel evicts. Every checker watches.
 */
export async function remap(options: RemapOptions = {}): Promise<Scenario> {
  return REMAP.create(options);
}
