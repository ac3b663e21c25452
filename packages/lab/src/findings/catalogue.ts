import { profile } from '@pagersim/ext2';
import {
  type GivenOptions,
  type OptionValues,
  requireName,
  type Scenario,
  type ScenarioDefinition,
} from '@pagersim/sim';
import { defineBuiltIn } from '../rig/built-in.js';
import { FIXED, SLOTS } from '../rig/options.js';
import { PROFILE_OPTIONS } from '../rig/profile-options.js';
import { ATTRIBUTE_FINDINGS } from './attributes.js';
import { CACHE_FINDINGS } from './cache.js';
import { CRASH_FINDINGS } from './crashes.js';
import { DATA_FINDINGS } from './data.js';
import type { Finding } from './finding.js';
import { JOURNAL_FINDINGS } from './journal.js';
import { LIBPAGER_FINDINGS } from './libpager.js';
import { MAPPING_FINDINGS } from './mappings.js';
import { NAME_FINDINGS } from './names.js';

const ALL = {
  ...DATA_FINDINGS,
  ...ATTRIBUTE_FINDINGS,
  ...NAME_FINDINGS,
  ...MAPPING_FINDINGS,
  ...CRASH_FINDINGS,
  ...JOURNAL_FINDINGS,
  ...CACHE_FINDINGS,
  ...LIBPAGER_FINDINGS,
};

/** The name of a finding. */
export type FindingName = keyof typeof ALL;

/** What search has found in the profile `hurd`, and a reading of Hurd's C has borne out. */
export const FINDINGS: Readonly<Record<FindingName, Finding>> = ALL;

/** More than any finding's workload can fill, so that it runs as it would with Hurd's 65,536. */
const AMPLE_SLOTS = 32;

/** No operation here takes a tenth as many steps, and a hang is dear to find and to shrink. */
const PATIENCE = 10_000;

const OPTIONS = {
  ...PROFILE_OPTIONS,
  profile: { ...PROFILE_OPTIONS.profile, default: 'hurd' },
  slots: {
    ...SLOTS,
    min: 1,
    max: 2 ** 20,
    defaultText: `${AMPLE_SLOTS}, or the few that it needs`,
  },
  fixed: FIXED,
} as const;

export function defineFinding(name: FindingName): ScenarioDefinition {
  const { summary, repair, besides = [], smallWindow, create } = FINDINGS[name];
  const build = async (options: OptionValues<typeof OPTIONS>): Promise<Scenario> => {
    const own = [...besides, ...(options.fixed ? [repair] : [])];
    const base = profile(options.profile, { with: own });
    const slots = options.slots ?? smallWindow ?? AMPLE_SLOTS;
    const scenario = await create({
      profile: profile(base, { with: options.with, without: options.without }),
      slots,
    });
    return Object.assign(scenario, { patience: PATIENCE, marks: [], chosenOptions: { slots } });
  };
  return defineBuiltIn({ name, summary, options: OPTIONS, build });
}

/** The scenario of a finding; with `fixed`, it has the repair. The command replays its tokens. */
export async function findingScenario(
  name: FindingName,
  options: GivenOptions<typeof OPTIONS> = {},
): Promise<Scenario> {
  const known = Object.keys(FINDINGS) as FindingName[];
  return defineFinding(requireName('finding', name, known)).create(options);
}
