import { BlocksFreed, FileWrite } from '@pagersim/ext2';
import type { Runtime } from '@pagersim/sim';
import type { History } from './history.js';

/** Adds what file pagers write, past the cache, to the history. The other checkers then judge it too. */
export function followFileData(rt: Runtime, history: History, blockSize: number): void {
  rt.on(FileWrite, ({ first, count, bytes }) => {
    for (let at = 0; at < count; at++)
      history.recordOverwrite(first + at, bytes.subarray(at * blockSize, (at + 1) * blockSize));
  });
  rt.on(BlocksFreed, ({ first, count }) => {
    for (let block = first; block < first + count; block++) history.recordDiscard(block);
  });
}
