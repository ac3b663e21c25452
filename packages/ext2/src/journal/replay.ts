import {
  type BlockDevice,
  OverlayDevice,
  readBytes,
  requireDevice,
  writeBytes,
} from '@pagersim/sdhw';
import { DamageError, ImageError, JournalFeatureError, requireSound } from '../format/errors.js';
import { COMPAT_HAS_JOURNAL, INCOMPAT_RECOVER } from '../format/features.js';
import { Layout } from '../format/layout.js';
import {
  ERROR_FS,
  renewChecksum,
  SBLOCK_OFFS,
  SBLOCK_SIZE,
  SUPER,
  viewOf,
} from '../format/superblock.js';
import { runsOf } from '../runs.js';
import { Log } from './log.js';
import { type LogContents, scanLog } from './scan.js';

const MAX_WRITE_BYTES = 2 ** 20;

/** What `replayJournal` did. */
export interface ReplayReport {
  /** How many were committed. */
  readonly transactions: number;
  /** How many blocks it put in place. One that is in several transactions counts once. */
  readonly blocks: number;
}

async function changeSuperblock(
  device: BlockDevice,
  change: (view: DataView) => void,
): Promise<void> {
  const bytes = await readBytes(device, SBLOCK_OFFS, SBLOCK_SIZE);
  change(viewOf(bytes));
  await writeBytes(device, SBLOCK_OFFS, renewChecksum(bytes));
}

function setNeedsRecovery(view: DataView, isSet: boolean): void {
  const others = view.getUint32(SUPER.featureIncompat, true) & ~INCOMPAT_RECOVER;
  view.setUint32(SUPER.featureIncompat, others | (isSet ? INCOMPAT_RECOVER : 0), true);
}

async function writeBlocks(device: BlockDevice, log: Log, { blocks }: LogContents): Promise<void> {
  const { blockSize } = log.superblock;
  const most = MAX_WRITE_BYTES / blockSize;
  for (const [first, count] of runsOf([...blocks.keys()].sort((a, b) => a - b)))
    for (let done = 0; done < count; done += most) {
      const piece = Array.from(
        { length: Math.min(most, count - done) },
        (_, at) => blocks.get(first + done + at) as Uint8Array,
      );
      await writeBytes(device, (first + done) * blockSize, Buffer.concat(piece));
    }
}

/** Clears `needs_recovery`. An error that the journal has on record passes to the file system. */
function markRecovered(device: BlockDevice, log: Log): Promise<void> {
  return changeSuperblock(device, (view) => {
    setNeedsRecovery(view, false);
    if (log.superblock.wasAborted)
      view.setUint16(SUPER.state, view.getUint16(SUPER.state, true) | ERROR_FS, true);
  });
}

/** A replay that has been checked, and tried in memory. The image is as it was. */
export class Recovery {
  private constructor(
    private readonly device: BlockDevice,
    readonly log: Log,
    private readonly contents: LogContents,
    /** The image as it will be, but for its journal. */
    readonly overlay: BlockDevice,
    /** Of `overlay`. */
    readonly layout: Layout,
  ) {}

  /** Undefined if the image needs none. Throws an `ImageError`. */
  static async plan(
    device: BlockDevice,
    layout: Layout,
    log: Log | undefined,
  ): Promise<Recovery | undefined> {
    const { featureCompat, featureIncompat, blocksCount, blockSize } = layout.superblock;
    const isFlagged = (featureIncompat & INCOMPAT_RECOVER) !== 0;
    if (!isFlagged && !log?.superblock.start) return undefined;
    if (log === undefined)
      throw featureCompat & COMPAT_HAS_JOURNAL
        ? new JournalFeatureError(
            'it has needs_recovery and an external journal, which e2fsck can replay',
          )
        : new DamageError('it has needs_recovery, but no journal');

    const contents = await scanLog(log);
    const requireBelow = (limit: number): void =>
      requireSound(
        contents.highest < limit,
        `its journal names block ${contents.highest}, but there are only ${blocksCount}`,
      );
    // The log may make the file system larger, so at first only the device is a limit.
    requireBelow(Math.floor((device.sectorCount * device.sectorSize) / blockSize));
    for (const block of contents.blocks.keys())
      requireSound(!log.occupies(block), `its journal would overwrite its own block ${block}`);
    const overlay = new OverlayDevice(device);
    await writeBlocks(overlay, log, contents);
    const replayed = await layoutAfter(overlay, log, contents);
    requireBelow(replayed.superblock.blocksCount);
    return new Recovery(device, log, contents, overlay, replayed);
  }

