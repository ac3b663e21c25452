import type { BlockDevice } from '@pagersim/sdhw';
import {
  InputError,
  type Runtime,
  requireOptions,
  type Scenario,
  type ScenarioDefinition,
} from '@pagersim/sim';
import { defineBuiltIn } from '../../rig/built-in.js';
import { FsClient } from './client.js';
import {
  followWrites,
  requireConsistent,
  requireRecovered,
  requireRepairable,
} from './consistency.js';
import { type FsImage, WORK } from './image.js';
import { Inspector } from './inspector.js';
import type { Step, Tree } from './model.js';
import { DeviceHealth, FAILED, mountWatched } from './mounting.js';
import {
  FAULTY_OPTIONS,
  type FsOptions,
  type FsSettings,
  type FsValues,
  PROGRAM_OPTIONS,
  propertiesOf,
  settingsOf,
} from './options.js';
import { type CrashState, chooseOutages, PoweredDevice } from './power.js';
import { withNames } from './prefixes.js';
import type { Version } from './promised-files.js';
import { CUT_REPLAY, recover } from './recovery.js';
import { bytesIn, sizeOf } from './runs.js';
import { chooseStart, marksOf, prepareStarts } from './start.js';
import { checkSurvivor } from './survivors.js';
import type { Mix } from './themes.js';
import { PROMISES, ThreadFiles } from './thread-files.js';
import { type FsWorkload, requireFsWorkload } from './workload.js';

/** Options of `fs-crash`. */
export interface FsCrashOptions extends FsOptions {
  /** Let a few reads and writes of the device fail. */
  readonly ioErrors?: boolean | undefined;
  /**
   * For a judge of your own, such as e2fsck. It is given each wrecked image, before any replay, and the `files` that must be whole
   * in it. `renamed` has a list for each file that a rename has moved or replaced, of which one must be there.
   * Files of over 64 MiB are left out of both.
   */
  readonly onCrash?:
    | ((
        device: BlockDevice,
        files: ReadonlyMap<string, Buffer>,
        renamed: readonly (readonly (readonly [path: string, contents: Buffer])[])[],
      ) => void)
    | undefined;
}

type Judges = Pick<FsCrashOptions, 'onCrash' | 'onUnmount'>;

const MAX_HANDED_BYTES = 2 ** 26;
const MIX: Mix = {
  write: 3,
  ftruncate: 2,
  fsync: 4,
  writeFile: 3,
  appendFile: 1,
  truncate: 1,
  syncFile: 3,
  unlink: 1.5,
  link: 0.5,
  rename: 1.5,
  mkdir: 0.5,
  rmdir: 0.5,
  symlink: 0.3,
  sync: 1,
  setxattr: 2.5,
  removexattr: 1,
  ...{ chmod: 0.2, chown: 0.2, utimes: 0.3, fchmod: 0.2, fchown: 0.2, futimes: 0.3 },
};
const FAULTY_MIX: Mix = { ...MIX, read: 3, readFile: 4, getxattr: 0.7, lstat: 0.5 };

/** What is wrong, if none of the versions is there. */
async function faultOf(
  inspector: Inspector,
  image: FsImage,
  versions: readonly (Version & { readonly attributes: readonly string[] })[],
): Promise<string | undefined> {
  const faults = new Set<string>();
  for (const { path, runs, attributes } of versions) {
    const name = path.slice(WORK.length + 1);
    const fault = await checkSurvivor(inspector, image.workInode, name, runs, attributes);
    if (fault === undefined) return undefined;
    if (versions.length === 1) return `${path}, which was synced, ${fault}`;
    faults.add(`${path} ${fault}`);
  }
  const { path } = versions[0] as Version;
  return `${path}, which was synced, is neither as before a rename nor as after it: ${[...faults].join('; ')}`;
}

/** Call this at the moment at which power is lost. Gives the judge of the replayed image's tree. */
function freezePrefixes(rt: Runtime, owners: readonly ThreadFiles[]): (tree: Tree) => void {
  const judges = owners.map(({ prefixes }) => prefixes?.freeze());
  const starts = owners.map(({ prefix }) => prefix.slice(WORK.length + 1));
  const about = [PROMISES, 'power'];
  return (tree) => {
    const stray = Object.keys(tree.names).find((path) => !starts.some((it) => path.startsWith(it)));
    if (stray !== undefined)
      rt.fail('torn-call', `after the crash and replay, there is "${stray}", which no call made`, {
        about,
      });
    for (const [at, start] of starts.entries()) {
      const own = withNames(tree, (it) =>
        it.startsWith(start) ? it.slice(start.length) : undefined,
      );
      const [kind, fault] = judges[at]?.(own) ?? [];
      if (kind !== undefined)
        rt.fail(kind, `after the crash and replay, the files of thread ${at + 1} ${fault}`, {
          about,
        });
    }
  };
}

