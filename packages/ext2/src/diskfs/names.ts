// Changes to the tree. Each needs `Call.onNames` for writing, and does first the part that can find the
// disk full, so that ENOSPC leaves all as it was.
//
// Without a journal, only the order of writes keeps a file through a crash. A file is on the device
// before it takes another's name, and that entry is there before any old name or inode goes.

import { assertHeldExclusively } from '@pagersim/sim';
import type { ByteString } from '../format/entries.js';
import { DamageError } from '../format/errors.js';
import {
  INLINE_BYTES,
  type Kind,
  ROOT_INODE,
  S_ISGID,
  setDeviceNumber,
  setInlineBytes,
} from '../format/inode.js';
import { type Call, type Dentry, isDotOrRoot, requireNode, requireSoundName } from './call.js';
import { FsError } from './errors.js';
import type { Node } from './node.js';
import type { MountedVolume } from './nodes.js';

const MAX_LINKS = 65_000;

/** What to create. */
interface NodeSpec {
  readonly kind: Kind;
  readonly permissions: number;
  readonly target?: Uint8Array | undefined;
  readonly rdev?: number | undefined;
}

export function addLinks(node: Node, count: number): void {
  // An orphan's is its place on the list.
  if (node.inode.links === 0) node.inode.dtime = 0;
  node.inode.links += count;
  node.stamp('inode');
}

export function requireRoomForLink({ inode }: Node): void {
  if (inode.links >= MAX_LINKS) throw new FsError('EMLINK');
}

function requireVacant(dentry: Dentry, kind: Kind): void {
  if (dentry.node !== undefined) throw new FsError('EEXIST');
  if (dentry.wantsDirectory && kind !== 'directory') throw new FsError('ENOENT');
}

/** A parent that ran out of links would be freed with all that is in it. */
function requireLinkFromChild({ inode, name }: Node): void {
  if (inode.links <= 2)
    throw new DamageError(`${name} has a subdirectory, but only ${inode.links} links`);
}

async function requireRemovable(parent: Node, directory: Node): Promise<void> {
  if (!(await directory.directory.isEmpty())) throw new FsError('ENOTEMPTY');
  requireLinkFromChild(parent);
}

/** The entry for `node` in `parent` is gone. */
function dropLink(parent: Node, node: Node): void {
  if (node.kind === 'directory') addLinks(parent, -1);
  addLinks(node, node.kind === 'directory' ? -node.inode.links : -1);
}

/** Where this fails, `diskfs_create_node` forgets the new node, with its lock and its reference. */
async function initializeDirectory(call: Call, node: Node, parent: Node): Promise<void> {
  try {
    await node.directory.initialize(parent);
  } catch (error) {
    if (!call.volume.design.releaseFailedNodes) await call.forget(node);
    throw error;
  }
}

/** A node for a child of `parent`, with no name yet. It needs no lock. */
export async function createUnnamed(call: Call, parent: Node, spec: NodeSpec): Promise<Node> {
  const { kind, permissions, target, rdev } = spec;
  const { hyper, nodes, owner, layout } = call.volume;
  if (target?.length === 0) throw new FsError('ENOENT');
  if (target !== undefined && target.length >= layout.blockSize) throw new FsError('ENAMETOOLONG');
  await hyper.beginChange();
  const inherits = (parent.inode.mode & S_ISGID) !== 0;
  const bits = inherits && kind === 'directory' ? permissions | S_ISGID : permissions;
  const node = call.adopt(await nodes.create(parent, kind, bits));
  if (call.locksNodes) await call.lock(node);
  node.inode.uid = owner.uid;
  node.inode.gid = inherits ? parent.inode.gid : owner.gid;
  if (kind === 'directory') await initializeDirectory(call, node, parent);
  if (rdev !== undefined && kind.endsWith('-device')) setDeviceNumber(node.inode, rdev);
  if (target !== undefined && target.length < INLINE_BYTES) setInlineBytes(node.inode, target);
  else if (target !== undefined) await node.underLock('write', () => node.writeAll(0, target));
  return node;
}

/** `diskfs_create_node`. */
export async function create(call: Call, dentry: Dentry, spec: NodeSpec): Promise<Node> {
  dentry.parent.assertNamesLocked('create');
  const { parent, name } = dentry;
  const isDirectory = spec.kind === 'directory';
  requireVacant(dentry, spec.kind);
  if (isDirectory) requireRoomForLink(parent);
  const node = await createUnnamed(call, parent, spec);
  await parent.directory.add(name, node);
  addLinks(node, isDirectory ? 2 : 1);
  if (isDirectory) addLinks(parent, 1);
  return node;
}

/** One more name for `node`. */
export async function link(node: Node, dentry: Dentry): Promise<void> {
  dentry.parent.assertNamesLocked('link');
  requireVacant(dentry, 'file');
  if (node.kind === 'directory') throw new FsError('EPERM');
  requireRoomForLink(node);
  await node.volume.hyper.beginChange();
  await dentry.parent.directory.add(dentry.name, node);
  addLinks(node, 1);
}

