import { assertHeld } from '@pagersim/sim';
import { type Call, requireNode } from '../diskfs/call.js';
import { FsError } from '../diskfs/errors.js';
import { withHandle } from '../diskfs/handles.js';
import { create } from '../diskfs/names.js';
import type { Node } from '../diskfs/node.js';
import type { ByteString } from '../format/entries.js';
import type { OpenFlags } from './arguments.js';

/** The most that `readFile` gives, as in Node. */
export const MAX_READ_BYTES: number = 2 ** 31 - 1;

/** What `open` is asked. */
export interface OpenRequest {
  readonly path: ByteString;
  readonly flags: OpenFlags;
  readonly permissions: number;
  /** How much the call is to write. */
  readonly bytes?: number;
}

/** Needs `Call.onNames`: for writing, if the flags may create. */
async function findOrCreate(call: Call, { path, flags, permissions }: OpenRequest): Promise<Node> {
  const { volume } = call;
  const isExclusive = flags.has('O_CREAT') && flags.has('O_EXCL');
  const dentry = await call.resolve(
    path,
    isExclusive || flags.has('O_NOFOLLOW') ? 'slash' : 'always',
  );
  if (flags.has('O_CREAT') && dentry.wantsDirectory) throw new FsError('EISDIR');
  if (flags.has('O_CREAT') && (dentry.node === undefined || isExclusive))
    return create(call, dentry, { kind: 'file', permissions: permissions & ~volume.umask });
  const node = requireNode(dentry);
  if (node.kind === 'directory') {
    if (flags.writes || flags.has('O_CREAT') || flags.has('O_TRUNC')) throw new FsError('EISDIR');
    return node;
  }
  if (flags.has('O_DIRECTORY')) throw new FsError('ENOTDIR');
  if (node.kind === 'symlink') throw new FsError('ELOOP');
  if (node.kind !== 'file')
    throw new FsError('ENXIO', `a ${node.kind} has no contents in the image`);
  if (call.locksNodes) await call.unlockAll(node);
  if (flags.writes || flags.has('O_TRUNC')) await volume.hyper.beginChange();
  return node;
}

/**
 * Opens a file, and runs `use` under its lock. The lock is taken before `names` is let go, so the
 * whole takes effect at one moment.
 */
export async function withFile<T>(
  call: Call,
  request: OpenRequest,
  use: (node: Node) => Promise<T>,
): Promise<T> {
  const { names, design } = call.volume;
  const { flags } = request;
  if (!design.namesLock)
    return call.onNames(
      'write',
      'request',
      async () => {
        const found = await findOrCreate(call, request);
        await found.update();
        await call.unlockAll(found);
        if (flags.has('O_TRUNC')) await found.truncate(0);
        try {
          return await use(found);
        } finally {
          call.unlockAsItIs(found);
        }
      },
      { bytes: request.bytes },
    );
  const changesFile = flags.writes || flags.has('O_TRUNC');
  const leave = await (flags.has('O_CREAT') ? names.acquireWrite() : names.acquireRead());
  const openAndUse = async (): Promise<T> => {
    const node = await findOrCreate(call, request);
    const unlock = await (changesFile ? node.lock.acquireWrite() : node.lock.acquireRead());
    leave();
    let result: T;
    try {
      if (flags.has('O_TRUNC')) await node.truncate(0);
      result = await use(node);
    } finally {
      unlock();
    }
    if (node.needsNewMapping) await node.renew();
    return result;
  };
  try {
    const changes = changesFile || flags.has('O_CREAT');
    return await (changes ? call.withHandle(openAndUse, request.bytes) : openAndUse());
  } finally {
    leave();
  }
}

/** Runs `change`, which writes `bytes`, under the file's lock and in one transaction. Call it with no handle. */
export function changeFile<T>(node: Node, change: () => Promise<T>, bytes?: number): Promise<T> {
  return withHandle(node.volume, 'call', () => node.locked('write', change), bytes);
}

export function requireFile(node: Node): Node {
  if (node.kind === 'directory') throw new FsError('EISDIR');
  return node;
}

/** The file from `start` to its end. Needs its lock. */
export async function readRest(node: Node, start: number): Promise<Buffer> {
  assertHeld(node.volume.rt, node.lock, 'readRest');
  const length = Math.max(0, requireFile(node).inode.size - start);
  if (length > MAX_READ_BYTES)
    throw new FsError('EFBIG', `${length} bytes are too many for one buffer; use a stream`);
  const ranges = await node.dataRanges();
  const bytes = Buffer.alloc(length);
  for (const [from, end] of ranges) {
    const first = Math.max(from, start);
    if (first < end) await node.read(first, bytes.subarray(first - start, end - start));
  }
  return bytes;
}
