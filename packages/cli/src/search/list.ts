import { PROFILES, SAFEGUARDS, VARIANTS } from '@pagersim/ext2';
import { BUGS, CACHE_SCENARIOS, DRIVER_BUGS, EXTRA_CHECKS } from '@pagersim/lab';
import { STRATEGIES } from '@pagersim/sim';
import { SCENARIOS } from '../scenarios.js';
import { color, HELD, print, printJson } from '../terminal.js';

type Table = Readonly<Record<string, { readonly summary: string }>>;

const SECTIONS: readonly { key: string; title: string; table: Table }[] = [
  { key: 'scenarios', title: 'Scenarios (explore NAME)', table: SCENARIOS },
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
  { key: 'strategies', title: 'Strategies (--strategy NAME)', table: STRATEGIES },
];

function rowsOf(table: Table): { name: string; summary: string }[] {
  return Object.entries(table).map(([name, { summary }]) => ({ name, summary }));
}

export function listCommand({ json }: { json?: boolean }): number {
  if (json) {
    printJson(Object.fromEntries(SECTIONS.map(({ key, table }) => [key, rowsOf(table)])));
    return HELD;
  }
  const width = Math.max(
    ...SECTIONS.flatMap(({ table }) => Object.keys(table).map((name) => name.length)),
  );
  const lines = SECTIONS.flatMap(({ title, table }) => [
    '',
    color.bold(title),
    ...rowsOf(table).map(({ name, summary }) => `  ${color.cyan(name.padEnd(width))}  ${summary}`),
  ]);
  print(lines.slice(1));
  return HELD;
}
