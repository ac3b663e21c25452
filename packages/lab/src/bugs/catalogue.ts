import { requireKnownKeys, requireName, type Scenario } from '@pagersim/sim';
import type { Bug } from './bug.js';
import { CACHE_BUGS } from './cache.js';
import { FILE_BUGS } from './files.js';
import { LIBPAGER_BUGS } from './libpager.js';
import { REMAPPING_BUGS } from './remapping.js';

const ALL = { ...REMAPPING_BUGS, ...CACHE_BUGS, ...LIBPAGER_BUGS, ...FILE_BUGS };

/** The name of an entry of the catalogue. */
export type BugName = keyof typeof ALL;

/** Bugs from the history of Hurd's pagers, each with a fixed twin. It serves as a benchmark of strategies. */
export const BUGS: Readonly<Record<BugName, Bug>> = ALL;

/** The scenario of an entry, or of its twin. The command replays its tokens. */
export async function bugScenario(
  name: BugName,
  options: { readonly fixed?: boolean | undefined } = {},
): Promise<Scenario> {
  requireKnownKeys(options, ['fixed']);
  const { fixed = false } = options;
  const scenario =
    await BUGS[requireName('bug', name, Object.keys(BUGS) as BugName[])].create(fixed);
  return Object.assign(scenario, { handOff: true, origin: fixed ? [name, 'fixed'] : [name] });
}
