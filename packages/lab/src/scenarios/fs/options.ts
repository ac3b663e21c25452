import {
  type Classes,
  type LateCopyJournal,
  type Profile,
  type ProfileName,
  profile,
} from '@pagersim/ext2';
import type { BlockDevice } from '@pagersim/sdhw';
import {
  type GivenOptions,
  InputError,
  type OptionDeclarations,
  type OptionValues,
  requireInteger,
  type Scenario,
} from '@pagersim/sim';
import { correctionsOf } from '../../rig/corrections.js';
import { EVICTIONS, FORGETFUL, OPS, SLOTS, STORAGE_OPTIONS, THREADS } from '../../rig/options.js';
import { PROFILE_OPTIONS } from '../../rig/profile-options.js';
import { JOURNAL_BLOCKS } from './log.js';
import type { FsWorkload } from './workload.js';

export const OPTIONS = {
  ...PROFILE_OPTIONS,
  // The search for an order of the calls is exponential in the threads.
  threads: { ...THREADS, default: 2, max: 8 },
  slots: { ...SLOTS, default: 3, min: 1, max: 2 ** 20 },
  ops: { ...OPS, default: 4, max: 200 },
  // `settingsOf` gives the default, since a workload takes the place of `ops`.
  evictions: { ...EVICTIONS, defaultText: '2 * ops' },
  ...STORAGE_OPTIONS,
  forgetful: FORGETFUL,
  journal: { default: false, help: 'give the image a journal, with a log small enough to wrap' },
} as const satisfies OptionDeclarations;

/** Of the scenarios that can judge a run on a failing device. */
export const FAULTY_OPTIONS = {
  ...OPTIONS,
  ioErrors: { default: false, help: 'let a few reads and writes of the device fail' },
} as const satisfies OptionDeclarations;

export const PROGRAM_OPTIONS = [
  'profile',
  'image',
  'fullDisk',
  'workload',
  'classes',
  'logBlocks',
  'lifeboat',
  'lateCopyJournal',
] as const;

/** Options of the file system's scenarios: their flags, which `pagersim explore fs-ops --help` lists, in camel case; and these. */
export interface FsOptions extends Omit<GivenOptions<typeof OPTIONS>, 'profile' | 'image'> {
  /** Default: `safe`. */
  readonly profile?: ProfileName | Profile | undefined;
  /** A path or a device, which is only read. Default: a small one from `mkfs`. */
  readonly image?: string | BlockDevice | undefined;
  /** Of `fs-ops` and `fs-map`: every run has the disk that is all but full. */
  readonly fullDisk?: boolean | undefined;
  /** Fixes what each thread does, in place of `threads` and `ops`. */
  readonly workload?: FsWorkload | undefined;
  /** Your own subclasses of the file system's parts. */
  readonly classes?: Partial<Classes> | undefined;
  /** With `journal`: how many blocks the built-in image's log has, from 22 to 1,024. Default: the strategy chooses. */
  readonly logBlocks?: number | undefined;
  /** With a journal: how many blocks its lifeboat holds. Default: the strategy chooses 1, 2, 4 or 128. */
  readonly lifeboat?: number | undefined;
  /** @internal A subclass of Hurd's journal. */
  readonly lateCopyJournal?: typeof LateCopyJournal | undefined;
  /** For a judge of your own, such as e2fsck. It is given the image of each run that ends in an unmount. */
  readonly onUnmount?: ((device: BlockDevice) => void) | undefined;
}

type Workload = readonly (readonly object[])[];

/** The options, checked, with their defaults. */
export type FsValues<W extends Workload = FsWorkload> = Omit<
  OptionValues<typeof OPTIONS>,
  'profile' | 'image'
> &
  Pick<
    FsOptions,
    Extract<keyof FsOptions, Exclude<(typeof PROGRAM_OPTIONS)[number], 'workload'>>
  > & {
    readonly workload?: W | undefined;
    readonly ioErrors?: boolean;
  };

/** The same, with the sizes of the workload if there is one. */
export type FsSettings<W extends Workload = Workload> = FsValues<W> & {
  readonly design: Profile;
  readonly evictions: number;
};

/** Fair steps in which some operation must end. */
const PATIENCE_PER_THREAD = 50_000;
const PATIENCE_PER_SLOT = 100;

/** In a shorter log, the longest write that the strategy chooses would not be atomic. */
const MIN_LOG_BLOCKS = 22;

function requireJournalOptions({ journal, image, logBlocks, lifeboat }: FsValues<Workload>): void {
  if (lifeboat !== undefined) requireInteger('lifeboat', lifeboat, 1, 2 ** 20);
  if (logBlocks === undefined) return;
  requireInteger('logBlocks', logBlocks, MIN_LOG_BLOCKS, JOURNAL_BLOCKS);
  if (image !== undefined)
    throw new InputError('logBlocks is for the built-in image: your own keeps the log that it has');
  if (!journal) throw new InputError('logBlocks needs journal');
}

export function settingsOf<W extends Workload>(
  options: FsValues<W>,
  requireWorkload: (workload: W) => void,
): FsSettings<W> {
  const { workload } = options;
  requireJournalOptions(options);
  if (workload !== undefined) requireWorkload(workload);
  const longest = workload && Math.max(0, ...workload.map(({ length }) => length));
  const ops = requireInteger('ops', longest ?? options.ops, 0, OPTIONS.ops.max);
  return {
    ...options,
    design: profile(options.profile, { with: options.with, without: options.without }),
    threads: requireInteger('threads', workload?.length ?? options.threads, 1, OPTIONS.threads.max),
    ops,
    evictions: options.evictions ?? 2 * ops,
  };
}

/** What the scenario called `name` tells the explorer of itself. */
export function propertiesOf(
  name: 'fs-ops' | 'fs-crash' | 'fs-map',
  { threads, slots, classes, evictions }: FsSettings,
): Omit<Scenario, never> {
  return {
    patience: PATIENCE_PER_THREAD * threads + PATIENCE_PER_SLOT * slots,
    // A user's class may do anything, so it is stepped at idle.
    handOff: classes === undefined,
    corrections: correctionsOf(name),
    chosenOptions: { evictions },
  };
}
