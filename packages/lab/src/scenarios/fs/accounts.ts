// e2fsck's last pass, on the difference between two images: so it costs what a run changed, and
// not what the image holds.

import type { CheckedTree } from './checked-tree.js';
import { expect, type Inspector } from './inspector.js';

/** An image, and what the scenario's directory holds in it. */
export interface Survey {
  readonly inspector: Inspector;
  readonly census: CheckedTree;
}

const bitOf = (bitmap: Buffer, bit: number): boolean =>
  ((bitmap[bit >> 3] as number) >> (bit & 7)) % 2 === 1;

const inodesOf = ({ census }: Survey): number[] => Object.keys(census.inodes).map(Number);

/** The bitmap must differ from the old one in just what the directory has gained and lost. Gives the gain. */
function checkBitmap(
  what: string,
  first: number,
  old: Buffer,
  now: Buffer,
  had: number[],
  has: number[],
): number {
  const wanted = Buffer.from(old);
  for (const bit of had.map((it) => it - first))
    wanted[bit >> 3] = (wanted[bit >> 3] as number) & ~(1 << (bit & 7));
  for (const bit of has.map((it) => it - first)) {
    expect(!bitOf(wanted, bit), () => `${what} ${first + bit} has another owner`);
    wanted[bit >> 3] = (wanted[bit >> 3] as number) | (1 << (bit & 7));
  }
  const gain = has.length - had.length;
  if (wanted.equals(now)) return gain;
  for (let bit = 0; bit < 8 * now.length; bit++) {
    expect(
      bitOf(now, bit) === bitOf(wanted, bit),
      () =>
        `${what} ${first + bit} is ${bitOf(now, bit) ? 'marked as used, but has no owner' : 'in use, but marked as free'}`,
    );
  }
  return gain;
}

async function checkGroup(
  before: Survey,
  after: Survey,
  group: number,
  written: ReadonlySet<number>,
): Promise<void> {
  const { layout } = after.inspector;
  const { inodesPerGroup, inodeSize, firstInode } = layout.superblock;
  const old = layout.groups[group] as (typeof layout.groups)[number];
  const blocksIn = ({ census }: Survey): number[] =>
    [...census.blocks].filter((it) => layout.groupOfBlock(it) === group);
  const inodesIn = (survey: Survey): number[] =>
    inodesOf(survey).filter((it) => layout.groupOfInode(it) === group);
  const directoriesIn = (survey: Survey): number =>
    inodesIn(survey).filter((it) => survey.census.inodes[it] === 'directory').length;
  const gain = async (
    what: string,
    first: number,
    bitmap: number,
    of: typeof blocksIn,
  ): Promise<number> =>
    checkBitmap(
      what,
      first,
      await before.inspector.block(bitmap),
      await after.inspector.block(bitmap),
      of(before),
      of(after),
    );

  const first = 1 + group * inodesPerGroup;
  const wanted = [
    old.freeBlocksCount -
      (await gain('block', layout.groupExtent(group)[0], old.blockBitmap, blocksIn)),
    old.freeInodesCount - (await gain('inode', first, old.inodeBitmap, inodesIn)),
    old.usedDirsCount + directoriesIn(after) - directoriesIn(before),
  ];
  const { block, offset } = layout.descriptorLocation(group);
  const descriptors = await after.inspector.block(block);
  const counts = [12, 14, 16].map((field) => descriptors.readUInt16LE(offset + field));
  expect(
    `${counts}` === `${wanted}`,
    () => `group ${group} counts ${counts} free blocks, free inodes and directories, not ${wanted}`,
  );

  const bitmap = await after.inspector.block(old.inodeBitmap);
  const perBlock = layout.blockSize / inodeSize;
  for (const at of [...written].map((it) => it - old.inodeTable)) {
    if (at < 0 || at >= layout.inodeTableBlocks) continue;
    for (let bit = at * perBlock; bit < Math.min((at + 1) * perBlock, inodesPerGroup); bit++) {
      if (first + bit < firstInode || bitOf(bitmap, bit)) continue;
      expect(
        (await after.inspector.inode(first + bit)).links === 0,
        () => `inode ${first + bit} is free, but has links`,
      );
    }
  }
}

/** Checks the bitmaps and the counts of `after`, in which `written` blocks differ. */
export async function checkAccounts(
  before: Survey,
  after: Survey,
  written: ReadonlySet<number>,
): Promise<void> {
  const { layout } = after.inspector;
  const { groups, superblock } = layout;
  const touched = new Set([
    ...[before, after].flatMap((survey) =>
      [...survey.census.blocks].map((it) => layout.groupOfBlock(it)),
    ),
    ...[before, after].flatMap((survey) => inodesOf(survey).map((it) => layout.groupOfInode(it))),
  ]);
  for (const [group, { blockBitmap, inodeBitmap }] of groups.entries())
    if (touched.has(group) || written.has(blockBitmap) || written.has(inodeBitmap))
      await checkGroup(before, after, group, written);

  const sblock = await after.inspector.superblock();
  const wanted = [
    superblock.freeBlocksCount + before.census.blocks.size - after.census.blocks.size,
    superblock.freeInodesCount + inodesOf(before).length - inodesOf(after).length,
  ];
  const counts = [12, 16].map((field) => sblock.readUInt32LE(field));
  expect(
    `${counts}` === `${wanted}`,
    () => `the superblock counts ${counts} free blocks and inodes, not ${wanted}`,
  );
}
