// What the file system should do, one call at a time, with no blocks, pages or locks.

import { describeRuns, overwritten, type Runs, resized, sizeOf, sliceRuns } from './runs.js';
import { anyOf, describeStatus, describeTime, newStatus, RECENT, type Status } from './status.js';
import { type FsOperation, MAX_NAME_BYTES } from './workload.js';

export type PlainInode = Runs | 'directory' | 'symlink';

/** The extended attributes of an inode, by name. */
export type Attributes = Readonly<Record<string, Runs>>;

/** Inodes are known by the number of the call that made them. */
export interface Tree {
  readonly names: Readonly<Record<string, number>>;
  readonly inodes: Readonly<Record<number, PlainInode>>;
  readonly attributes: Readonly<Record<number, Attributes>>;
  readonly statuses: Readonly<Record<number, Status>>;
}

/** What an image cannot hold. */
export interface Limits {
  readonly blockSize: number;
  readonly largestSize: number;
  /** How much longer the first name of a path is in the image. */
  readonly prefixBytes: number;
}

/** An operation as it is performed. */
export interface Step extends FsOperation {
  /** From 1. Its low byte is what it writes. */
  readonly id: number;
  /** Set if the disk was full: how many bytes it still stored. The model knows nothing of space. */
  stored?: number;
}

/** The result may list several that are allowed; see `agrees`. */
export type Outcome = readonly [next: Tree, result: string];

/** The inode of `a` at the start, which every thread has open. */
export const OPENED = -1;
export const LINK_TARGET = 'a';
const MAX_SYMLINKS = 40;
/** The most that `readFile` gives, as in Node. */
const MAX_READ_BYTES = 2 ** 31 - 1;
const NOT_EMPTY = 'EEXIST|ENOTEMPTY';

export const byteOf = (id: number): number => 1 + (((id % 150) + 150) % 150);

class Refusal {
  constructor(readonly code: string) {}
}

function refuse(code: string): never {
  throw new Refusal(code);
}

/** Of several errors that apply, POSIX lets a call give any. */
function refuseAny(...checks: (() => unknown)[]): void {
  const codes = checks.flatMap((check) => {
    try {
      check();
      return [];
    } catch (error) {
      if (error instanceof Refusal) return error.code;
      throw error;
    }
  });
  if (codes.length > 0) refuse(anyOf(...codes));
}

const inodeAt = ({ names, inodes }: Tree, path: string): PlainInode | undefined =>
  inodes[names[path] ?? Number.NaN];
const under = ({ names }: Tree, path: string): string[] =>
  Object.keys(names).filter((it) => it.startsWith(`${path}/`));

function resolve(tree: Tree, path: string, follows: boolean): string {
  const parts = path.split('/');
  let [reached, links] = ['', 0];
  for (const [at, name] of parts.entries()) {
    if (at > 0 && inodeAt(tree, reached) !== 'directory')
      refuse(inodeAt(tree, reached) ? 'ENOTDIR' : 'ENOENT');
    reached = at === 0 ? name : `${reached}/${name}`;
    while (inodeAt(tree, reached) === 'symlink' && (follows || at < parts.length - 1))
      reached = ++links > MAX_SYMLINKS ? refuse('ELOOP') : LINK_TARGET;
  }
  return reached;
}

function existing(tree: Tree, path: string, follows: boolean): string {
  const found = resolve(tree, path, follows);
  return found in tree.names ? found : refuse('ENOENT');
}

function vacant(tree: Tree, path: string): string {
  const found = resolve(tree, path, false);
  return found in tree.names ? refuse('EEXIST') : found;
}

function withInode(tree: Tree, id: number, inode: PlainInode, path?: string): Tree {
  return {
    ...tree,
    names: path === undefined ? tree.names : { ...tree.names, [path]: id },
    inodes: { ...tree.inodes, [id]: inode },
  };
}

