// Rename as libdiskfs does it, with a lock for each node and none for all names.
//
// A file first gets its new name, and then, under other locks, loses the old one. Directories are
// renamed one at a time. The locks are taken in the order of the arguments, not of the tree.

import type { Call, Dentry } from './call.js';
import { isDotOrRoot, requireNode } from './call.js';
import { FsError } from './errors.js';
import { addLinks, isWithin, rename, requireRoomForLink } from './names.js';
import type { Node } from './node.js';

/** Locks the directory, and looks the name up anew. */
async function again(call: Call, dentry: Dentry): Promise<Dentry> {
  await call.lock(dentry.parent);
  return { ...dentry, ...(await call.lookup(dentry.parent, dentry.name)) };
}

/** `diskfs_S_dir_rename`. The call holds no lock. */
export async function renameByNodes(call: Call, from: Dentry, to: Dentry): Promise<void> {
  if (isDotOrRoot(from) || isDotOrRoot(to)) throw new FsError('EBUSY');
  const node = requireNode(await again(call, from));
  await call.unlockAll();
  if (node.kind !== 'directory') return renameFile(call, from, to, node);
  await call.volume.renameDirectoryLock.runExclusive(() => renameDirectory(call, from, to, node));
}

async function renameFile(call: Call, from: Dentry, to: Dentry, node: Node): Promise<void> {
  const { volume } = call;
  if (to.wantsDirectory) throw new FsError('ENOTDIR');
  const old = (await again(call, to)).node;
  if (old === node) return;
  if (old?.kind === 'directory') throw new FsError(old === from.parent ? 'ENOTEMPTY' : 'EISDIR');
  await call.lock(node);
  requireRoomForLink(node);
  await volume.hyper.beginChange();
  const replacesSynced = old !== undefined && volume.nodes.needsOrder(old);
  const isOrdered = replacesSynced || volume.nodes.needsOrder(node);
  if (replacesSynced) await volume.syncWithNames(node);
  if (old === undefined) await to.parent.directory.add(to.name, node);
  else await to.parent.directory.rewrite(to.name, node);
  addLinks(node, 1);
  if (isOrdered) await volume.syncWithNames(to.parent);
  if (old !== undefined) addLinks(old, -1);
  await call.unlockAll();

  const source = (await again(call, from)).node;
  if (source === undefined) throw new FsError('ENOENT');
  if (source !== node) return;
  await from.parent.directory.remove(from.name);
  addLinks(node, -1);
}

/** `diskfs_rename_dir`. */
async function renameDirectory(call: Call, from: Dentry, to: Dentry, node: Node): Promise<void> {
  // `checkpath` looks up `..`, which a removed directory has lost.
  if (to.parent.inode.links === 0) throw new FsError('ENOENT');
  if (await isWithin(call, to.parent, node)) throw new FsError('EINVAL');
  await call.lock(from.parent);
  const target = await again(call, to);
  if (target.node === node) return;
  const source = await again(call, from);
  if (source.node !== undefined && source.node !== node)
    call.volume.rt.fail(
      'abort',
      `diskfs_rename_dir asserts that its source is still ${node.name}, but it is ${source.node.name}`,
      { about: [from.parent.name, node.name] },
    );
  await rename(call, source, target);
}
