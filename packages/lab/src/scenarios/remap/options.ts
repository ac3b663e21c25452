import type { DiskCache, Metadata, Profile, ProfileName } from '@pagersim/ext2';
import type { KernelOptions } from '@pagersim/pager';
import type { BlockDevice } from '@pagersim/sdhw';
import type { GivenOptions, OptionDeclarations, OptionValues } from '@pagersim/sim';
import { EXTRA_CHECKS, type ExtraCheckName } from '../../checkers/extra.js';
import { EVICTIONS, FORGETFUL, OPS, SLOTS, STORAGE_OPTIONS, THREADS } from '../../rig/options.js';
import { PROFILE_OPTIONS } from '../../rig/profile-options.js';
import type { Workload } from './workload.js';

const MAX_BLOCKS = 2 ** 17;
/** Of all threads together. */
const MAX_OPS = 2 ** 20;

/** `slots` is checked late, with the image, whose fixed blocks its message names. */
export const scaleOf = (slots: number): number => Math.min(Math.max(slots, 1), MAX_BLOCKS - 1);

export const OPTIONS = {
  ...PROFILE_OPTIONS,
  threads: { ...THREADS, default: 2, max: 1000 },
  slots: { ...SLOTS, default: 2 },
  blocks: {
    min: 1,
    max: MAX_BLOCKS,
    help: 'blocks to work on',
    defaultText: 'slots + 1, if the image has them',
    token: { prefix: 'b' },
  },
  ops: {
    ...OPS,
    default: ({ slots }: { slots: number }): number => 2 * scaleOf(slots) + 2,
    max: ({ threads }: { threads: number }): number => Math.floor(MAX_OPS / threads),
    defaultText: '2 * slots + 2',
  },
  evictions: {
    ...EVICTIONS,
    default: ({ ops }: { ops: number }): number => ops,
    defaultText: 'ops',
  },
  ...STORAGE_OPTIONS,
  ioErrors: { default: false, help: 'let reads and writes fail, until the threads have ended' },
  writeErrors: { default: false, help: 'let writes alone fail, until the threads have ended' },
  forgetful: FORGETFUL,
  periodicSync: { default: true, help: 'sync pokes in the background, five seconds on' },
  flushes: {
    default: false,
    help: 'each thread first modifies a block of its own, and discards the change',
  },
  finalSync: {
    default: false,
    help: 'each thread ends by dropping its node, and waiting for a sync',
  },
  check: {
    choices: Object.keys(EXTRA_CHECKS) as ExtraCheckName[],
    default: [],
    help: 'add a checker',
    token: { prefix: '+' },
  },
} as const satisfies OptionDeclarations;

export const PROGRAM_OPTIONS = [
  'profile',
  'image',
  'workload',
  'cache',
  'metadata',
  'kernel',
] as const;

/** Options of the scenario `remap`: its flags, which `pagersim explore remap --help` lists, in camel case; and these. */
export interface RemapOptions extends Omit<GivenOptions<typeof OPTIONS>, 'profile' | 'image'> {
  /** Default: `safe`. */
  readonly profile?: ProfileName | Profile | undefined;
  /** A path or a device, which is only read. Default: the demo's image, or with `page-sized-blocks` one like it. */
  readonly image?: string | BlockDevice | undefined;
  /** Fixes what each thread does, in place of `threads` and `ops`. */
  readonly workload?: Workload | undefined;
  /** Your own subclass of the cache. */
  readonly cache?: typeof DiskCache | undefined;
  readonly metadata?: typeof Metadata | undefined;
  /** Overrides what `evictions` and `forgetful` make of the kernel. */
  readonly kernel?: KernelOptions | undefined;
}

/** The options, checked, with their defaults. */
export type RemapSettings = Omit<OptionValues<typeof OPTIONS>, 'profile' | 'image'> &
  Pick<RemapOptions, (typeof PROGRAM_OPTIONS)[number]>;