function withStatus(tree: Tree, id: number, fields: Partial<Status>): Tree {
  const status = { ...(tree.statuses[id] as Status), ...fields };
  return { ...tree, statuses: { ...tree.statuses, [id]: status } };
}

const modified = (tree: Tree, id: number): Tree => withStatus(tree, id, { mtime: RECENT });
const perhapsModified = (tree: Tree, id: number): Tree =>
  withStatus(tree, id, { mtime: anyOf((tree.statuses[id] as Status).mtime, RECENT) });

const parentOf = ({ names }: Tree, path: string): number | undefined =>
  names[path.slice(0, Math.max(0, path.lastIndexOf('/')))];

/** A new inode may have its directory's group. */
function created(tree: Tree, id: number, inode: PlainInode, path: string): Tree {
  const status = newStatus(typeof inode === 'string' ? inode : 'file');
  const gid = anyOf(status.gid, tree.statuses[parentOf(tree, path) ?? Number.NaN]?.gid ?? '0');
  return withStatus(withInode(tree, id, inode, path), id, { ...status, gid });
}

/** The paths that lead to another inode than before, or only now to one, or to none. */
export function changedPaths(before: Tree, after: Tree): string[] {
  if (before.names === after.names) return [];
  return Object.keys({ ...before.names, ...after.names }).filter(
    (path) => before.names[path] !== after.names[path],
  );
}

/** The directories whose entries have changed. */
function changedDirectories(before: Tree, after: Tree): number[] {
  return changedPaths(before, after).flatMap((path) => {
    const parent = parentOf(before, path);
    return parent !== undefined && parent === parentOf(after, path) ? parent : [];
  });
}

function omitting<T>(record: Readonly<Record<string, T>>, key: string): Record<string, T> {
  return Object.fromEntries(Object.entries(record).filter(([name]) => name !== key));
}

function without(tree: Tree, path: string): Tree {
  return { ...tree, names: omitting(tree.names, path) };
}

/** The inode that a step works on: by its path, or else by the handle. */
export function inodeOf(tree: Tree, { path }: FsOperation): number {
  return path === undefined ? OPENED : (tree.names[existing(tree, path, true)] as number);
}

function fileOf(tree: Tree, step: Step): [id: number, runs: Runs] {
  const id = inodeOf(tree, step);
  return [id, tree.inodes[id] === 'directory' ? refuse('EISDIR') : (tree.inodes[id] as Runs)];
}

function write(before: Tree, step: Step, { largestSize }: Limits): Outcome {
  const { action, path, length = 0, stored = length } = step;
  const place = path === undefined ? undefined : resolve(before, path, true);
  const opened =
    place === undefined || place in before.names ? before : created(before, step.id, [], place);
  const [id, old] = fileOf(opened, step);
  const runs = action === 'writeFile' ? [] : old;
  const tree = runs === old ? opened : modified(withInode(opened, id, runs), id);
  const position = step.position ?? sizeOf(runs);
  if (length === 0) return [tree, 'wrote 0'];
  if (position + stored > largestSize) return [perhapsModified(tree, id), 'EFBIG'];
  if (stored === 0) return [perhapsModified(tree, id), 'ENOSPC'];
  const next = withInode(tree, id, overwritten(runs, position, stored, byteOf(step.id)));
  return [modified(next, id), `wrote ${stored}`];
}

