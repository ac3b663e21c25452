import { InputError, type Runtime, requireInteger, requireName } from '@pagersim/sim';

/** What a thread can do, and how often each is drawn. All but `read` modify the block first. */
const ACTION_WEIGHTS = {
  read: 4,
  /** `syncGlobalPtr`, waiting or not. */
  sync: 2,
  'sync-nowait': 4,
  /** `recordGlobalPoke`, alone or followed by `syncGlobal`. */
  poke: 1,
  'poke-sync': 1,
  'poke-sync-nowait': 2,
  /** `recordGlobalPoke`, then a waiting sync of every pokel. */
  'poke-sync-all': 0.5,
  /** `recordIndirPoke` on the thread's own node, alone or followed by a sync or flush of its pokel. */
  'node-poke': 0.5,
  'node-sync': 0.5,
  'node-flush': 1,
  /** Modifies and pokes a group descriptor, which is fixed, in place of the block. */
  descriptor: 0.5,
} as const;

/** What a thread does to a block. */
export type Action = keyof typeof ACTION_WEIGHTS;

/** Every action. */
export const ACTIONS: readonly Action[] = Object.keys(ACTION_WEIGHTS) as Action[];

const WEIGHTS: readonly number[] = Object.values(ACTION_WEIGHTS);

/** One step of a thread's work. `target` counts the scenario's blocks from 0. */
export interface Operation {
  readonly action: Action;
  readonly target: number;
}

/** The operations of each thread. */
export type Workload = readonly (readonly Operation[])[];

/** Leaves the operation to the strategy, so that a token holds the workload too. */
export function chooseOperation(rt: Runtime, targets: number): Operation {
  const action = ACTIONS[rt.choose(ACTIONS.length, 'the action', WEIGHTS)] as Action;
  return { action, target: rt.choose(targets, 'the block') };
}

export function requireWorkload(workload: Workload, targets: number): void {
  if (!Array.isArray(workload) || !workload.every(Array.isArray)) {
    throw new InputError('a workload is a list of threads, each a list of operations');
  }
  for (const { action, target } of workload.flat()) {
    requireName('action', action, ACTIONS);
    requireInteger("an operation's target", target, 0, targets - 1);
  }
}
