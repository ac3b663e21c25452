import { OverlayDevice } from '@pagersim/sdhw';
import {
  Linearizability,
  type Runtime,
  requireOptions,
  type Scenario,
  type ScenarioDefinition,
} from '@pagersim/sim';
import { defineBuiltIn } from '../../rig/built-in.js';
import { FsClient } from './client.js';
import { followWrites, requireConsistent } from './consistency.js';
import { type FsImage, WORK } from './image.js';
import {
  applyStep,
  describeTree,
  errorsOfLimits,
  type Limits,
  type Step,
  type Tree,
} from './model.js';
import { DeviceHealth, mountWatched, requireAtRest } from './mounting.js';
import {
  type FsOptions,
  type FsSettings,
  type FsValues,
  OPTIONS,
  PROGRAM_OPTIONS,
  propertiesOf,
  settingsOf,
} from './options.js';
import { watchSpace } from './space.js';
import { chooseStart, marksOf, prepareStarts, tightnessOf } from './start.js';
import { agrees } from './status.js';
import type { Mix } from './themes.js';
import { type FsWorkload, requireFsWorkload } from './workload.js';

const MIX: Mix = {
  write: 5,
  read: 2,
  ftruncate: 3,
  fsync: 1,
  writeFile: 2,
  appendFile: 2,
  readFile: 2,
  truncate: 2,
  unlink: 2,
  link: 1,
  rename: 2,
  mkdir: 1,
  rmdir: 1,
  symlink: 1,
  readlink: 0.3,
  readdir: 0.5,
  lstat: 1,
  sync: 0.5,
  setxattr: 2.5,
  getxattr: 0.7,
  removexattr: 1,
  ...{ chmod: 0.2, chown: 0.2, utimes: 0.3, fchmod: 0.2, fchown: 0.2, futimes: 0.3, fstat: 0.5 },
};
const MARKS = [
  'the disk is full',
  'a file grows within a writable page',
  'a page is gone again when its fault wakes',
];
const PREFIX = `${WORK}/`;
/** The last call of every history. */
const FINAL_LOOK = 'what the unmounted image holds';

/** A call by path does not say how much it stored before ENOSPC. Within one page, that is all or nothing. */
function withinOnePage(step: Step): Step {
  const most = { writeFile: 4096, appendFile: 1 }[step.action as string];
  return most === undefined ? step : { ...step, length: Math.min(step.length ?? 0, most) };
}

/** Whether the step stored less than it was given, with no limit but that of space to explain it. */
function lackedSpace(step: Step, limits: Limits): boolean {
  const { stored, position = 0 } = step;
  if (stored === undefined || errorsOfLimits(step, limits).includes('ENOSPC')) return false;
  return stored === 0 || position + stored < limits.largestSize;
}

async function runOnce(
  rt: Runtime,
  settings: FsSettings<FsWorkload>,
  images: readonly FsImage[],
  onUnmount: FsOptions['onUnmount'],
): Promise<void> {
  const [image, chosen] = chooseStart(rt, settings, MIX, images);
  const { limits } = image;
  const threads = image.isTight ? chosen.map((steps) => steps.map(withinOnePage)) : chosen;
  const history = new Linearizability<Tree, Step | typeof FINAL_LOOK, string>(rt, {
    initial: image.tree,
    step: (tree, step) =>
      step === FINAL_LOOK ? [tree, describeTree(tree)] : applyStep(tree, step, limits),
    agrees,
  });
  const wasFull = watchSpace(rt, image);
  const written = followWrites(rt);
  const health = new DeviceHealth(rt);
  const medium = new OverlayDevice(image.device);
  const { fs, watch } = await mountWatched(rt, settings, image, medium);

  const work = async (client: FsClient, steps: readonly Step[]): Promise<void> => {
    for (const step of steps) {
      const since = rt.step;
      await history.call(step, () => health.outcomeOf(client.perform(step)));
      if (lackedSpace(step, limits) && !wasFull(since))
        rt.fail(
          'false-enospc',
          `${step.action} ran out of space, but blocks were free all the while`,
        );
      rt.progress();
    }
    await health.outcomeOf(client.close());
  };
  const clients: FsClient[] = [];
  while (clients.length < threads.length) clients.push(await FsClient.open(fs, PREFIX));
  const tasks = clients.map((client, at) =>
    rt.spawn(`thread ${at + 1}`, () => work(client, threads[at] as Step[])),
  );
  for (const task of tasks) await task.join();

  await health.outcomeOf(fs.unmount());
  await requireAtRest(rt, fs, watch);
  await history.call(FINAL_LOOK, async () =>
    describeTree(await requireConsistent(rt, image, medium, written, 'after unmount,')),
  );
  history.check();
  onUnmount?.(medium);
}

async function build(options: FsValues, onUnmount: FsOptions['onUnmount']): Promise<Scenario> {
  const settings = settingsOf(options, requireFsWorkload);
  const images = await prepareStarts(settings, [PREFIX], tightnessOf(settings));
  return Object.assign(
    (rt: Runtime) => runOnce(rt, settings, images, onUnmount),
    propertiesOf('fs-ops', settings),
    marksOf(images, MARKS),
  );
}

/** `onUnmount` only looks, so a token can still name the scenario. */
export function defineFsOps(onUnmount?: FsOptions['onUnmount']): ScenarioDefinition {
  return defineBuiltIn({
    name: 'fs-ops',
    summary: 'threads make calls on the same files, which must agree with a plain model',
    options: OPTIONS,
    programOptions: PROGRAM_OPTIONS,
    build: (options: FsValues) => build(options, onUnmount),
  });
}

/**
 * Threads make calls on the same few files and names, while the kernel evicts. Their results, and the
 * unmounted image, must be those of some order of the calls on a plain model.
 */
export async function fsOps(options: FsOptions = {}): Promise<Scenario> {
  const { onUnmount, ...others } = requireOptions(options);
  return defineFsOps(onUnmount).create(others);
}
