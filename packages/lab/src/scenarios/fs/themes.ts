// Workloads that the strategy chooses. A run keeps to one theme, so that calls which can race do meet.

import type { Runtime } from '@pagersim/sim';
import { chooseThreads, type Sizes } from '../../rig/threads.js';
import { LARGE_FILE_BYTES } from './inspector.js';
import type { Limits } from './model.js';
import { LAST_SECOND } from './status.js';
import {
  FIELDS,
  type Field,
  FS_ACTIONS,
  type FsAction,
  type FsOperation,
  type FsWorkload,
  MAX_ID,
  MAX_MODE,
  MAX_NAME_BYTES,
  MAX_VALUE_BYTES,
} from './workload.js';

/** How often each action is drawn. One that is left out never is. */
export type Mix = Partial<Record<FsAction, number>>;

/** Values, and how often each is drawn. */
export type Odds<T> = readonly (readonly [value: T, weight: number])[];

export function draw<T>(rt: Runtime, odds: Odds<T>, label: string): T {
  const weights = odds.map(([, weight]) => weight);
  return (odds[rt.choose(odds.length, label, weights)] as Odds<T>[number])[0];
}

export const evenly = <T>(values: readonly T[], weight = 1): Odds<T> =>
  values.map((it) => [it, weight]);

/** What a call would best find at its path. */
type Wanted = 'file' | 'directory' | 'vacant';

export interface Theme {
  /** Added to the scenario's own mix. */
  readonly mix: Mix;
  readonly paths: Readonly<Record<Wanted, Readonly<Record<string, number>>>>;
  /** Whether it needs the image that has `e`, `f` and `g`. */
  readonly hasExtras?: boolean;
  readonly isAtLimits?: boolean;
  /** Whether all positions are under the double indirect block. */
  readonly isDeep?: boolean;
}

/** At first `a` and `b` are files, `d` is an empty directory, and the others are missing. */
const PATHS: Theme['paths'] = {
  file: { a: 3, b: 3, c: 1, d: 0.3, 'd/a': 1 },
  directory: { a: 0.5, b: 0.5, c: 1, d: 3, 'd/a': 1 },
  vacant: { a: 1, b: 1, c: 3, d: 1, 'd/a': 3 },
};
/** In `d`, since `fs-crash` puts a thread's number before the other names. */
const LONG_NAMES = {
  [`d/${'n'.repeat(MAX_NAME_BYTES)}`]: 2,
  [`d/${'n'.repeat(MAX_NAME_BYTES + 1)}`]: 1,
};

const THEMES: Odds<Theme> = [
  [{ mix: {}, paths: PATHS }, 11],
  [
    {
      mix: { rename: 40, rmdir: 15, mkdir: 10, readdir: 3, lstat: 3 },
      paths: {
        file: { 'g/a': 4, g: 2, d: 2, 'd/a': 1.5, b: 1, c: 0.5 },
        directory: { d: 3, 'g/a': 2, g: 2, 'd/a': 1, c: 0.5 },
        vacant: { 'd/a': 4, c: 2, g: 1.5, d: 1.5, 'g/a': 1, 'g/a/a': 1.5 },
      },
      hasExtras: true,
    },
    2,
  ],
  [
    {
      mix: { setxattr: 15, removexattr: 10, getxattr: 8, unlink: 6, syncFile: 2 },
      paths: { ...PATHS, file: { e: 4, f: 4, b: 1, c: 0.5 } },
      hasExtras: true,
    },
    1.5,
  ],
  [
    {
      mix: {
        ...{ chmod: 3, chown: 3, utimes: 4, fchmod: 3, fchown: 3, futimes: 4 },
        ...{ lstat: 4, fstat: 4, fsync: 3, syncFile: 2 },
      },
      paths: { ...PATHS, file: { a: 5, b: 1, d: 1, 'd/a': 0.5 } },
    },
    1.5,
  ],
  [
    {
      mix: { setxattr: 2, fstat: 1 },
      paths: {
        file: { ...PATHS.file, ...LONG_NAMES },
        directory: { ...PATHS.directory, ...LONG_NAMES },
        vacant: { ...PATHS.vacant, ...LONG_NAMES },
      },
      isAtLimits: true,
    },
    1,
  ],
  [{ mix: { write: 30, ftruncate: 25, read: 8, fsync: 4 }, paths: PATHS, isDeep: true }, 0.4],
];

