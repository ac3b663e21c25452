import { type Profile, type ProfileName, pagerDesignOf, profile } from '@pagersim/ext2';
import { Kernel, type KernelOptions, Pager, Workers } from '@pagersim/pager';
import {
  type GivenOptions,
  type OptionDeclarations,
  type OptionValues,
  type Runtime,
  requireInteger,
  type Scenario,
} from '@pagersim/sim';
import { defineBuiltIn } from '../../rig/built-in.js';
import { correctionsOf } from '../../rig/corrections.js';
import { EVICTIONS, OPS, THREADS } from '../../rig/options.js';
import { PROFILE_OPTIONS } from '../../rig/profile-options.js';
import { PagerClient } from './client.js';
import { endObject } from './ending.js';
import { Mapper } from './mapper.js';
import { PageOracle } from './page-oracle.js';
import { PAGE_BYTES, Storage } from './storage.js';
import { chooseWorkload, type PageOperation, requireWorkload } from './workload.js';

const OPTIONS = {
  ...PROFILE_OPTIONS,
  threads: { ...THREADS, default: 2, max: 100 },
  ops: { ...OPS, default: 4, min: 1, max: 1000 },
  evictions: {
    ...EVICTIONS,
    default: ({ ops }: { ops: number }): number => ops,
    defaultText: 'ops',
  },
  racingOffers: { default: false, help: 'let an offer meet a fault on its page' },
  readErrors: { default: false, help: 'let reads fail' },
  unalignedCopies: { default: false, help: 'let a memcpy begin within a page' },
  lowMemory: { default: false, help: "let libpager's allocations fail" },
  unmaps: { default: false, help: 'map the object only for each access, and change its caching' },
} as const satisfies OptionDeclarations;

const PROGRAM_OPTIONS = ['profile', 'workload', 'pager', 'kernel'] as const;

/** Options of the scenario `libpager`: its flags, which `pagersim explore libpager --help` lists, in camel case; and these. */
export interface LibpagerOptions extends Omit<GivenOptions<typeof OPTIONS>, 'profile'> {
  /** Its dispatch and its libpager are used. Default: `safe`. */
  readonly profile?: ProfileName | Profile | undefined;
  /** Fixes what each thread does, on pages 0 to 2. */
  readonly workload?: readonly (readonly PageOperation[])[] | undefined;
  /** Your own subclass of libpager. */
  readonly pager?: typeof Pager | undefined;
  /** Further options of the kernel. */
  readonly kernel?: KernelOptions | undefined;
}

type Settings = Omit<OptionValues<typeof OPTIONS>, 'profile'> &
  Pick<LibpagerOptions, (typeof PROGRAM_OPTIONS)[number]>;

const PATIENCE_PER_THREAD = 2000;
const ALLOCATION_FAILURE_RATE = 0.05;

interface Setup extends Settings {
  readonly design: Profile;
  readonly Libpager: typeof Pager;
}

async function runOnce(
  rt: Runtime,
  setup: Setup,
  workload: readonly (readonly PageOperation[])[],
): Promise<void> {
  const { design, Libpager, evictions, racingOffers } = setup;
  const storage = new Storage(rt, setup.readErrors);
  const workers = new Workers(rt, { dispatch: design.dispatch });
  const pager = new Libpager(rt, storage, {
    pageSize: PAGE_BYTES,
    workers,
    notifyOnEvict: true,
    design: pagerDesignOf(design),
    allocationFailureRate: setup.lowMemory ? ALLOCATION_FAILURE_RATE : 0,
  });
  const kernel = new Kernel(rt, { pageOuts: evictions, ...setup.kernel });
  const mapper = new Mapper(kernel, pager, storage, setup.unmaps);
  await mapper.begin();
  const oracle = new PageOracle(rt, storage, mapper);
  const client = new PagerClient(rt, storage, oracle, pager, mapper, racingOffers);
  const work = async (operations: readonly PageOperation[]): Promise<void> => {
    for (const operation of operations) {
      await client.perform(operation);
      rt.progress();
    }
  };
  const threads = workload.map((operations, at) =>
    rt.spawn(`thread ${at + 1}`, () => work(operations)),
  );
  for (const thread of threads) await thread.join();
  const memory = await mapper.end();
  await endObject({ rt, pager, memory, storage, oracle });
}

function build(options: Settings): Scenario {
  const { workload, pager = Pager, ops, unalignedCopies, unmaps } = options;
  const design = profile(options.profile, { with: options.with, without: options.without });
  const threads = requireInteger(
    'threads',
    workload?.length ?? options.threads,
    1,
    OPTIONS.threads.max,
  );
  requireWorkload(workload ?? []);
  const setup = { ...options, design, Libpager: pager };
  const extra = [
    ...(unalignedCopies ? (['copy-in-part', 'copy-out-part'] as const) : []),
    ...(unmaps ? (['cache', 'uncache'] as const) : []),
  ];
  return Object.assign(
    (rt: Runtime) => runOnce(rt, setup, workload ?? chooseWorkload(rt, threads, ops, extra)),
    {
      patience: PATIENCE_PER_THREAD * threads,
      handOff: pager === Pager,
      corrections: correctionsOf('libpager'),
    },
  );
}

export const LIBPAGER = defineBuiltIn({
  name: 'libpager',
  summary: "threads make libpager's calls on the pages of one object, with no disk cache",
  options: OPTIONS,
  programOptions: PROGRAM_OPTIONS,
  build,
});

/**
 * Threads make libpager's calls on three pages of one memory object, while the kernel evicts and
 * unlocks are refused. There is no disk cache: it tries libpager alone.
 */
export function libpager(options: LibpagerOptions = {}): Scenario {
  return LIBPAGER.create(options?.pager === Pager ? { ...options, pager: undefined } : options);
}
