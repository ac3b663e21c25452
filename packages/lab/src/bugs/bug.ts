import { type Profile, type ProfileChanges, profile } from '@pagersim/ext2';
import type { FailureKind, Scenario } from '@pagersim/sim';
import type { RemapOptions } from '../scenarios/remap/options.js';
import { remap } from '../scenarios/remap/scenario.js';
import type { Action, Workload } from '../scenarios/remap/workload.js';

/** An entry of the catalogue. */
export interface Bug {
  /** The commit of Hurd that is at issue, or another source. */
  readonly upstream: string;
  /** No commit or report upstream calls it a bug: it was read from the code. */
  readonly inferred: boolean;
  readonly summary: string;
  /** What the fixed twin does differently. */
  readonly fix: string;
  /** The failure that it leads to. */
  readonly kind: FailureKind;
  /** A workload, with no schedule. */
  readonly create: (fixed: boolean) => Promise<Scenario> | Scenario;
}

/** An operation here takes about fifty steps, and a livelock is dear to find and to shrink. */
const PATIENCE = 1000;

/** Hurd's design of 2013 with its known races repaired, so that an entry shows its own fault alone. */
export function hurd2013(changes: ProfileChanges = {}): Profile {
  const repairs = [
    'notify-after-write',
    'drop-late-notify',
    'sync-awaits-writes',
    'sync-awaits-detached',
    'precious-shortcut',
  ] as const;
  return profile(profile('hurd-2013', { with: repairs }), changes);
}

/** One script a thread, such as `sync-nowait A, read B`. `operation` gets the words of each step. */
export function parseScripts<Operation>(
  scripts: readonly string[],
  operation: (action: string, ...operands: string[]) => Operation,
): Operation[][] {
  return scripts.map((script) =>
    script.split(', ').map((step) => operation(...(step.split(' ') as [string, ...string[]]))),
  );
}

/** A workload of `remap`, whose blocks are A, B and C. */
export function threads(...scripts: string[]): Workload {
  return parseScripts(scripts, (action, block = 'A') => ({
    action: action as Action,
    target: 'ABC'.indexOf(block),
  }));
}

/** `remap`, by default with one slot and two blocks. */
export async function smallRemap(options: RemapOptions): Promise<Scenario> {
  const scenario = await remap({
    slots: 1,
    blocks: 2,
    evictions: 1,
    periodicSync: false,
    ...options,
  });
  return Object.assign(scenario, { patience: PATIENCE, marks: [] });
}