function rename(tree: Tree, { path = '', to = '' }: Step): Tree {
  refuseAny(
    () => existing(tree, path, false),
    () => resolve(tree, to, false),
  );
  const [source, target] = [resolve(tree, path, false), resolve(tree, to, false)];
  const [moved, old] = [inodeAt(tree, source), inodeAt(tree, target)];
  if (tree.names[source] === tree.names[target]) return tree;
  refuseAny(
    () => target.startsWith(`${source}/`) && refuse('EINVAL'),
    () => old === 'directory' && moved !== old && refuse('EISDIR'),
    () => moved === 'directory' && (old ?? moved) !== moved && refuse('ENOTDIR'),
    () => under(tree, target).length > 0 && refuse(NOT_EMPTY),
  );
  const renamed = (name: string): string =>
    name === source || name.startsWith(`${source}/`) ? target + name.slice(source.length) : name;
  const names = Object.entries(without(tree, target).names).map(([name, id]) => [
    renamed(name),
    id,
  ]);
  const next = { ...tree, names: Object.fromEntries(names) };
  // Its entry `..` may be written anew.
  return moved === 'directory' ? perhapsModified(next, tree.names[source] as number) : next;
}

function onAttribute(tree: Tree, step: Step): Outcome {
  const { action, name = '', length = 0 } = step;
  const id = inodeOf(tree, step);
  const old = tree.attributes[id] ?? {};
  const having = (next: Attributes): Outcome =>
    step.stored === 0
      ? refuse('ENOSPC')
      : [{ ...tree, attributes: { ...tree.attributes, [id]: next } }, 'done'];
  if (action === 'setxattr')
    return having({ ...old, [name]: overwritten([], 0, length, byteOf(step.id)) });
  const value = old[name] ?? refuse('ENODATA');
  return action === 'getxattr' ? [tree, describeRuns(value)] : having(omitting(old, name));
}

function change(tree: Tree, step: Step): Tree {
  const { action, path = '', to = '', position = 0, mode = 0, uid = -1, gid = -1, time = 0 } = step;
  switch (action) {
    case 'ftruncate':
    case 'truncate': {
      const [id, runs] = fileOf(tree, step);
      // The editions of POSIX differ on the time of a file that keeps its size.
      const stamped = position === sizeOf(runs) ? perhapsModified : modified;
      return stamped(withInode(tree, id, resized(runs, position)), id);
    }
    case 'chmod':
    case 'fchmod':
      return withStatus(tree, inodeOf(tree, step), { mode: mode.toString(8) });
    case 'chown':
    case 'fchown':
      return withStatus(tree, inodeOf(tree, step), {
        ...(uid >= 0 && { uid: String(uid) }),
        ...(gid >= 0 && { gid: String(gid) }),
      });
    case 'utimes':
    case 'futimes':
      return withStatus(tree, inodeOf(tree, step), { mtime: describeTime(time) });
    case 'mkdir':
      return created(tree, step.id, 'directory', vacant(tree, path));
    case 'symlink':
      return created(tree, step.id, 'symlink', vacant(tree, path));
    case 'link': {
      refuseAny(
        () => inodeAt(tree, existing(tree, path, false)) === 'directory' && refuse('EPERM'),
        () => vacant(tree, to),
      );
      const id = tree.names[existing(tree, path, false)] as number;
      return withInode(tree, id, tree.inodes[id] as PlainInode, vacant(tree, to));
    }
    case 'unlink': {
      const found = existing(tree, path, false);
      return inodeAt(tree, found) === 'directory' ? refuse('EISDIR|EPERM') : without(tree, found);
    }
    case 'rmdir': {
      const found = existing(tree, path, false);
      if (inodeAt(tree, found) !== 'directory') refuse('ENOTDIR');
      return under(tree, found).length > 0 ? refuse(NOT_EMPTY) : without(tree, found);
    }
    case 'rename':
      return rename(tree, step);
    case 'syncFile':
      existing(tree, path, true);
      return tree;
    default:
      return tree;
  }
}

function childrenOf(tree: Tree, path: string): string[] {
  return under(tree, path).filter((it) => !it.includes('/', path.length + 1));
}

