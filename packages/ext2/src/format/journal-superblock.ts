// The first block of a JBD2 journal, and the header that it shares with the log's own blocks.

import { viewOf } from './superblock.js';

export const JOURNAL_INODE = 8;
export const JOURNAL_MAGIC = 0xc03b3998;
export const JOURNAL_SUPER_BYTES = 1024;

export const BLOCK_TYPE = {
  descriptor: 1,
  commit: 2,
  superblockV1: 3,
  superblockV2: 4,
  revoke: 5,
} as const;

/** Where the journal's superblock has each field. Version 1 ends before `featureCompat`. */
export const JOURNAL_SUPER = {
  type: 4,
  blockSize: 12,
  maxLength: 16,
  first: 20,
  sequence: 24,
  start: 28,
  errno: 32,
  featureCompat: 36,
  featureIncompat: 40,
  featureRoCompat: 44,
  uuid: 48,
  users: 64,
  checksumType: 80,
  fastCommitBlocks: 84,
  checksum: 252,
} as const;

export interface Header {
  readonly type: number;
  readonly tid: number;
}

/** Undefined if the block lacks the magic number. */
export function headerOf(block: Uint8Array): Header | undefined {
  const view = viewOf(block);
  if (view.getUint32(0) !== JOURNAL_MAGIC) return undefined;
  return { type: view.getUint32(4), tid: view.getUint32(8) };
}

export function blockWithHeader(blockSize: number, type: number, tid: number): Uint8Array {
  const block = new Uint8Array(blockSize);
  const view = viewOf(block);
  for (const [at, word] of [JOURNAL_MAGIC, type, tid].entries()) view.setUint32(4 * at, word);
  return block;
}

/** Makes `block` a superblock of version 2 with no features, for the one file system of that UUID. */
export function raiseToVersion2(block: Uint8Array, uuid: string): void {
  const view = viewOf(block.fill(0, JOURNAL_SUPER.featureCompat));
  view.setUint32(JOURNAL_SUPER.type, BLOCK_TYPE.superblockV2);
  block.set(Buffer.from(uuid.replaceAll('-', ''), 'hex'), JOURNAL_SUPER.uuid);
  view.setUint32(JOURNAL_SUPER.users, 1);
}

/** Of an empty journal of `length` blocks. */
export function newJournalSuperblock(blockSize: number, length: number, uuid: string): Uint8Array {
  const block = blockWithHeader(blockSize, BLOCK_TYPE.superblockV1, 0);
  const view = viewOf(block);
  view.setUint32(JOURNAL_SUPER.blockSize, blockSize);
  view.setUint32(JOURNAL_SUPER.maxLength, length);
  view.setUint32(JOURNAL_SUPER.first, 1);
  view.setUint32(JOURNAL_SUPER.sequence, 1);
  raiseToVersion2(block, uuid);
  return block;
}
