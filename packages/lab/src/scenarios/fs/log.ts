// The journal of an image, as the scenarios read it: with none of the file system's code but the layout.

import type { Layout } from '@pagersim/ext2';
import { expect, type Inspector } from './inspector.js';

/** Where the superblock has each feature of the journal, and its bit. */
export const HAS_JOURNAL = [92, 0x4] as const;
const NEEDS_RECOVERY = [96, 0x4] as const;
const JOURNAL_INODE_OFFSET = 224;
const LAST_ORPHAN_OFFSET = 232;
/** `s_maxlen` and `s_start` of the log's superblock, which is big-endian. */
export const MAXLEN_OFFSET = 16;
const START_OFFSET = 28;

/** The least that e2fsck accepts for the journal's inode. The log may use fewer. */
export const JOURNAL_BLOCKS = 1024;

/** The log of an image that has a journal. */
export interface Log {
  /** The block that holds its own superblock. */
  readonly superblock: number;
  /** `s_maxlen` */
  readonly blocks: number;
}

export function hasJournal({ superblock }: Layout): boolean {
  return (superblock.featureCompat & HAS_JOURNAL[1]) !== 0;
}

export async function findLog(inspector: Inspector): Promise<Log> {
  const ino = (await inspector.superblock()).readUInt32LE(JOURNAL_INODE_OFFSET);
  expect(ino !== 0, () => 'its journal is on another device');
  const [superblock = 0] = (await inspector.inode(ino)).pointers;
  expect(superblock !== 0, () => 'its journal has no blocks');
  return { superblock, blocks: (await inspector.block(superblock)).readUInt32BE(MAXLEN_OFFSET) };
}

export async function checkEmptyLog(inspector: Inspector, log: Log): Promise<void> {
  const [offset, bit] = NEEDS_RECOVERY;
  const features = (await inspector.superblock()).readUInt32LE(offset);
  expect((features & bit) === 0, () => 'needs_recovery is still set');
  const start = (await inspector.block(log.superblock)).readUInt32BE(START_OFFSET);
  expect(start === 0, () => `the log is not empty: it starts at ${start}`);
}

/** The inodes on the orphan list, which is chained through their times of deletion. */
export async function orphansOf(inspector: Inspector): Promise<number[]> {
  const { firstInode, inodesCount } = inspector.layout.superblock;
  const orphans: number[] = [];
  let ino = (await inspector.superblock()).readUInt32LE(LAST_ORPHAN_OFFSET);
  while (ino !== 0) {
    expect(ino >= firstInode && ino <= inodesCount, () => `the orphan list leads to inode ${ino}`);
    expect(!orphans.includes(ino), () => `the orphan list has inode ${ino} twice`);
    orphans.push(ino);
    ino = (await inspector.inode(ino)).dtime;
  }
  return orphans;
}
