import type { Runtime } from '@pagersim/sim';
import { followBitmaps } from '../../checkers/bitmaps.js';
import type { FsImage } from './image.js';

/** `false-enospc`: gives a function that says whether the disk has been full since a step. */
export function watchSpace(rt: Runtime, image: FsImage): (since: number) => boolean {
  let free = image.layout.superblock.freeBlocksCount;
  let fullUntil = -1;
  followBitmaps(rt, image.layout, (_block, isUsed) => {
    if (free === 0) fullUntil = rt.step;
    free += isUsed ? -1 : 1;
  });
  return (since) => free === 0 || fullUntil >= since;
}