/** `node` is to take the name that `old` has in `parent`. Neither is a directory. */
export interface Replacement {
  readonly parent: Node;
  readonly name: ByteString;
  readonly node: Node;
  readonly old: Node;
}

/** Counts a link that `replace` is to make. Until then it keeps the node from being freed. */
export function reserveLink(node: Node): void {
  requireRoomForLink(node);
  addLinks(node, 1);
}

/** Makes links that `reserveLink` has counted. However many there are, it takes two syncs. */
export async function replace(
  volume: MountedVolume,
  replacements: readonly Replacement[],
): Promise<void> {
  assertHeldExclusively(volume.rt, volume.names, 'replace');
  const isOrdered = replacements.some(({ old }) => volume.nodes.needsOrder(old));
  if (isOrdered) await volume.sync();
  for (const { parent, name, node } of replacements) await parent.directory.rewrite(name, node);
  if (isOrdered) await volume.sync();
  for (const { parent, old } of replacements) dropLink(parent, old);
}

export async function unlink(dentry: Dentry): Promise<void> {
  dentry.parent.assertNamesLocked('unlink');
  const node = requireNode(dentry);
  if (node.kind === 'directory') throw new FsError('EISDIR');
  await removeName(dentry, node);
}

export async function rmdir(dentry: Dentry): Promise<void> {
  dentry.parent.assertNamesLocked('rmdir');
  const node = requireNode(dentry);
  if (isDotOrRoot(dentry))
    throw new FsError({ '.': 'EINVAL', '..': 'ENOTEMPTY' }[dentry.name] ?? 'EBUSY');
  await requireRemovable(dentry.parent, node);
  await removeName(dentry, node);
}

/** Removes what is at `dentry`, with all that is under it. */
export async function removeTree(call: Call, dentry: Dentry, signal?: AbortSignal): Promise<void> {
  assertHeldExclusively(call.volume.rt, call.volume.names, 'removeTree');
  if (signal?.aborted) throw new FsError('ECANCELED');
  const node = requireNode(dentry);
  if (node.kind !== 'directory') return unlink(dentry);
  if (isDotOrRoot(dentry)) throw new FsError(dentry.name === '' ? 'EBUSY' : 'EINVAL');
  const { directory } = node;
  for (let block = 0; block < directory.blockCount; block++) {
    for (const entry of await directory.entriesIn(block)) {
      requireSoundName(entry);
      await call.restart();
      await call.nested(async (inner) =>
        removeTree(inner, await inner.lookup(node, entry.name), signal),
      );
    }
  }
  await rmdir(dentry);
}

export async function rename(call: Call, from: Dentry, to: Dentry): Promise<void> {
  from.parent.assertNamesLocked('rename');
  if (isDotOrRoot(from) || isDotOrRoot(to)) throw new FsError('EBUSY');
  const node = requireNode(from);
  const old = to.node;
  const isDirectory = node.kind === 'directory';
  const changesParent = isDirectory && from.parent !== to.parent;
  if (to.wantsDirectory && !isDirectory) throw new FsError('ENOTDIR');
  if (changesParent && (await isWithin(call, to.parent, node))) throw new FsError('EINVAL');
  if (old === node) return;
  if (old?.kind === 'directory' && !isDirectory)
    throw new FsError((await isWithin(call, from.parent, old)) ? 'ENOTEMPTY' : 'EISDIR');
  if (old !== undefined && isDirectory) await requireRemovable(to.parent, old);
  if (changesParent) requireLinkFromChild(from.parent);
  if (changesParent && old === undefined) requireRoomForLink(to.parent);

  const { volume } = call;
  const replacesSynced = old !== undefined && volume.nodes.needsOrder(old);
  const isOrdered = replacesSynced || volume.nodes.needsOrder(node);
  await volume.hyper.beginChange();
  // Of a directory's two names e2fsck keeps either, so the way to the new one must be there too.
  if (replacesSynced || (isOrdered && changesParent)) await volume.syncWithNames(node);
  if (old === undefined) await to.parent.directory.add(to.name, node);
  else await to.parent.directory.rewrite(to.name, node);
  if (isOrdered) await volume.syncWithNames(to.parent);
  await from.parent.directory.remove(from.name);
  if (changesParent) {
    await node.directory.rewrite('..', to.parent);
    addLinks(from.parent, -1);
    addLinks(to.parent, 1);
  }
  if (old !== undefined) dropLink(to.parent, old);
  node.stamp('inode');
}

async function removeName({ parent, name }: Dentry, node: Node): Promise<void> {
  await node.volume.hyper.beginChange();
  await parent.directory.remove(name);
  dropLink(parent, node);
}

/** `directory` was reached from the root, with each `..` checked, so the way back up ends. */
export async function isWithin(call: Call, directory: Node, ancestor: Node): Promise<boolean> {
  let node = directory;
  while (node !== ancestor && node.ino !== ROOT_INODE && node.inode.links > 0)
    node = await call.get(await node.directory.parent());
  return node === ancestor;
}
