import { InputError, requireInteger, requireName } from '@pagersim/sim';
import { operationsOf } from '../../../rig/threads.js';
import { MACH_PAGE_BYTES } from '../image.js';

/** What a thread of `fs-map` can do. */
export const FS_MAP_ACTIONS = [
  ...['open', 'close', 'read', 'write', 'truncate', 'stat', 'fsync', 'unlink'],
  ...['mmap', 'munmap', 'load', 'store', 'msync'],
  ...['sync', 'setReadOnly', 'remount'],
] as const;

/** What a thread of `fs-map` does to a file, a mapping or the volume. */
export type FsMapAction = (typeof FS_MAP_ACTIONS)[number];

export const FILE_NAMES = ['a', 'b'] as const;
export type FileName = (typeof FILE_NAMES)[number];

/**
 * One call. A thread has at most one handle and one mapping of each file. A call that lacks the handle
 * opens the file for itself, and a load or a store that lacks the mapping makes a shared one.
 */
export interface FsMapOperation {
  readonly action: FsMapAction;
  /** Default: `a`. */
  readonly path?: 'a' | 'b';
  /** Of `read`, `write`, `load` and `store`; or the new size. */
  readonly position?: number;
  /** Default: 1. A load or a store stays within one page of 4 KiB. */
  readonly length?: number;
  /** Of `mmap`. Default: true. */
  readonly shared?: boolean;
  /** Of `open` and `mmap`. Default: true. */
  readonly writable?: boolean;
  /** Of `setReadOnly`. */
  readonly readOnly?: boolean;
}

/** The operations of each thread. */
export type FsMapWorkload = readonly (readonly FsMapOperation[])[];

/** With its number, from 1, which gives the byte that it stores. */
export type MapStep = FsMapOperation & { readonly id: number };

/** Of a mapping, and of all that a workload touches. */
export const REACH_BYTES: number = 2 ** 20;
/** A call may take no more blocks than the image has set aside for it. */
const MAX_LENGTH = 2 ** 14;
const POSITIONED: readonly FsMapAction[] = ['read', 'write', 'truncate', 'load', 'store'];

function requireOperation(operation: FsMapOperation): void {
  const { path = 'a', position, length = 1 } = operation;
  const action = requireName('action', operation.action, FS_MAP_ACTIONS);
  requireName('path', path, FILE_NAMES);
  for (const field of ['shared', 'writable', 'readOnly'] as const) {
    const isNeeded = field === 'readOnly' && action === 'setReadOnly';
    if (typeof operation[field] !== 'boolean' && (isNeeded || operation[field] !== undefined))
      throw new InputError(`${action} needs true or false as its ${field}`);
  }
  if (!POSITIONED.includes(action)) return;
  requireInteger(`the length of ${action}`, length, 1, MAX_LENGTH);
  const at = requireInteger(
    `the position of ${action}`,
    position as number,
    0,
    REACH_BYTES - length,
  );
  if (
    (action === 'load' || action === 'store') &&
    (at % MACH_PAGE_BYTES) + length > MACH_PAGE_BYTES
  )
    throw new InputError(`a ${action} must stay within one page of ${MACH_PAGE_BYTES} bytes`);
}

export function requireMapWorkload(workload: FsMapWorkload): void {
  operationsOf(workload).forEach(requireOperation);
}
