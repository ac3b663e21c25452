// What every scenario demands of an image as a whole.

import type { BlockDevice } from '@pagersim/sdhw';
import type { Runtime } from '@pagersim/sim';
import { checkAccounts } from './accounts.js';
import { CheckedTree } from './checked-tree.js';
import { type FsImage, ROOT_INODE } from './image.js';
import { expect, Inconsistency, Inspector, STATE_OFFSET } from './inspector.js';
import { checkEmptyLog, orphansOf } from './log.js';
import { onWrite } from './medium.js';
import type { Tree } from './model.js';
import { blocksOf, type CrashState } from './power.js';
import type { Replayed } from './recovery.js';
import { checkContents, checkDeletionTimes } from './remains.js';
import { checkPointers } from './survivors.js';

/** The blocks that the device has been given. The set grows as the run goes on. */
export function followWrites(rt: Runtime): ReadonlySet<number> {
  const written = new Set<number>();
  onWrite(rt, (block) => written.add(block));
  return written;
}

const VALID_BIT = 1;

/** What is demanded of an image besides its tree and accounts. */
interface Occasion {
  /** Begins the message. */
  readonly moment: string;
  readonly isReplayed?: boolean;
  readonly hasTails?: boolean;
}

async function inspect(
  image: FsImage,
  { inspector, written }: Replayed,
  { isReplayed = false, hasTails = false }: Occasion,
): Promise<Tree> {
  const { log, workInode, layout } = image;
  const orphans = log === undefined ? [] : await orphansOf(inspector);
  expect(isReplayed || orphans.length === 0, () => `inode ${orphans[0]} is on the orphan list`);
  const census = await CheckedTree.take(inspector, workInode, ROOT_INODE, { orphans, hasTails });
  await checkAccounts(image, { inspector, census }, written);
  // Hurd clears the valid bit with a journal too. That costs a check, but spoils nothing.
  const changed =
    (await inspector.superblock()).readUInt16LE(STATE_OFFSET) ^ layout.superblock.state;
  expect((isReplayed ? changed & ~VALID_BIT : changed) === 0, () => 'it is not marked clean again');
  if (log === undefined) return census;
  await checkEmptyLog(inspector, log);
  await checkContents({ inspector, census });
  await checkDeletionTimes({ inspector, census }, orphans, written);
  return census;
}

async function requireInspected(
  rt: Runtime,
  image: FsImage,
  found: Replayed,
  occasion: Occasion,
): Promise<Tree> {
  try {
    return await inspect(image, found, occasion);
  } catch (error) {
    if (!(error instanceof Inconsistency)) throw error;
    const about = error.message.match(/(inode|block) \d+/g) ?? [];
    return rt.fail('inconsistent-image', `${occasion.moment} ${error.message}`, {
      about: occasion.isReplayed ? ['power', ...about] : about,
    });
  }
}

/** `inconsistent-image`: e2fsck would leave `medium` alone. `moment` begins the message. */
export function requireConsistent(
  rt: Runtime,
  image: FsImage,
  medium: BlockDevice,
  written: ReadonlySet<number>,
  moment: string,
): Promise<Tree> {
  const inspector = new Inspector(medium, image.layout);
  return requireInspected(rt, image, { inspector, written }, { moment });
}

/** The same after replay alone, but that there may be orphans; and bytes past the end of a file, if it `hasTails`. */
export function requireRecovered(
  rt: Runtime,
  image: FsImage,
  replayed: Replayed,
  hasTails = false,
): Promise<Tree> {
  const moment = 'after the crash and replay,';
  return requireInspected(rt, image, replayed, { moment, isReplayed: true, hasTails });
}

/** After a crash, e2fsck must be able to mend the image without harm; and it passes over one that is marked clean. */
export async function requireRepairable(
  rt: Runtime,
  image: FsImage,
  state: CrashState,
  inspector: Inspector,
): Promise<void> {
  const { device, isPrefix, writes } = state;
  const stray = isPrefix ? await checkPointers(inspector, image.workInode) : undefined;
  if (stray !== undefined)
    rt.fail('stray-pointer', `after the crash ${stray}`, {
      about: ['power', ...(stray.match(/inode \d+/g) ?? [])],
    });
  if (writes.length === 0 || !(await inspector.isMarkedClean())) return;
  const moment = 'after the crash the image is marked clean, but';
  await requireConsistent(rt, image, device, blocksOf(state, image.layout), moment);
}
