import * as host from 'node:fs';
import { Layout, Log } from '@pagersim/ext2';
import { type BlockDevice, FileDevice } from '@pagersim/sdhw';
import { expect } from 'vitest';
import { noise } from './fs-support.js';
import { tool } from './support.js';

export const MAGIC = 0xc03b3998;

export async function logOn(device: BlockDevice) {
  return (await Log.open(device, await Layout.read(device))) as Log;
}

export async function onFile<T>(path: string, use: (device: FileDevice) => Promise<T>) {
  const device = FileDevice.open(path, { writable: true });
  try {
    return await use(device);
  } finally {
    device.close();
  }
}

/** A block of noise. For one seed in three it begins with the journal's magic number. */
export function contents(blockSize: number, seed: number) {
  const bytes = Buffer.alloc(
    blockSize,
    noise(61, 1).map((byte, at) => byte * seed + at),
  );
  bytes.writeUInt32BE(seed % 3 === 0 ? MAGIC : seed, 0);
  bytes.writeUInt32BE(seed, 4);
  return bytes;
}

/** Has e2fsck replay the journal and do nothing else, and gives what it says beyond that. */
export function e2fsckReplay(image: string) {
  const { status, stdout, stderr } = tool('e2fsck', '-y', '-E', 'journal_only', image);
  const routine = /^(e2fsck \d|.*: recovering journal$|$)/;
  const lines = `${stdout}\n${stderr}`.split('\n').filter((line) => !routine.test(line));
  return status === 0 ? lines : [...lines, `exit status ${status}`];
}

/** All must be the same but the two superblocks, where e2fsck also notes times and counts. */
export async function expectSameBlocks(ours: string, theirs: string) {
  const [layout, log] = await onFile(ours, async (it) => [await Layout.read(it), await logOn(it)]);
  const [one, other] = [host.readFileSync(ours), host.readFileSync(theirs)];
  const { blockSize, superblock } = layout;
  const differing = [];
  for (let block = layout.boffsBlock(1024) + 1; block < superblock.blocksCount; block++) {
    const [from, to] = [block * blockSize, (block + 1) * blockSize];
    if (one.compare(other, from, to, from, to) !== 0 && !log.occupies(block)) differing.push(block);
  }
  expect(differing).toEqual([]);
  const { sequence, superblock: replayed } = await onFile(theirs, logOn);
  expect([log.sequence, log.superblock.start]).toEqual([sequence, replayed.start]);
}
