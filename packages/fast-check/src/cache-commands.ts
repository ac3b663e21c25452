// Model-based testing of the disk cache: one client's calls, against a map of blocks to bytes, while
// the schedule moves the kernel and the pager's handlers.

import {
  type BlockRef,
  DiskCache,
  Layout,
  Metadata,
  type Profile,
  type ProfileName,
} from '@pagersim/ext2';
import { demoImage, watchDiskCache } from '@pagersim/lab';
import { Kernel } from '@pagersim/pager';
import { type BlockDevice, FaultyDevice, OverlayDevice } from '@pagersim/sdhw';
import { type Runtime, requireKnownKeys } from '@pagersim/sim';
import fc from 'fast-check';

/** Free blocks of the demo's image, which hold zeros. */
const FIRST_BLOCK = 600;
const BLOCKS = 4;

/** What a client should see. */
export interface CacheModel {
  readonly slots: number;
  /** The first byte of each block that was modified. */
  readonly values: Map<number, number>;
  readonly held: Set<number>;
}

/** The cache, and the client's pointers into it. */
export interface CacheUnderTest {
  readonly metadata: Metadata;
  readonly pointers: Map<number, BlockRef>;
}

/** A call on the cache. */
export type CacheCommand = fc.AsyncCommand<CacheModel, CacheUnderTest>;

/** Options of `cacheSystem`. */
export interface CacheSystemOptions {
  readonly profile?: Profile | ProfileName;
  /** Default: 2. */
  readonly slots?: number;
  /** Default: 4. */
  readonly evictions?: number;
  /** Your own subclass of the cache. */
  readonly cache?: typeof DiskCache;
}

type Effect = (model: CacheModel, real: CacheUnderTest, pointer: BlockRef) => Promise<unknown>;

/** A call on a block that the client holds, and has let go of afterwards. */
function releasing(text: string, block: number, effect: Effect): CacheCommand {
  return {
    check: ({ held }) => held.has(block),
    run: async (model, real) => {
      await effect(model, real, real.pointers.get(block) as BlockRef);
      model.held.delete(block);
    },
    toString: () => text,
  };
}

function ref(block: number): CacheCommand {
  return {
    check: ({ held, slots }) => !held.has(block) && held.size < slots,
    run: async ({ held, values }, { metadata: { cache }, pointers }) => {
      const pointer = await cache.ref(block);
      pointers.set(block, pointer);
      held.add(block);
      const seen = await pointer.read((bytes) => bytes[0]);
      cache.rt.assert(seen === (values.get(block) ?? 0), `block ${block} reads as ${seen}`);
      cache.rt.progress();
    },
    toString: () => `ref(${block})`,
  };
}

async function modify({ values }: CacheModel, pointer: BlockRef): Promise<void> {
  const value = 1 + ((values.get(pointer.block) ?? 0) % 255);
  values.set(pointer.block, value);
  await pointer.modify((bytes) => bytes.set([value, pointer.block % 256]));
}

function write(block: number, wait: boolean, byPokel: boolean): CacheCommand {
  const effect: Effect = async (model, { metadata }, pointer) => {
    await modify(model, pointer);
    if (byPokel) return metadata.recordGlobalPoke(pointer).then(() => metadata.syncGlobal(wait));
    await metadata.syncGlobalPtr(pointer, wait);
    return metadata.cache.profile.syncGlobalPtr === 'keeps' && metadata.cache.deref(pointer);
  };
  return releasing(
    `${byPokel ? 'pokeAndSync' : 'modifyAndSync'}(${block}, ${wait ? 'wait' : 'no wait'})`,
    block,
    effect,
  );
}

/** Sequences of calls for `schedule.runCommands(cacheSystem(), commands)`. */
export function cacheCommands(maxCommands = 40): fc.Arbitrary<Iterable<CacheCommand>> {
  const block = fc.nat(BLOCKS - 1).map((offset) => FIRST_BLOCK + offset);
  const writes = fc.tuple(block, fc.boolean(), fc.boolean()).map((args) => write(...args));
  const deref = block.map((it) =>
    releasing(`deref(${it})`, it, (_model, real, pointer) => real.metadata.cache.deref(pointer)),
  );
  return fc.commands([block.map(ref), block.map(ref), deref, writes, writes], {
    maxCommands,
    size: 'max',
  });
}

let demo: Promise<{ image: BlockDevice; layout: Layout }> | undefined;

async function loadDemo(): Promise<{ image: BlockDevice; layout: Layout }> {
  const image = demoImage();
  return { image, layout: await Layout.read(image) };
}

/** A disk cache on the demo's image, under every checker, with its model. */
export function cacheSystem(
  options: CacheSystemOptions = {},
): (
  rt: Runtime,
) => Promise<{ model: CacheModel; real: CacheUnderTest; finish: () => Promise<void> }> {
  requireKnownKeys(options, ['profile', 'slots', 'evictions', 'cache']);
  const { profile = 'safe', slots = 2, evictions = 4, cache: Cache = DiskCache } = options;
  return async (rt) => {
    demo ??= loadDemo();
    const { image, layout } = await demo;
    const watch = watchDiskCache(rt, new OverlayDevice(image), layout);
    const device = new FaultyDevice(rt, watch.device);
    const kernel = new Kernel(rt, { pageOuts: evictions });
    const cache = await new Cache(rt, { device, layout, slots, profile, kernel }).open();
    const model = { slots, values: new Map<number, number>(), held: new Set<number>() };
    const real = { metadata: new Metadata(cache), pointers: new Map<number, BlockRef>() };
    const finish = async (): Promise<void> => {
      for (const block of model.held) await cache.deref(real.pointers.get(block) as BlockRef);
      await watch.finish(cache);
    };
    return { model, real, finish };
  };
}
