import { type Runtime, requireInteger, requireName } from '@pagersim/sim';
import { chooseThreads, operationsOf } from '../../rig/threads.js';
import { HOLE, PAGES } from './storage.js';

/** What a thread can do to a page, and how often each is drawn. The syncs and returns cover the pages from it on. */
const ACTION_WEIGHTS = {
  load: 4,
  store: 7,
  sync: 1.5,
  'sync-nowait': 1.5,
  return: 1,
  'return-nowait': 1,
  offer: 2,
  /** The calls for the whole object, which wait. */
  'sync-all': 0.7,
  'return-all': 0.7,
  'flush-all': 0.5,
  /** Throws the page away, and waits. */
  flush: 1,
  /** `memcpy`, to or from this page and the next. */
  'copy-in': 1,
  'copy-out': 0.7,
  /** An offer as it was meant until 2021: its bytes take the place of the kernel's. Today's does not promise that. */
  replace: 0,
  /** Maps a private copy of the object, and unmaps it. */
  'map-copy': 0,
  /** Wires the page, as for a device's transfer, and meanwhile loads the next. */
  wire: 0,
  /** `memcpy` from within this page to its end. */
  'copy-in-part': 0,
  'copy-out-part': 0,
  /** A waiting change of attributes: whether the kernel may keep the object when nothing maps it. */
  cache: 0,
  uncache: 0,
} as const;

/** One step of a thread's work. */
export interface PageOperation {
  readonly action: keyof typeof ACTION_WEIGHTS;
  readonly page: number;
}

const ACTIONS = Object.keys(ACTION_WEIGHTS) as PageOperation['action'][];
const WEIGHTS = [0, ...Object.values(ACTION_WEIGHTS).filter((weight) => weight > 0)];

/** How often a run draws each action, and the one page of all its work, if it has one. */
interface Mix {
  readonly page: number | undefined;
  readonly weights: readonly number[];
}

/** A run whose work is all on one page, and of few kinds. */
function focusOn(page: number, weights: Partial<Record<PageOperation['action'], number>>): Mix {
  return {
    page,
    weights: WEIGHTS.map((_, at) => weights[ACTIONS[at - 1] as PageOperation['action']] ?? 0),
  };
}

const MIXES: readonly Mix[] = [
  { page: undefined, weights: WEIGHTS },
  // A store asks for an unlock once, unless its page leaves the kernel meanwhile. So two unlocks race only so.
  focusOn(HOLE, { store: 2, 'return-nowait': 2, load: 1 }),
  // An offer that meets a fault does harm only if the page is then changed, and leaves the kernel.
  focusOn(0, { load: 1, offer: 1, store: 1, 'return-nowait': 1 }),
];
const MIX_WEIGHTS = [6, 2, 2];

/** `extra` are further actions to draw, each with a weight of 1. */
export function chooseWorkload(
  rt: Runtime,
  threads: number,
  ops: number,
  extra: readonly PageOperation['action'][],
): PageOperation[][] {
  const { page, ...mix } = MIXES[rt.choose(MIXES.length, 'the mix of work', MIX_WEIGHTS)] as Mix;
  const actions = [...ACTIONS.slice(0, mix.weights.length - 1), ...extra];
  const weights = [...mix.weights, ...extra.map(() => 1)];
  return chooseThreads(rt, { threads, ops }, (label) => {
    const action = actions[rt.choose(weights.length, `action ${label}`, weights) - 1];
    return action && { action, page: page ?? rt.choose(PAGES, `page ${label}`) };
  });
}

export function requireWorkload(workload: readonly (readonly PageOperation[])[]): void {
  for (const { action, page } of operationsOf(workload)) {
    requireName('action', action, ACTIONS);
    requireInteger("an operation's page", page, 0, PAGES - 1);
  }
}
