import { requireName, type Scenario, type ScenarioDefinition } from '@pagersim/sim';
import { defineBuiltIn } from '../rig/built-in.js';
import { FIXED } from '../rig/options.js';
import type { Bug } from './bug.js';
import { CACHE_BUGS } from './cache.js';
import { FILE_BUGS } from './files.js';
import { KERNEL_BUGS } from './kernel.js';
import { LIBPAGER_BUGS } from './libpager.js';
import { LIFETIME_BUGS } from './lifetimes.js';
import { REMAPPING_BUGS } from './remapping.js';

const ALL = {
  ...REMAPPING_BUGS,
  ...CACHE_BUGS,
  ...LIBPAGER_BUGS,
  ...KERNEL_BUGS,
  ...FILE_BUGS,
  ...LIFETIME_BUGS,
};

/** The name of an entry of the catalogue. */
export type BugName = keyof typeof ALL;

/** Bugs from the history of Hurd's pagers, each with a fixed twin. It serves as a benchmark of strategies. */
export const BUGS: Readonly<Record<BugName, Bug>> = ALL;

export function defineBug(name: BugName): ScenarioDefinition {
  const { summary, create } = BUGS[name];
  return defineBuiltIn({
    name,
    summary,
    options: { fixed: FIXED },
    build: async ({ fixed }: { fixed: boolean }) =>
      Object.assign(await create(fixed), { handOff: true }),
  });
}

/** The scenario of an entry, or of its twin. The command replays its tokens. */
export async function bugScenario(
  name: BugName,
  options: { readonly fixed?: boolean | undefined } = {},
): Promise<Scenario> {
  return defineBug(requireName('bug', name, Object.keys(BUGS) as BugName[])).create(options);
}
