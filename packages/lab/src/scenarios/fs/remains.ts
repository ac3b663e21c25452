// What a journal can leave wrong in an image whose tree and accounts are in order.

import type { Survey } from './accounts.js';
import { OLD_BYTE } from './image.js';
import { expect, type Inspector, type RawInode } from './inspector.js';
import { LINK_TARGET } from './model.js';

const TARGET = new RegExp(`^[\\w/]+${LINK_TARGET}$`);

async function checkData(inspector: Inspector, inode: RawInode, path: string): Promise<void> {
  const { ino, kind, size } = inode;
  const holdings = await inspector.holdings(inode);
  const [first] = holdings.data.values();
  if (first === undefined || kind === 'directory') return;
  if (kind === 'symlink') {
    const [target = ''] = (await inspector.block(first)).toString('latin1').split('\0', 1);
    return expect(
      target.length === size && TARGET.test(target),
      () => `the symlink "${path}", inode ${ino}, has no target in block ${first}`,
    );
  }
  const runs = await inspector.paddedContents(inode, holdings);
  expect(
    runs.every(([byte]) => byte !== OLD_BYTE),
    () => `"${path}", inode ${ino}, shows a free block's old byte`,
  );
}

/** No file shows a block that was never written for it. */
export async function checkContents({ inspector, census }: Survey): Promise<void> {
  for (const [path, ino] of Object.entries(census.names))
    await checkData(inspector, await inspector.inode(ino), path);
}

/** Off the orphan list, an inode in use has no time of deletion, and a free one has no link of the list. */
export async function checkDeletionTimes(
  { inspector, census }: Survey,
  orphans: readonly number[],
  written: ReadonlySet<number>,
): Promise<void> {
  const { groups, superblock, inodeTableBlocks, blockSize } = inspector.layout;
  const { inodesPerGroup, inodeSize, inodesCount, firstInode } = superblock;
  const perBlock = blockSize / inodeSize;
  for (const block of written) {
    const group = groups.findIndex(
      ({ inodeTable }) => block >= inodeTable && block < inodeTable + inodeTableBlocks,
    );
    const first = (block - (groups[group]?.inodeTable ?? Number.NaN)) * perBlock;
    for (let at = first; at < Math.min(first + perBlock, inodesPerGroup); at++) {
      const ino = 1 + group * inodesPerGroup + at;
      const dtime = (await inspector.block(block)).readUInt32LE((at - first) * inodeSize + 20);
      if (dtime === 0 || ino < firstInode || orphans.includes(ino)) continue;
      expect(!(ino in census.inodes), () => `inode ${ino} is in use, but has a time of deletion`);
      expect(dtime >= inodesCount, () => `inode ${ino} has left the orphan list, but links to it`);
    }
  }
}