/** `path` is needed for a directory. */
function describeInode(tree: Tree, id: number, path = ''): string {
  const inode = tree.inodes[id] as PlainInode;
  const links =
    inode === 'directory'
      ? 2 + childrenOf(tree, path).filter((it) => inodeAt(tree, it) === inode).length
      : Object.values(tree.names).filter((it) => it === id).length;
  const kind = typeof inode === 'string' ? inode : `file of ${sizeOf(inode)}`;
  return `${kind}, ${links} links, ${describeStatus(tree.statuses[id] as Status)}`;
}

/** What a step that only looks sees. */
function look(tree: Tree, step: Step): string | undefined {
  const { action, path = '', position = 0, length = Infinity } = step;
  switch (action) {
    case 'read':
    case 'readFile': {
      const runs = sliceRuns(fileOf(tree, step)[1], position, position + length);
      return sizeOf(runs) > MAX_READ_BYTES ? refuse('EFBIG') : describeRuns(runs);
    }
    case 'readlink':
      return inodeAt(tree, existing(tree, path, false)) === 'symlink'
        ? LINK_TARGET
        : refuse('EINVAL');
    case 'readdir': {
      const found = existing(tree, path, true);
      if (inodeAt(tree, found) !== 'directory') refuse('ENOTDIR');
      const names = childrenOf(tree, found).map((it) => it.slice(found.length + 1));
      return `(${names.sort()})`;
    }
    case 'lstat': {
      const found = existing(tree, path, false);
      return describeInode(tree, tree.names[found] as number, found);
    }
    case 'fstat':
      return describeInode(tree, OPENED);
    default:
      return undefined;
  }
}

/** The errors that a step's arguments call for, whatever the tree holds. */
export function errorsOfLimits(step: FsOperation, limits: Limits): string[] {
  const { action, path = '', to = '', position = 0, length = 0 } = step;
  const isTooLong = (name: string, at: number): boolean =>
    name.length + (at === 0 ? limits.prefixBytes : 0) > MAX_NAME_BYTES;
  const errors = [path, to].some((it) => it.split('/').some(isTooLong)) ? ['ENAMETOOLONG'] : [];
  if (action.endsWith('truncate') && position > limits.largestSize) errors.push('EFBIG', 'EINVAL');
  if (action === 'setxattr' && length >= limits.blockSize) errors.push('E2BIG', 'ENOSPC', 'ERANGE');
  return errors;
}

function attempt(tree: Tree, step: Step, limits: Limits): Outcome {
  if (step.action.endsWith('xattr')) return onAttribute(tree, step);
  const seen = look(tree, step);
  if (seen !== undefined) return [tree, seen];
  const isWrite = ['write', 'writeFile', 'appendFile'].includes(step.action);
  const [next, result] = isWrite ? write(tree, step, limits) : [change(tree, step), 'done'];
  const directories = changedDirectories(tree, next);
  if (isWrite || step.stored !== 0) return [directories.reduce(modified, next), result];
  return [directories.reduce(perhapsModified, tree), 'ENOSPC'];
}

export function applyStep(tree: Tree, step: Step, limits: Limits): Outcome {
  const errors = errorsOfLimits(step, limits);
  try {
    const outcome = attempt(tree, step, limits);
    if (errors.length === 0) return outcome;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    errors.push(error.code);
  }
  return [tree, anyOf(...errors)];
}

/** Every name and what it holds. A second name of an inode points to its first. */
export function describeTree({ names, inodes, attributes, statuses }: Tree): string {
  const paths = Object.keys(names).sort();
  const described = paths.map((path) => {
    const first = paths.find((other) => names[other] === names[path]);
    if (first !== path) return `${path}: same as ${first}`;
    const inode = inodes[names[path] as number] as PlainInode;
    const extras = Object.entries(attributes[names[path] as number] ?? {})
      .map(([name, value]) => ` with ${name} ${describeRuns(value)}`)
      .sort();
    const status = describeStatus(statuses[names[path] as number] as Status);
    return `${path}: ${typeof inode === 'string' ? inode : describeRuns(inode)}${extras.join('')}, ${status}`;
  });
  return described.join('; ');
}
