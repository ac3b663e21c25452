import type { BlockDevice } from '@pagersim/sdhw';
import {
  defineEvent,
  InputError,
  type Runtime,
  requireOptions,
  type Scenario,
} from '@pagersim/sim';
import { FsClient } from './client.js';
import { type FsImage, prepareImage, WORK } from './image.js';
import { Inspector } from './inspector.js';
import { applyStep, inodeOf, type Step, type Tree } from './model.js';
import { chooseSteps, mountWatched } from './mounting.js';
import { type FsOptions, type FsSettings, propertiesOf, settingsOf } from './options.js';
import { PoweredDevice, type Wreck } from './power.js';
import { bytesIn, type Runs } from './runs.js';
import { checkPointers, checkSurvivor } from './survivors.js';
import type { Mix } from './workload.js';

/** Options of `fs-crash`. */
export interface FsCrashOptions extends FsOptions {
  /** Is given each wrecked image, and the files that must be whole in it: for a judge of your own, such as e2fsck. */
  readonly onCrash?:
    | ((device: BlockDevice, files: ReadonlyMap<string, Buffer>) => void)
    | undefined;
}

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
};
const PROMISES = 'the synced files';

const Performed = defineEvent<{ step: Step; result: string }>('fs-call', {
  text: ({ step, result }) => `gets ${result} from ${JSON.stringify(step)}`,
  about: () => [PROMISES],
});

/** One thread's files. Nobody else uses its names, so the model says what each holds. */
class Owner {
  /** The files that have been synced, and left alone since. */
  readonly promised = new Map<string, Runs>();

  constructor(
    private readonly rt: Runtime,
    readonly prefix: string,
    private tree: Tree,
  ) {
    this.promise(() => true);
  }

  async perform(client: FsClient, step: Step): Promise<void> {
    const { rt, promised, tree: before } = this;
    const [tree, expected] = applyStep(before, step);
    rt.uses(PROMISES);
    for (const [path, runs] of promised)
      if (tree.inodes[tree.names[path] ?? Number.NaN] !== runs) promised.delete(path);
    const result = await client.perform(step);
    rt.uses(PROMISES);
    rt.emit(Performed, { step, result });
    rt.assert(result === expected, `${step.action} gave ${result}, not ${expected}`);
    this.tree = tree;
    if (step.action === 'sync') this.promise(() => true);
    if (step.action === 'fsync' || (step.action === 'syncFile' && result === 'done'))
      this.promise((id) => id === inodeOf(tree, step));
  }

  promise(isSynced: (id: number) => boolean): void {
    for (const [path, id] of Object.entries(this.tree.names)) {
      const inode = this.tree.inodes[id];
      if (typeof inode === 'object' && isSynced(id)) this.promised.set(path, inode);
    }
  }
}

async function judge(
  rt: Runtime,
  image: FsImage,
  owners: readonly Owner[],
  pending: Promise<Wreck>,
  onCrash: FsCrashOptions['onCrash'],
): Promise<void> {
  rt.uses(PROMISES);
  const files = owners.flatMap(({ prefix, promised }) =>
    [...promised].map(([path, runs]) => [prefix + path, runs] as const),
  );
  const { device, isPrefix } = await pending;
  const inspector = new Inspector(device, image.layout);
  for (const [path, runs] of files) {
    const fault = await checkSurvivor(
      inspector,
      image.workInode,
      path.slice(WORK.length + 1),
      runs,
    );
    if (fault !== undefined)
      rt.fail('lost-write', `after the crash ${path}, which was synced, ${fault}`, {
        about: [PROMISES, 'power'],
      });
  }
  const stray = isPrefix ? await checkPointers(inspector, image.workInode) : undefined;
  if (stray !== undefined)
    rt.fail('stray-pointer', `after the crash ${stray}`, {
      about: [PROMISES, 'power', ...(stray.match(/inode \d+/g) ?? [])],
    });
  onCrash?.(device, new Map(files.map(([path, runs]) => [path, bytesIn(runs)])));
}

async function runOnce(
  rt: Runtime,
  settings: FsSettings,
  image: FsImage,
  prefixes: readonly string[],
  onCrash: FsCrashOptions['onCrash'],
): Promise<void> {
  const threads = chooseSteps(rt, settings, MIX, image);
  const owners = prefixes.map((prefix) => new Owner(rt, prefix, image.tree));
  // A card has no cache of its own, but takes a block sector by sector, so one can be torn.
  const medium = new PoweredDevice(rt, image.device, settings.options.device !== 'sd', (wreck) =>
    judge(rt, image, owners, wreck, onCrash),
  );
  const { fs } = await mountWatched(rt, settings, image, medium);

  const work = async (owner: Owner, steps: readonly Step[]): Promise<void> => {
    const client = await FsClient.open(fs, owner.prefix);
    for (const step of steps) {
      if (medium.isCut) return;
      await owner.perform(client, step);
      rt.progress();
    }
    await client.close();
  };
  const tasks = threads.map((steps, at) =>
    rt.spawn(`thread ${at + 1}`, () => work(owners[at] as Owner, steps)),
  );
  for (const task of tasks) await task.join();

  if (!medium.isCut && rt.chance(0.5, 'an unmount')) {
    await fs.unmount();
    for (const owner of owners) owner.promise(() => true);
  }
  await medium.cut();
}

/**
 * Threads write, sync and remove files of their own in one directory, until power is lost at a write
 * that the strategy chooses. Every file that was synced and then left alone must be whole.
 */
export async function fsCrash(crashOptions: FsCrashOptions = {}): Promise<Scenario> {
  const { onCrash, ...options } = requireOptions(crashOptions);
  if (options.fullDisk) throw new InputError('fullDisk is an option of fsOps, not of fsCrash');
  const settings = settingsOf(options);
  const prefixes = Array.from({ length: settings.threads }, (_, at) => `${WORK}/${at + 1}`);
  const image = await prepareImage({
    source: options.image,
    prefixes,
    operations: settings.threads * settings.ops,
  });
  return Object.assign(
    (rt: Runtime) => runOnce(rt, settings, image, prefixes, onCrash),
    propertiesOf('fs-crash', settings),
  );
}
