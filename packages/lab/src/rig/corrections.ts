// Every change since the first release that moves a built-in scenario's steps, choices or verdicts.
// A token holds how many of its scenario's corrections it was made under. So add a line at the end,
// and never remove one, reorder them, or change the scenarios that one names.

/** An entry of the bug catalogue has the corrections of the scenario that it is built on. */
type ScenarioName =
  | 'remap'
  | 'libpager'
  | 'fs-ops'
  | 'fs-crash'
  | 'fs-map'
  | 'sd-driver'
  | 'freemint'
  | 'dumais'
  | 'smack'
  | 'fscache'
  | 'dumais-starvation'
  | 'fault-under-lock';

// The scenarios that each model is part of.
const FILE_SYSTEM = ['fs-ops', 'fs-crash', 'fs-map'] as const;
const DISK_CACHE = ['remap', ...FILE_SYSTEM] as const;
const PAGER = ['libpager', ...DISK_CACHE] as const;

const CORRECTIONS: readonly (readonly [of: readonly ScenarioName[], text: string])[] = [
  [PAGER, 'an offer leaves a resident page as it is'],
  [FILE_SYSTEM, 'truncate keeps its reference to an indirect block while it flushes it'],
  [['libpager'], 'the workload makes every call of libpager'],
  [DISK_CACHE, 'the checkers judge a call where it returns to its caller'],
  [['remap'], 'a final sync may be of the global pokel alone'],
  [FILE_SYSTEM, 'in some runs a file is mapped anew after each call'],
  [['libpager'], 'a client may fault during a shutdown'],
  [FILE_SYSTEM, "in an image of one's own, a large directory is searched by its hashed index"],
  [FILE_SYSTEM, 'a rename reaches the device in order, and must lose no file in a crash'],
  [
    ['sd-driver', ...DISK_CACHE],
    "the SD controller's command line is free as soon as a command completes",
  ],
  [
    PAGER,
    'the kernel does as GNU Mach does: in whom an error reaches, which pages can go, and how an object ends',
  ],
  [['libpager'], 'an access may fail only on a page whose unlock was refused'],
  [FILE_SYSTEM, 'a call that fails after it has zeroed the end of a file leaves the node dirty'],
  [['libpager'], 'more work falls on the page that is locked'],
  [FILE_SYSTEM, 'the workload sets and removes extended attributes'],
  [['libpager'], 'in some runs all work is on one page, among offers'],
  [PAGER, "in today's Hurd a request's error is recorded late, and `memcpy` asks for it"],
  [
    DISK_CACHE,
    "in hurd, the cache takes the C's steps on blocks of 4 KiB, and a failed fault ends the server",
  ],
  [
    FILE_SYSTEM,
    "the file system has today's Hurd's locks, syncs and lifetimes, and our repairs as safeguards",
  ],
  [
    FILE_SYSTEM,
    'a workload has a theme: modes and times, limits, directories or shared attributes',
  ],
  [PAGER, 'the calls that wait for one range share a record'],
  [PAGER, 'a notification that was dropped for a read is made if that read fails'],
  [['fs-ops', 'fs-crash'], 'some runs work under the double indirect block'],
  [FILE_SYSTEM, "an image of one's own that has a journal is run with it"],
  [['fault-under-lock'], "it runs on the model of Hurd's journal, and no longer on `remap`"],
];

/** For a scenario's property `corrections`. */
export function correctionsOf(...scenarios: ScenarioName[]): string[] {
  return CORRECTIONS.filter(([of]) => of.some((it) => scenarios.includes(it))).map(
    ([, text]) => text,
  );
}
