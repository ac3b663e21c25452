import { InputError, requireInteger, requireName } from '@pagersim/sim';
import { operationsOf } from '../../rig/threads.js';
import { describeTime, LAST_SECOND, RECENT } from './status.js';

/** What a thread can do. Those that take no path, but for `sync`, use the thread's own handle of `a`. */
export const FS_ACTIONS = [
  ...[
    'write',
    'read',
    'ftruncate',
    'fsync',
    'writeFile',
    'appendFile',
    'readFile',
    'truncate',
    'syncFile',
  ],
  ...[
    'unlink',
    'link',
    'rename',
    'mkdir',
    'rmdir',
    'symlink',
    'readlink',
    'readdir',
    'lstat',
    'sync',
  ],
  ...['setxattr', 'getxattr', 'removexattr'],
  ...['chmod', 'chown', 'utimes', 'fchmod', 'fchown', 'futimes', 'fstat'],
] as const;

/** What a thread does to the file system. */
export type FsAction = (typeof FS_ACTIONS)[number];

/** One call. Paths are from the scenario's directory. A write stores a byte that no other does. */
export interface FsOperation {
  readonly action: FsAction;
  readonly path?: string;
  /** Of `link` and `rename`. A symlink always leads to `a`; `length` makes its target a long one. */
  readonly to?: string;
  /** Of a read or a write; or the new size. */
  readonly position?: number;
  readonly length?: number;
  /** An extended attribute: `user.x` or `user.y`. Its value has a `length` of up to 400, or of a block or more, which is refused. */
  readonly name?: string;
  /** Up to 0o1777, since a write or a change of owner may clear the set-ID bits. */
  readonly mode?: number;
  /** -1 leaves it as it is. */
  readonly uid?: number;
  readonly gid?: number;
  /** In seconds since 1970: before 2020, or 2 ** 31 - 1. */
  readonly time?: number;
}

/** The operations of each thread. */
export type FsWorkload = readonly (readonly FsOperation[])[];

export type Field = Exclude<keyof FsOperation, 'action'>;

export const FIELDS: Readonly<Record<FsAction, readonly Field[]>> = {
  write: ['position', 'length'],
  read: ['position', 'length'],
  ftruncate: ['position'],
  fsync: [],
  writeFile: ['path', 'length'],
  appendFile: ['path', 'length'],
  readFile: ['path'],
  truncate: ['path', 'position'],
  syncFile: ['path'],
  unlink: ['path'],
  link: ['path', 'to'],
  rename: ['path', 'to'],
  mkdir: ['path'],
  rmdir: ['path'],
  symlink: ['path', 'length'],
  readlink: ['path'],
  readdir: ['path'],
  lstat: ['path'],
  sync: [],
  setxattr: ['path', 'name', 'length'],
  getxattr: ['path', 'name'],
  removexattr: ['path', 'name'],
  chmod: ['path', 'mode'],
  chown: ['path', 'uid', 'gid'],
  utimes: ['path', 'time'],
  fchmod: ['mode'],
  fchown: ['uid', 'gid'],
  futimes: ['time'],
  fstat: [],
};

/** Both fit in the smallest block at once, since the model knows nothing of space. */
export const ATTRIBUTE_NAMES: readonly string[] = ['user.x', 'user.y'];
export const MAX_VALUE_BYTES = 400;
export const MAX_NAME_BYTES = 255;
export const MAX_MODE = 0o1777;
/** One more is C's -1. */
export const MAX_ID: number = 2 ** 32 - 2;

const isPlainPath = (value: unknown): boolean => /^\w+(\/\w+)*$/.test(String(value ?? ''));
const isWholeNumber = (value: unknown): boolean =>
  Number.isSafeInteger(value) && (value as number) >= 0;

function requireField(operation: FsOperation, field: Field): void {
  const { action, [field]: value } = operation;
  const what = `the ${field} of ${action}`;
  switch (field) {
    case 'name':
      return void requireName('attribute', operation.name ?? '', ATTRIBUTE_NAMES);
    case 'mode':
      return void requireInteger(what, value as number, 0, MAX_MODE);
    case 'uid':
    case 'gid':
      return void requireInteger(what, value as number, -1, MAX_ID);
    case 'time':
      if (describeTime(requireInteger(what, value as number, -(2 ** 31), LAST_SECOND)) === RECENT)
        throw new InputError(
          `${what} must be before 2020, or ${LAST_SECOND}, to differ from the time of a change`,
        );
      return;
    case 'path':
    case 'to':
      if (isPlainPath(value)) return;
      throw new InputError(`${action} needs a plain path as its ${field}`);
    default:
      if (isWholeNumber(value)) return;
      throw new InputError(`${action} needs a whole number as its ${field}`);
  }
}

export function requireFsWorkload(workload: FsWorkload): void {
  for (const operation of operationsOf(workload))
    for (const field of FIELDS[requireName('action', operation.action, FS_ACTIONS)])
      requireField(operation, field);
}

/** Whether a value of a length in between fits depends on the others, which the model does not know. */
export function requireClearValues(workload: FsWorkload, blockSize: number): void {
  for (const { action, length = 0 } of workload.flat())
    if (action === 'setxattr' && length > MAX_VALUE_BYTES && length < blockSize)
      throw new InputError(
        `the length of setxattr must be at most ${MAX_VALUE_BYTES}, or at least a block of ${blockSize}, not ${length}`,
      );
}
