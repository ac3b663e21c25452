import { setImmediate } from 'node:timers/promises';
import { bytesOf } from '../api/arguments.js';
import { modeSetter, ownerSetter, setAttributes } from '../api/attributes.js';
import type { Gate } from '../api/gate.js';
import { changeFile } from '../api/open.js';
import type { Call, Dentry } from '../diskfs/call.js';
import { FsError } from '../diskfs/errors.js';
import { createUnnamed, link, replace, reserveLink } from '../diskfs/names.js';
import type { Node } from '../diskfs/node.js';
import type { ByteString } from '../format/entries.js';
import { type Copying, onHost } from './copying.js';

/** Bytes in pieces, such as a readable stream. */
export type Pieces = AsyncIterable<Uint8Array | string>;

async function dentryFor(call: Call, path: ByteString): Promise<Dentry> {
  const dentry = await call.resolve(path, 'never');
  if (dentry.wantsDirectory || dentry.node?.kind === 'directory')
    throw new FsError('EISDIR', 'a pipe has no name of its own, so the path must name a file');
  return dentry;
}

/** The next piece. A source that has nothing to give must not keep `signal` from being heard. */
async function nextOf<T>(
  pieces: AsyncIterator<T>,
  signal?: AbortSignal,
): Promise<IteratorResult<T>> {
  let cancel = (): void => undefined;
  try {
    return await new Promise((resolve, reject) => {
      cancel = (): void => reject(new FsError('ECANCELED'));
      signal?.addEventListener('abort', cancel);
      pieces.next().then(resolve, reject);
    });
  } catch (error) {
    // The source's own failure leaves the image in order.
    if (error instanceof FsError) throw error;
    return onHost(() => {
      throw error;
    });
  } finally {
    signal?.removeEventListener('abort', cancel);
  }
}

async function fill(node: Node, source: Pieces, copying: Copying): Promise<void> {
  const pieces = source[Symbol.asyncIterator]();
  try {
    await copying.advance('bytes', 0);
    for (;;) {
      const { done, value } = await nextOf(pieces, copying.options.signal);
      if (done) break;
      const bytes = bytesOf(value);
      await changeFile(node, () => node.writeAll(node.inode.size, bytes), bytes.length);
      await copying.advance('bytes', bytes.length);
    }
  } finally {
    pieces.return?.().catch(() => undefined);
  }
  // Ctrl-C ends a pipe's writer too, and that may be heard first.
  await setImmediate();
  await setImmediate();
  await copying.advance('files');
}

/** Stores `source` as the file `path`. It takes the mode and owner of a file that it replaces. */
export async function putStream(
  gate: Gate,
  source: Pieces,
  path: ByteString,
  copying: Copying,
): Promise<void> {
  const store = async (call: Call): Promise<void> => {
    const { volume } = call;
    volume.hyper.requireWritable();
    const { parent } = await call.onNames('read', 'tree', () => dentryFor(call, path));
    const node = await call.withHandle(() =>
      createUnnamed(call, parent, { kind: 'file', permissions: 0o666 & ~volume.umask }),
    );
    // Without `names`, since the source may be a file of this very image.
    await fill(node, source, copying);
    await call.onNames('write', 'tree', async () => {
      const dentry = await dentryFor(call, path);
      const old = dentry.node;
      if (old === undefined) return link(node, dentry);
      const { uid, gid, mode } = old.inode;
      if (old.kind === 'file') await setAttributes(node, ownerSetter(uid, gid), modeSetter(mode));
      reserveLink(node);
      await replace(volume, [{ ...dentry, node, old }]);
    });
  };
  // Its source may be a stream of this very image, whose reads a remount would hold back.
  gate.writers.add(copying);
  try {
    await gate.change(['put', path], store);
  } finally {
    gate.writers.delete(copying);
  }
}
