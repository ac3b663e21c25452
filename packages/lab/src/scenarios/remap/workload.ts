import { InputError, type Runtime, requireInteger, requireName } from '@pagersim/sim';
import { operationsOf } from '../../rig/threads.js';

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

/** The first is to do nothing, which only shrinking chooses. */
const WEIGHTS: readonly number[] = [0, ...Object.values(ACTION_WEIGHTS)];

/** Truncate has one for each of three levels of indirect blocks, and takes a bitmap. */
export const MOST_REFERENCES = 4;

/** How often an operation holds no other block, one, two or three. */
const HOLDING_WEIGHTS: readonly number[] = [4, 2, 1, 1];

/** One step of a thread's work. `target` counts the scenario's blocks from 0. */
export interface Operation {
  readonly action: Action;
  readonly target: number;
  /** Targets that it reads first. Without `one-reference`, it keeps their references until it has ended. */
  readonly holding?: readonly number[];
}

/** The operations of each thread. */
export type Workload = readonly (readonly Operation[])[];

function chooseHolding(rt: Runtime, targets: number, label: string): number[] {
  const length = rt.choose(MOST_REFERENCES, `how many are held for ${label}`, HOLDING_WEIGHTS);
  return Array.from({ length }, (_, at) => rt.choose(targets, `held ${at + 1} for ${label}`));
}

/**
 * Leaves the workload to the strategy, so that a token holds it too. Each choice has a label of its
 * own, which lets the shrinker drop one operation and keep the rest. With `nests`, an operation may hold other blocks.
 */
export function workloadChooser(
  threads: number,
  ops: number,
  targets: number,
  nests: boolean,
): (rt: Runtime) => Workload {
  const labels = Array.from({ length: threads }, (_, thread) =>
    Array.from({ length: ops }, (_, op) =>
      ['action', 'block'].map((what) => `${what} ${op + 1} of thread ${thread + 1}`),
    ),
  );
  return (rt) => {
    const running = labels.slice(0, rt.size(threads, 'the number of threads'));
    const length = ops === 0 ? 0 : rt.size(ops, 'the number of operations');
    return running.map((ofThread) => {
      const operations: Operation[] = [];
      for (const [ofAction, ofBlock] of ofThread.slice(0, length)) {
        const choice = rt.choose(WEIGHTS.length, ofAction, WEIGHTS);
        if (choice > 0)
          operations.push({
            action: ACTIONS[choice - 1] as Action,
            target: rt.choose(targets, ofBlock),
            ...(nests && { holding: chooseHolding(rt, targets, ofBlock as string) }),
          });
      }
      return operations;
    });
  };
}

export function requireWorkload(workload: Workload, targets: number): void {
  for (const { action, target, holding = [] } of operationsOf(workload)) {
    requireName('action', action, ACTIONS);
    requireInteger("an operation's target", target, 0, targets - 1);
    if (!Array.isArray(holding))
      throw new InputError("an operation's holding is a list of targets");
    for (const held of holding) requireInteger('a target that is held', held, 0, targets - 1);
  }
}
