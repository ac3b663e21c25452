// What every scenario demands of an image as a whole.

import type { BlockDevice } from '@pagersim/sdhw';
import type { Runtime } from '@pagersim/sim';
import { DeviceWrote } from '../../checkers/watched-device.js';
import { checkAccounts } from './accounts.js';
import { CheckedTree } from './checked-tree.js';
import { type FsImage, ROOT_INODE } from './image.js';
import { Inconsistency, Inspector } from './inspector.js';
import type { Tree } from './model.js';
import type { CrashState } from './power.js';
import { checkPointers } from './survivors.js';

/** The blocks that the device has been given. The set grows as the run goes on. */
export function followWrites(rt: Runtime): ReadonlySet<number> {
  const written = new Set<number>();
  rt.on(DeviceWrote, ({ block }) => written.add(block));
  return written;
}

/** `inconsistent-image`: e2fsck would leave `medium` alone. `moment` begins the message. */
export async function requireConsistent(
  rt: Runtime,
  image: FsImage,
  medium: BlockDevice,
  written: ReadonlySet<number>,
  moment: string,
): Promise<Tree> {
  try {
    const inspector = new Inspector(medium, image.layout);
    const census = await CheckedTree.take(inspector, image.workInode, ROOT_INODE);
    await checkAccounts(image, { inspector, census }, written);
    return census;
  } catch (error) {
    if (!(error instanceof Inconsistency)) throw error;
    return rt.fail('inconsistent-image', `${moment} ${error.message}`, {
      about: error.message.match(/(inode|block) \d+/g) ?? [],
    });
  }
}

/** After a crash, e2fsck must be able to mend the image without harm; and it passes over one that is marked clean. */
export async function requireRepairable(
  rt: Runtime,
  image: FsImage,
  { device, isPrefix, writes }: CrashState,
  inspector: Inspector,
): Promise<void> {
  const stray = isPrefix ? await checkPointers(inspector, image.workInode) : undefined;
  if (stray !== undefined)
    rt.fail('stray-pointer', `after the crash ${stray}`, {
      about: ['power', ...(stray.match(/inode \d+/g) ?? [])],
    });
  if (writes.length === 0 || !(await inspector.isMarkedClean())) return;
  const { layout } = image;
  const written = new Set<number>();
  for (const [offset, length] of writes)
    for (let block = layout.boffsBlock(offset); layout.boffs(block) < offset + length; block++)
      written.add(block);
  const moment = 'after the crash the image is marked clean, but';
  await requireConsistent(rt, image, device, written, moment);
}
