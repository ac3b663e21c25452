import { OverlayDevice } from '@pagersim/sdhw';
import {
  type Runtime,
  requireOptions,
  type Scenario,
  type ScenarioDefinition,
} from '@pagersim/sim';
import { defineBuiltIn } from '../../../rig/built-in.js';
import { type FsImage, MACH_PAGE_BYTES, prepareImages, WORK } from '../image.js';
import { mountWatched, requireAtRest } from '../mounting.js';
import {
  FAULTY_OPTIONS,
  type FsOptions,
  type FsSettings,
  type FsValues,
  PROGRAM_OPTIONS,
  propertiesOf,
  settingsOf,
} from '../options.js';
import { chooseOutages, PoweredDevice } from '../power.js';
import { CUT_REPLAY } from '../recovery.js';
import { chooseImage, marksOf, numbered, planOf, tightnessOf } from '../start.js';
import { excusing, MapClient } from './client.js';
import { Judge } from './judge.js';
import { chooseMapWorkload, PIECES } from './themes.js';
import { type FsMapWorkload, type MapStep, requireMapWorkload } from './workload.js';

/** Options of `fs-map`. */
export interface FsMapOptions extends Omit<FsOptions, 'workload'> {
  /** Fixes what each thread does, in place of `threads` and `ops`. */
  readonly workload?: FsMapWorkload | undefined;
  /** Let a few reads and writes of the device fail. */
  readonly ioErrors?: boolean | undefined;
}

type OnUnmount = FsOptions['onUnmount'];

const MARKS = [
  'a store falls past the end',
  'a mapped access fails',
  'the volume is read-only',
  'the volume is remounted',
];

async function runOnce(
  rt: Runtime,
  settings: FsSettings<FsMapWorkload>,
  images: readonly FsImage[],
  onUnmount: OnUnmount,
): Promise<void> {
  const image = chooseImage(rt, images);
  const threads = numbered(settings.workload ?? chooseMapWorkload(rt, settings));
  const judge = new Judge(rt, image);
  // An image that the device has failed is judged as one that has crashed.
  const power =
    settings.ioErrors || rt.chance(0.35, 'whether power is lost')
      ? new PoweredDevice(rt, image.device, chooseOutages(rt, settings, image), (state) =>
          judge.requireSurvivors(state),
        )
      : undefined;
  const medium = power ?? new OverlayDevice(image.device);
  const leavesMappings = rt.chance(0.25, 'whether the unmount has to close and unmap');
  const { fs, watch } = await mountWatched(rt, settings, image, medium);

  const work = async (steps: readonly MapStep[]): Promise<void> => {
    const client = new MapClient(rt, judge, fs, medium);
    for (const step of steps) {
      if (power?.isCut) return;
      await excusing(client.perform(step));
      rt.progress();
    }
    if (!leavesMappings) await client.leave();
  };
  const tasks = threads.map((steps, at) => rt.spawn(`thread ${at + 1}`, () => work(steps)));
  for (const task of tasks) await task.join();

  if (power === undefined || (!power.isCut && rt.chance(0.3, 'an unmount'))) {
    const call = judge.timeline.begin();
    judge.syncs.push({ call });
    await excusing(judge.run('the unmount', call, () => fs.unmount()));
    if (!power?.isCut && !judge.health.hasFailed) {
      await judge.requireImage(medium, 'after unmount,', judge.timeline.now());
      // With power, its own syncs could be cut, or make good what the unmount left out.
      if (power === undefined) await requireAtRest(rt, fs, watch);
      onUnmount?.(medium);
    }
  }
  await power?.cut();
}

async function build(options: FsValues<FsMapWorkload>, onUnmount: OnUnmount): Promise<Scenario> {
  const settings = settingsOf(options, requireMapWorkload);
  const plan = planOf(settings, [`${WORK}/`]);
  // A store takes a page, so with more the disk would seldom fill.
  const tightBlocks = (blockSize: number): number => (blockSize === MACH_PAGE_BYTES ? 1 : 3);
  const images = await prepareImages(
    { ...plan, pieces: () => PIECES, tightBlocks },
    tightnessOf(settings).map((isTight) => ({ isTight, hasExtras: false })),
  );
  return Object.assign(
    (rt: Runtime) => runOnce(rt, settings, images, onUnmount),
    propertiesOf('fs-map', settings),
    marksOf(images, MARKS, [CUT_REPLAY]),
  );
}

/** `onUnmount` only looks, so a token can still name the scenario. */
export function defineFsMap(onUnmount?: OnUnmount): ScenarioDefinition {
  return defineBuiltIn({
    name: 'fs-map',
    summary: 'threads map, change and sync the same files; each byte must be one that it could be',
    options: FAULTY_OPTIONS,
    programOptions: PROGRAM_OPTIONS,
    build: (options: FsValues<FsMapWorkload>) => build(options, onUnmount),
  });
}

/**
 * Threads map, read, write, truncate, sync and remove two files, and make the volume read-only. Each byte
 * and size that they see, or that a crash or the unmount leaves, must be one that the calls could have left.
 */
export async function fsMap(options: FsMapOptions = {}): Promise<Scenario> {
  const { onUnmount, ...others } = requireOptions(options);
  return defineFsMap(onUnmount).create(others);
}