async function judge(
  rt: Runtime,
  image: FsImage,
  owners: readonly ThreadFiles[],
  pending: Promise<CrashState>,
  onCrash: FsCrashOptions['onCrash'],
): Promise<void> {
  rt.uses(PROMISES);
  const files = owners.flatMap(({ prefix, promised }) =>
    promised.files.map((it) =>
      it.map(({ path, runs, id }) => ({
        path: prefix + path,
        runs,
        id,
        attributes: promised.attributesOf(id),
      })),
    ),
  );
  const requirePrefixes = freezePrefixes(rt, owners);
  const hasTails = owners.some(({ prefixes }) => prefixes?.hasUnloggedData);
  const state = await pending;
  const { device } = state;
  const replayed = image.log && (await recover(rt, image, state));
  const inspector = replayed?.inspector ?? new Inspector(device, image.layout);
  for (const versions of files) {
    const fault = await faultOf(inspector, image, versions);
    if (fault !== undefined)
      rt.fail('lost-write', `after the crash ${fault}`, { about: [PROMISES, 'power'] });
  }
  if (replayed === undefined) await requireRepairable(rt, image, state, inspector);
  else requirePrefixes(await requireRecovered(rt, image, replayed, hasTails));
  if (onCrash === undefined) return;
  const all = files
    .filter((it) => it.every(({ runs }) => sizeOf(runs) <= MAX_HANDED_BYTES))
    .map((it) => it.map(({ path, runs }) => [path, bytesIn(runs)] as const));
  const [still, renamed] = [all.filter((it) => it.length === 1), all.filter((it) => it.length > 1)];
  onCrash(device, new Map(still.flat()), renamed);
}

async function runOnce(
  rt: Runtime,
  settings: FsSettings<FsWorkload>,
  images: readonly FsImage[],
  prefixes: readonly string[],
  { onCrash, onUnmount }: Judges,
): Promise<void> {
  const [image, threads] = chooseStart(rt, settings, settings.ioErrors ? FAULTY_MIX : MIX, images);
  const health = new DeviceHealth(rt);
  const owners = prefixes.map((prefix) => new ThreadFiles(rt, health, prefix, image));
  const written = followWrites(rt);
  const medium = new PoweredDevice(
    rt,
    image.device,
    chooseOutages(rt, settings, image),
    (crashState) => judge(rt, image, owners, crashState, onCrash),
  );
  const { fs } = await mountWatched(rt, settings, image, medium);

  const work = async (owner: ThreadFiles, steps: readonly Step[]): Promise<void> => {
    const client = await health.outcomeOf(FsClient.open(fs, owner.prefix));
    if (client === FAILED) return;
    for (const step of steps) {
      if (medium.isCut) return;
      await owner.perform(client, step);
      rt.progress();
    }
    await health.outcomeOf(client.close());
  };
  const tasks = threads.map((steps, at) =>
    rt.spawn(`thread ${at + 1}`, () => work(owners[at] as ThreadFiles, steps)),
  );
  for (const task of tasks) await task.join();

  const unmounts = !medium.isCut && rt.chance(0.5, 'an unmount');
  if (unmounts && (await health.outcomeOf(fs.unmount())) !== FAILED) {
    for (const owner of owners) owner.promiseAll();
    if (!medium.isCut && !health.hasFailed) {
      // Replay would hide a log that the unmount has left.
      if (image.log) await requireConsistent(rt, image, medium, written, 'after unmount,');
      onUnmount?.(medium);
    }
  }
  await medium.cut();
}

async function build(options: FsValues, judges: Judges): Promise<Scenario> {
  if (options.fullDisk) throw new InputError('fullDisk is an option of fsOps, not of fsCrash');
  const settings = settingsOf(options, requireFsWorkload);
  const prefixes = Array.from({ length: settings.threads }, (_, at) => `${WORK}/${at + 1}`);
  const images = await prepareStarts(settings, prefixes, [false]);
  return Object.assign(
    (rt: Runtime) => runOnce(rt, settings, images, prefixes, judges),
    propertiesOf('fs-crash', settings),
    marksOf(images, [], [CUT_REPLAY]),
  );
}

/** The judges only look, so a token can still name the scenario. */
export function defineFsCrash(judges: Judges = {}): ScenarioDefinition {
  return defineBuiltIn({
    name: 'fs-crash',
    summary: 'threads write and sync files until power is lost; the synced ones must be whole',
    options: FAULTY_OPTIONS,
    programOptions: PROGRAM_OPTIONS,
    build: (options: FsValues) => build(options, judges),
  });
}

/**
 * Threads write, sync and remove files of their own in one directory, until power is lost at a write
 * that the strategy chooses. Every file that was synced and then left alone must be whole. One that
 * a rename moves or replaces must be as it was before, or as it is after.
 */
export async function fsCrash(crashOptions: FsCrashOptions = {}): Promise<Scenario> {
  const { onCrash, onUnmount, ...options } = requireOptions(crashOptions);
  return defineFsCrash({ onCrash, onUnmount }).create(options);
}