  get report(): ReplayReport {
    return { transactions: this.contents.transactions, blocks: this.contents.blocks.size };
  }

  get replacesSuperblock(): boolean {
    return this.contents.blocks.has(this.layout.boffsBlock(SBLOCK_OFFS));
  }

  /** Each step is on the device before the next begins, and can be made again, so power may be lost at any point. */
  async apply(): Promise<void> {
    const { device, log, contents } = this;
    await writeBlocks(device, log, contents);
    await device.flush();
    // One tid is skipped, since blocks of a torn transaction may carry it.
    await log.writeSuperblock((contents.nextTid + 1) >>> 0, 0);
    await device.flush();
    await markRecovered(device, log);
    await device.flush();
  }
}

/** Ends the replay on `overlay`, and checks that what it leaves can be mounted. */
async function layoutAfter(
  overlay: BlockDevice,
  log: Log,
  { blocks }: LogContents,
): Promise<Layout> {
  try {
    // A superblock from the log must be sound before it gets a new checksum.
    if (blocks.has(Math.floor(SBLOCK_OFFS / log.superblock.blockSize))) await Layout.read(overlay);
    await markRecovered(overlay, log);
    const layout = await Layout.read(overlay);
    await Log.open(overlay, layout);
    return layout;
  } catch (error) {
    if (error instanceof DamageError)
      throw new DamageError(`once its journal is replayed, ${error.damage}`);
    if (error instanceof ImageError)
      throw new ImageError(`once its journal is replayed: ${error.message}`);
    throw error;
  }
}

/**
 * ext4's superblock has its checksum in its second sector, so a write of it can be torn. That is no damage if the
 * log has a copy of it, or if all that is amiss is the flag that a replay clears last.
 */
async function recoveryOfTornSuperblock(device: BlockDevice): Promise<Recovery | undefined> {
  const stored = Buffer.from(await readBytes(device, SBLOCK_OFFS, SBLOCK_SIZE));
  const isOnlyTheFlag = [false, true].some((isSet) => {
    const bytes = Buffer.from(stored);
    setNeedsRecovery(viewOf(bytes), isSet);
    return bytes.equals(renewChecksum(Buffer.from(bytes)));
  });
  const mended = new OverlayDevice(device);
  await changeSuperblock(mended, (view) => setNeedsRecovery(view, true));
  try {
    const layout = await Layout.read(mended);
    if (layout.superblock.checksumSeed === undefined) return undefined;
    const recovery = await Recovery.plan(device, layout, await Log.open(device, layout));
    return isOnlyTheFlag || recovery?.replacesSuperblock ? recovery : undefined;
  } catch (error) {
    if (error instanceof ImageError) return undefined;
    throw error;
  }
}

/** An image before anything is written to it. */
export interface Examination {
  /** As it will be after any recovery. */
  readonly layout: Layout;
  readonly recovery: Recovery | undefined;
}

/**
 * Reads an image's layout and its journal. Throws an `ImageError`. For a caller that `onlyReads`, a journal that
 * cannot be opened is passed over, unless the image says that it needs it.
 */
export async function examine(
  device: BlockDevice,
  onlyReads: (layout: Layout) => boolean,
): Promise<Examination> {
  let layout: Layout;
  try {
    layout = await Layout.read(device);
  } catch (error) {
    const recovery =
      error instanceof DamageError ? await recoveryOfTornSuperblock(device) : undefined;
    if (recovery === undefined) throw error;
    return { layout: recovery.layout, recovery };
  }
  const { featureCompat, featureIncompat } = layout.superblock;
  const isFlagged = (featureIncompat & INCOMPAT_RECOVER) !== 0;
  if (!isFlagged && !(featureCompat & COMPAT_HAS_JOURNAL)) return { layout, recovery: undefined };
  const log = await Log.open(device, layout).catch((error: unknown) => {
    if (error instanceof ImageError && !isFlagged && onlyReads(layout)) return undefined;
    throw error;
  });
  const recovery = await Recovery.plan(device, layout, log);
  return { layout: recovery?.layout ?? layout, recovery };
}

/**
 * Puts the committed transactions of an ext3 or ext4 image's journal in place, and empties it. It writes nothing to an
 * image that needs no replay, nor before it has checked the whole log. Throws an `ImageError`, or `EBUSY`.
 */
export async function replayJournal(device: BlockDevice): Promise<ReplayReport> {
  const unlock = requireDevice(device).lockForWriting?.(0);
  try {
    const { recovery } = await examine(device, () => false);
    await recovery?.apply();
    return recovery?.report ?? { transactions: 0, blocks: 0 };
  } finally {
    unlock?.();
  }
}