const WANTED: Partial<Record<FsAction, Wanted>> = {
  mkdir: 'vacant',
  symlink: 'vacant',
  readlink: 'vacant',
  rmdir: 'directory',
  readdir: 'directory',
};
const IDS: Odds<number> = evenly([1000, -1, 2 ** 16, MAX_ID]);
const PAGE_BYTES = 4096;

/**
 * Places where something changes: within a block, at one, at a page, at each level of indirect blocks.
 * Hurd's truncate stores to each hole that it cuts off, and so allocates it. That ends when the small
 * disk is full, which bounds its cost; but it is still thousands of steps, so long holes are rare.
 */
function positionsFor({ blockSize, largestSize }: Limits, theme: Theme): Odds<number> {
  const { isAtLimits, isDeep } = theme;
  const near = [0, 0.25, 1, 2.5, 4, 11.75, 13, 16.5].map((count) => count * blockSize);
  const doubly = (12.5 + blockSize / 4) * blockSize;
  if (isDeep && blockSize <= PAGE_BYTES)
    return evenly([0, 2, blockSize / 4].map((count) => doubly + count * blockSize));
  return [
    ...evenly(near),
    ...(blockSize > PAGE_BYTES ? [] : evenly([doubly], blockSize === 1024 ? 1 : 0.1)),
    ...(isAtLimits
      ? evenly([LARGE_FILE_BYTES, largestSize - 1, largestSize, largestSize + 1])
      : []),
  ];
}

function lengthsFor({ blockSize }: Limits, action: FsAction, isAtLimits: boolean): Odds<number> {
  const rarely = isAtLimits ? 1 : 0.05;
  // The first fits in an inode of 256 bytes.
  if (action === 'setxattr')
    return [...evenly([10, MAX_VALUE_BYTES]), ...evenly([0, blockSize, blockSize + 1], rarely)];
  return [
    ...evenly([10, 1500, 5000, 14_000]),
    ...evenly([0, 1], 2 * rarely),
    // From eight pages on, Hurd copies in another way.
    ...(blockSize < PAGE_BYTES ? [] : evenly([8 * PAGE_BYTES], 0.2)),
  ];
}

function oddsFor(theme: Theme, limits: Limits, action: FsAction, field: Field): Odds<unknown> {
  const { paths, isAtLimits = false } = theme;
  switch (field) {
    case 'path':
      return Object.entries(paths[WANTED[action] ?? 'file']);
    case 'to':
      return Object.entries(paths.vacant);
    case 'position':
      return positionsFor(limits, theme);
    case 'length':
      return lengthsFor(limits, action, isAtLimits);
    case 'name':
      return Object.entries({ 'user.x': 3, 'user.y': 1 });
    case 'mode':
      return evenly([0o600, 0, MAX_MODE]);
    case 'time':
      return evenly([1e9, 0, -(2 ** 31), LAST_SECOND]);
    default:
      return IDS;
  }
}

export function chooseTheme(rt: Runtime): Theme {
  return draw(rt, THEMES, 'the theme of the workload');
}

/** Leaves the workload to the strategy, as `remap` does. */
export function chooseFsWorkload(
  rt: Runtime,
  sizes: Sizes,
  mix: Mix,
  theme: Theme,
  limits: Limits,
): FsWorkload {
  const weights = [0, ...FS_ACTIONS.map((it) => (mix[it] ?? 0) + (theme.mix[it] ?? 0))];
  return chooseThreads(rt, sizes, (label): FsOperation | undefined => {
    const action = FS_ACTIONS[rt.choose(weights.length, `action ${label}`, weights) - 1];
    if (action === undefined) return undefined;
    const fields = FIELDS[action].map((field) => [
      field,
      draw(rt, oddsFor(theme, limits, action, field), `${field} ${label}`),
    ]);
    return { action, ...Object.fromEntries(fields) };
  });
}
