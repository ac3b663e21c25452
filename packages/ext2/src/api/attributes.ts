import type { Node } from '../diskfs/node.js';
import { MAX_ID } from '../ext2fs/ext2fs.js';
import { fitTime, type Inode, kindOf, S_IFMT, S_ISGID } from '../format/inode.js';
import { integerOf } from './argument-errors.js';
import { type Mode, nanosecondsOf, permissionsOf, type TimeLike } from './arguments.js';

const S_ISUID = 0o4000;
const GROUP_EXECUTE = 0o010;

/** A change to an inode that needs no block. Making one checks its arguments. */
export type Setter = (inode: Inode) => void;

export function modeSetter(mode: Mode): Setter {
  const permissions = permissionsOf(mode);
  return (inode) => {
    inode.mode = (inode.mode & S_IFMT) | permissions;
  };
}

/** -1 leaves the owner or the group as it is. As on Linux, a program loses its set-ID bits. */
export function ownerSetter(uid: number, gid: number): Setter {
  integerOf('uid', uid, -1, MAX_ID);
  integerOf('gid', gid, -1, MAX_ID);
  return (inode) => {
    if (uid >= 0) inode.uid = uid;
    if (gid >= 0) inode.gid = gid;
    if (kindOf(inode.mode) !== 'directory')
      inode.mode &= ~(S_ISUID | (inode.mode & GROUP_EXECUTE ? S_ISGID : 0));
  };
}

export function timesSetter(atime: TimeLike, mtime: TimeLike): Setter {
  const [accessed, modified] = [nanosecondsOf(atime), nanosecondsOf(mtime)];
  return (inode) => {
    inode.atime = fitTime(inode, accessed);
    inode.mtime = fitTime(inode, modified);
  };
}

export async function setAttributes(node: Node, ...setters: Setter[]): Promise<void> {
  await node.volume.hyper.beginChange();
  for (const set of setters) set(node.inode);
  node.stamp('inode');
  await node.update();
}
