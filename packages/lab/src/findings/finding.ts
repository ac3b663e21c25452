import type { Profile, SwitchName } from '@pagersim/ext2';
import type { FailureKind, Scenario } from '@pagersim/sim';
import { parseScripts } from '../bugs/bug.js';
import { FIELDS, type FsAction, type FsWorkload } from '../scenarios/fs/workload.js';

/** The commit of Hurd that the findings were read against. */
export const HURD_COMMIT = 'd80222b9';

/** A fault that stands in today's Hurd, as far as the model and a reading of the C can tell. */
export interface Finding {
  readonly summary: string;
  /** The failure that it leads to. */
  readonly kind: FailureKind;
  /** Where it is in the C. */
  readonly functions: readonly string[];
  /** The safeguard with which that failure is gone. */
  readonly repair: SwitchName;
  /** Set if it takes a window that runs out of slots: how many that has here. */
  readonly smallWindow?: number;
  /** Safeguards against other faults, which would end its runs first or in the same kind. */
  readonly besides?: readonly SwitchName[];
  /** A workload of a stock scenario, with no schedule. */
  readonly create: (options: { profile: Profile; slots: number }) => Promise<Scenario> | Scenario;
}

/** The fields of an operation, from the words after its action. */
export function fieldsIn(names: readonly string[], words: readonly string[]): object {
  const values = words.map((word) => (/^-?\d/.test(word) ? Number(word) : word));
  return Object.fromEntries(values.map((value, at) => [names[at], value]));
}

/** A workload of `fs-ops` or `fs-crash`, with one script a thread, such as `write 4096 10, rename a c`. */
export function calls(...scripts: string[]): FsWorkload {
  return parseScripts(scripts, (action, ...words) => ({
    action: action as FsAction,
    ...fieldsIn(FIELDS[action as FsAction], words),
  }));
}
