// The files of `fs-map`, and the workloads that the strategy chooses. A run keeps to a few places and
// one theme, so that calls which can race do meet.

import type { Runtime } from '@pagersim/sim';
import { chooseThreads, type Sizes } from '../../../rig/threads.js';
import { MACH_PAGE_BYTES as PAGE, type Piece } from '../image.js';
import { draw, evenly, type Odds } from '../themes.js';
import {
  type FileName,
  FS_MAP_ACTIONS,
  type FsMapAction,
  type FsMapOperation,
  type FsMapWorkload,
} from './workload.js';

/** Under an indirect block, with blocks of up to 4 KiB. */
const LAST_PAGE = 13 * PAGE;

/** `b` is written in between, so that it gets the block after `a`'s first page. */
export const PIECES: readonly Piece[] = [
  ['a', 0, PAGE],
  ['b', 0, 1500],
  ['a', PAGE, PAGE],
  ['a', LAST_PAGE, 1500],
];

/** Bytes that are read and changed, and sizes that cut between them. */
interface Places {
  readonly positions: readonly number[];
  readonly sizes: readonly number[];
}

const END: Places = {
  positions: [100, 2000, 3500, PAGE + 100].map((it) => LAST_PAGE + it),
  sizes: [0, 50, 1000, 3000, PAGE, 2 * PAGE].map((it) => LAST_PAGE + it),
};
const START: Places = {
  positions: [100, 3000, PAGE + 100],
  sizes: [0, 2000, PAGE, PAGE + 2000, 3 * PAGE],
};
const HOLES: Places = {
  positions: [2 * PAGE + 100, 2 * PAGE + 3000, 3 * PAGE + 100, 12 * PAGE + 100],
  sizes: [2 * PAGE, 2 * PAGE + 2000, 4 * PAGE, LAST_PAGE + 1500],
};
const ANYWHERE: Places = {
  positions: [END, START, HOLES].flatMap((it) => it.positions),
  sizes: [END, START, HOLES].flatMap((it) => it.sizes),
};
/** Most of these take a new block, which `a` may just have freed. */
const IN_B: Places = {
  positions: [100, 2000, PAGE + 100, 2 * PAGE + 100, 12 * PAGE + 100],
  sizes: [0, 1000, PAGE + 2000],
};

interface Theme {
  readonly mix: Partial<Record<FsMapAction, number>>;
  /** How likely a thread is to begin by opening `a` for good, and then by mapping it. */
  readonly opens: number;
  readonly maps: number;
  /** How likely a mapping is to be private. */
  readonly copies: number;
}

const DATA = { store: 6, load: 4, write: 3, read: 2, truncate: 4 };
const THEMES: Odds<Theme> = [
  [
    {
      mix: { ...DATA, stat: 0.7, msync: 1, fsync: 0.5, sync: 0.3, munmap: 0.5, unlink: 0.3 },
      ...{ opens: 0.6, maps: 0.6, copies: 0 },
    },
    4,
  ],
  [
    {
      mix: { store: 6, write: 3, truncate: 2, msync: 4, fsync: 3, sync: 1, munmap: 0.5 },
      ...{ opens: 0.6, maps: 0.6, copies: 0 },
    },
    2,
  ],
  [{ mix: { ...DATA, load: 7, mmap: 1.5, msync: 0.5 }, opens: 0.6, maps: 1, copies: 0.6 }, 1.5],
  [
    {
      mix: { ...DATA, truncate: 1, mmap: 3, munmap: 5, unlink: 4, open: 1, close: 2, sync: 1 },
      ...{ opens: 0.4, maps: 0.6, copies: 0.2 },
    },
    1.5,
  ],
  [
    {
      mix: {
        ...{ setReadOnly: 7, remount: 3, write: 3, store: 2, munmap: 3, load: 2, read: 1.5 },
        ...{ unlink: 1.5, truncate: 1, mmap: 1, open: 0.5, close: 0.5, fsync: 0.3 },
      },
      ...{ opens: 0.05, maps: 0.3, copies: 0.4 },
    },
    2,
  ],
];

const PATHS: Odds<FileName> = [
  ['a', 5],
  ['b', 1],
];

function chooseMmap(rt: Runtime, { copies }: Theme, label: string): FsMapOperation {
  return {
    action: 'mmap',
    shared: !(copies > 0 && rt.chance(copies, `a private mapping ${label}`)),
    writable: !rt.chance(0.2, `a mapping for loads only ${label}`),
  };
}

function chooseOperation(
  rt: Runtime,
  action: FsMapAction,
  [theme, inA]: readonly [Theme, Places],
  label: string,
): FsMapOperation {
  if (action === 'sync' || action === 'remount') return { action };
  if (action === 'setReadOnly') return { action, readOnly: !rt.chance(0.35, `writable ${label}`) };
  const path = draw(rt, PATHS, `path ${label}`);
  const { positions, sizes } = path === 'a' ? inA : IN_B;
  const oneOf = (values: readonly number[]): number =>
    draw(rt, evenly(values), `position ${label}`);
  const isLong = (probability: number): boolean => rt.chance(probability, `a whole page ${label}`);
  switch (action) {
    case 'open':
      return { action, path, writable: !rt.chance(0.5, `for reading only ${label}`) };
    case 'mmap':
      return { ...chooseMmap(rt, theme, label), path };
    case 'truncate':
      return { action, path, position: oneOf(sizes) };
    case 'store':
      return { action, path, position: oneOf(positions), length: 10 };
    case 'read':
    case 'write':
      return { action, path, position: oneOf(positions), length: isLong(0.3) ? PAGE : 10 };
    case 'load': {
      const position = oneOf(positions);
      return { action, path, position: position - (position % PAGE), length: PAGE };
    }
    default:
      return { action, path };
  }
}

/** A thread may begin with an `open` and an `mmap`, which are not counted among its operations. */
export function chooseMapWorkload(rt: Runtime, sizes: Sizes): FsMapWorkload {
  const theme = draw(rt, THEMES, 'the theme of the workload');
  const places = draw(rt, evenly([END, START, HOLES, END, ANYWHERE]), 'the places in the file');
  const weights = [0, ...FS_MAP_ACTIONS.map((it) => theme.mix[it] ?? 0)];
  const threads = chooseThreads(rt, sizes, (label) => {
    const action = FS_MAP_ACTIONS[rt.choose(weights.length, `action ${label}`, weights) - 1];
    return action && chooseOperation(rt, action, [theme, places], label);
  });
  return threads.map((operations, at) => {
    const label = `at the start of thread ${at + 1}`;
    return [
      ...(rt.chance(theme.opens, `an open ${label}`) ? [{ action: 'open' } as const] : []),
      ...(rt.chance(theme.maps, `an mmap ${label}`) ? [chooseMmap(rt, theme, label)] : []),
      ...operations,
    ];
  });
}
