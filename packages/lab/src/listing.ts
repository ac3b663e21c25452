// All that the command can name, for `pagersim list` and `pagersim explore`.

import { PROFILES, SAFEGUARDS, VARIANTS } from '@pagersim/ext2';
import type { ScenarioDefinition } from '@pagersim/sim';
import { BUGS, type BugName, defineBug } from './bugs/catalogue.js';
import { EXTRA_CHECKS } from './checkers/extra.js';
import { defineFinding, FINDINGS, type FindingName } from './findings/catalogue.js';
import { CACHE_SCENARIOS } from './scenarios/caches/scenarios.js';
import { SCENARIOS } from './scenarios/index.js';
import { DRIVER_BUGS } from './scenarios/sd/driver-bugs.js';

/** A scenario, an entry of the bug catalogue, or a finding. */
export function builtInNamed(name: string): ScenarioDefinition | undefined {
  if (Object.hasOwn(BUGS, name)) return defineBug(name as BugName);
  if (Object.hasOwn(FINDINGS, name)) return defineFinding(name as FindingName);
  return SCENARIOS.find((it) => it.name === name);
}

/** Names of one kind. `key` is theirs in JSON. */
export interface Section {
  readonly key: string;
  readonly title: string;
  readonly table: Readonly<Record<string, { readonly summary: string }>>;
}

/** What the options of the scenarios can be. */
export const SECTIONS: readonly Section[] = [
  { key: 'profiles', title: 'Profiles (--profile NAME)', table: PROFILES },
  {
    key: 'safeguards',
    title: 'Safeguards of safe (--without NAME, --with NAME)',
    table: SAFEGUARDS,
  },
  { key: 'variants', title: 'Other design choices (--with NAME, --without NAME)', table: VARIANTS },
  { key: 'checks', title: 'More checkers (explore remap --check NAME)', table: EXTRA_CHECKS },
  { key: 'bugs', title: "Bugs of Hurd's history (bugs NAME, explore NAME)", table: BUGS },
  {
    key: 'findings',
    title: "Findings in today's Hurd (findings NAME, explore NAME)",
    table: FINDINGS,
  },
  {
    key: 'driverBugs',
    title: 'Mistakes for the SD driver (explore sd-driver --bug NAME)',
    table: DRIVER_BUGS,
  },
  {
    key: 'cacheBugs',
    title: 'Mistakes for the other caches (explore CACHE --bug NAME)',
    table: Object.fromEntries(
      Object.entries(CACHE_SCENARIOS).map(([cache, { bug }]) => [
        bug.name,
        { summary: `${cache}: ${bug.summary}` },
      ]),
    ),
  },
];
