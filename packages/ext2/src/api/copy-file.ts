import type { Call } from '../diskfs/call.js';
import type { Node } from '../diskfs/node.js';
import { modeSetter, setAttributes } from './attributes.js';
import { changeFile, type OpenRequest, requireFile, withFile } from './open.js';

/** How much of a file a copy holds at a time. */
export const CHUNK_BYTES: number = 2 ** 20;

/** Lends each piece of the file that is not a hole to `use`. Call it without the node's lock. */
export async function forEachChunk(
  node: Node,
  buffer: Uint8Array,
  use: (position: number, bytes: Uint8Array) => Promise<void> | void,
): Promise<void> {
  for (const [start, end] of await node.locked('read', () => node.dataRanges())) {
    for (let position = start; position < end; position += buffer.length) {
      const part = buffer.subarray(0, end - position);
      const count = await node.locked('read', () => node.read(position, part));
      await use(position, part.subarray(0, count));
    }
  }
}

/** Never holds the locks of both files, so two copies in opposite directions cannot deadlock. */
export async function copyFile(call: Call, from: OpenRequest, to: OpenRequest): Promise<void> {
  const source = await withFile(call, from, async (node) => requireFile(node));
  const copy = await withFile(call, to, async (node) => {
    if (node !== source) await node.truncate(0);
    return node;
  });
  if (copy === source) return;
  const { size, mode } = source.inode;
  await forEachChunk(
    source,
    new Uint8Array(Math.max(1, Math.min(size, CHUNK_BYTES))),
    (position, bytes) => changeFile(copy, () => copy.writeAll(position, bytes), bytes.length),
  );
  await changeFile(copy, async () => {
    await copy.truncate(size);
    await setAttributes(copy, modeSetter(mode));
  });
}
