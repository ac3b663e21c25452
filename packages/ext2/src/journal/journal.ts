// What both journals have: the handles that calls take, and the hooks that both pagers use as their device.
//
// A transaction is the changes of some calls. It is *running* while calls join it, then *committing* while
// it is written to the log. A *checkpoint* writes committed blocks in place, and so frees the log.

import type { BlockDevice } from '@pagersim/sdhw';
import type { Mutex, Runtime, StateRow } from '@pagersim/sim';
import { ImageError } from '../format/errors.js';
import type { Layout } from '../format/layout.js';
import { SBLOCK_OFFS, SUPER, viewOf } from '../format/superblock.js';
import type { JournalDesign } from '../journal-design.js';
import { TailMoved } from './events.js';
import { Log } from './log.js';
import { scanLog } from './scan.js';

/**
 * Who takes a handle. A `call` holds no node's lock and no other handle, and may have to wait for a commit.
 * The others may hold both: Hurd takes an `inner` handle too, and no `extra` one.
 */
export type HandleKind = 'call' | 'inner' | 'extra';

/** A part in a transaction, which is not committed until each has stopped. */
export interface Handle {
  /** Whether a call that goes on for long should stop this handle, and start another. */
  readonly isDue: boolean;
  stop(): Promise<void>;
}

/** What a journal needs of the file system above it. */
export interface JournalHost {
  readonly rt: Runtime;
  readonly layout: Layout;
  readonly pageSize: number;
  readonly design: Required<JournalDesign>;
  /** The error that has stopped all changes, if one has. */
  readonly fault: Error | undefined;
  abort(error: Error): void;
  /** A transaction has begun, and is to be committed in a few seconds. */
  noteTransaction(): void;
  /** Has the pagers of files and directories write their dirty pages. */
  syncData(): Promise<void>;
  /** Copies nodes, counts and the list of orphans to the disk cache, and has that write all. */
  syncMetadata(): Promise<void>;
  /** `journal_sync_everything`. */
  syncEverything(): Promise<void>;
  /** A block of the disk cache, found by `bptr` with no reference. */
  copyOf(block: number): Promise<Uint8Array>;
}

/** A file or directory whose pages are written. */
export interface Owner {
  readonly ino: number;
  readonly isDirectory: boolean;
  readonly isMapped: boolean;
}

export abstract class Journal {
  /** The device, as the pagers are to see it. */
  readonly hooks: BlockDevice;
  protected readonly rt: Runtime;
  /** From the first change until the image is marked clean. Otherwise the hooks do nothing. */
  protected isActive = false;
  protected readonly blockSize: number;
  /** In blocks. */
  protected readonly logSize: number;
  private readonly sectorsPerBlock: number;
  /** Held while a part of a block is replaced. */
  private readonly partLock: Mutex;

  constructor(
    protected readonly host: JournalHost,
    protected readonly device: BlockDevice,
    protected readonly log: Log,
  ) {
    this.rt = host.rt;
    this.blockSize = host.layout.blockSize;
    this.logSize = log.end - log.first;
    const { sectorSize, sectorCount } = device;
    this.sectorsPerBlock = this.blockSize / sectorSize;
    this.partLock = this.rt.mutex('a part of a block');
    this.hooks = {
      sectorSize,
      sectorCount,
      read: (sector, into) => {
        if (!this.isActive) return device.read(sector, into);
        if (this.isInParts(sector, into)) return this.readParts(sector, into);
        return this.read(sector / this.sectorsPerBlock, into);
      },
      write: (sector, from) => {
        if (!this.isActive) return device.write(sector, from);
        if (this.isInParts(sector, from)) return this.writeParts(sector, from);
        return this.write(sector / this.sectorsPerBlock, from);
      },
      flush: () => device.flush(),
    };
    this.rt.picture?.table('Transactions', () => this.rows());
  }

  /** `diskfs_journal_start_transaction`. The call is to write `bytes` of data. */
  abstract start(kind: HandleKind, bytes?: number): Promise<Handle>;
  /** `journal_commit_running_transaction`. Call it with no handle. */
  abstract commit(): Promise<void>;
  /** The device now has the image marked as needing its journal. */
  abstract activate(): Promise<void>;
  /** Empties the log. All is committed and synced. */
  abstract deactivate(): Promise<void>;
  /** `journal_notify_block_changed`: a block of the disk cache is about to be poked. */
  abstract notePoke(block: number): Promise<void> | undefined;
  /** `journal_record_freed_blocks`. */
  abstract noteFreed(first: number, count: number): void;

  /** After a fault: empties the log of what is committed, and gives the superblock on the device this `state`. */
  async markAs(state: number): Promise<void> {
    await this.deactivate();
    await this.changeStateInPlace(() => state);
  }

  /** For a remount. Another program may have used the log, and its numbers must not come again. */
  async reload(layout: Layout): Promise<void> {
    const log = await Log.open(this.device, layout);
    const contents = log && (await scanLog(log));
    if (log?.end !== this.log.end || contents?.transactions !== 0)
      throw new ImageError('its journal has changed or needs replay, so it must be mounted anew');
    this.continueAt(log.sequence + Number(log.superblock.start !== 0));
  }

  noteAllocated(_first: number, _count: number): void {
    // Only a sealed commit treats new blocks apart, or plans its size.
  }

  /** Whether a write of so many bytes happens wholly or not at all. */
  logs(_bytes: number): boolean | undefined {
    return undefined;
  }

  /** A block of metadata will be changed by the time of the commit. */
  expect(_block: number): void {
    // As above.
  }

  /** So will these pages, which a file or directory has already. */
  expectPages(_owner: Owner, _first: number, _count: number): void {
    // As above.
  }

  /** The next write of these blocks is a page-out of `owner`. */
  noteOwner(_owner: Owner, _first: number, _count: number): void {
    // Hurd's hook does not know who writes.
  }

  /** The next transaction is to be `tid`. The log is empty. */
  protected abstract continueAt(tid: number): void;
  protected abstract read(first: number, into: Uint8Array): Promise<void>;
  protected abstract write(first: number, from: Uint8Array): Promise<void>;
  protected abstract rows(): Iterable<StateRow>;

  /** Our pagers move whole blocks, but a user's may move sectors. */
  private isInParts(sector: number, bytes: Uint8Array): boolean {
    return sector % this.sectorsPerBlock !== 0 || bytes.length % this.blockSize !== 0;
  }

  /** The whole blocks that a transfer touches, and where it begins in them. */
  private async blocksAround(
    sector: number,
    length: number,
  ): Promise<[first: number, blocks: Uint8Array, offset: number]> {
    const { blockSize, sectorsPerBlock } = this;
    const first = Math.floor(sector / sectorsPerBlock);
    const offset = (sector % sectorsPerBlock) * this.device.sectorSize;
    const blocks = new Uint8Array(Math.ceil((offset + length) / blockSize) * blockSize);
    await this.read(first, blocks);
    return [first, blocks, offset];
  }

  private async readParts(sector: number, into: Uint8Array): Promise<void> {
    const [, blocks, offset] = await this.blocksAround(sector, into.length);
    into.set(blocks.subarray(offset, offset + into.length));
  }

  private writeParts(sector: number, from: Uint8Array): Promise<void> {
    return this.partLock.runExclusive(async () => {
      const [first, blocks, offset] = await this.blocksAround(sector, from.length);
      blocks.set(from, offset);
      await this.write(first, blocks);
    });
  }

  protected readHome(first: number, into: Uint8Array): Promise<void> {
    return this.device.read(first * this.sectorsPerBlock, into);
  }

  protected writeHome(first: number, from: Uint8Array): Promise<void> {
    return this.device.write(first * this.sectorsPerBlock, from);
  }

  /** Gives the superblock's block as it was. */
  protected async changeStateInPlace(change: (state: number) => number): Promise<Uint8Array> {
    const old = new Uint8Array(this.blockSize);
    await this.readHome(this.superblockHome, old);
    const bytes = old.slice();
    const view = viewOf(bytes.subarray(SBLOCK_OFFS % this.blockSize));
    view.setUint16(SUPER.state, change(view.getUint16(SUPER.state, true)), true);
    await this.writeHome(this.superblockHome, bytes);
    await this.device.flush();
    return old;
  }

  protected get superblockHome(): number {
    return Math.floor(SBLOCK_OFFS / this.blockSize);
  }

  protected blockOf(bytes: Uint8Array, at: number): Uint8Array {
    return bytes.subarray(at * this.blockSize, (at + 1) * this.blockSize);
  }

  /** The place in the log that is `count` blocks after `index`. */
  protected after(index: number, count: number): number {
    const { first } = this.log;
    if (index - first + count > this.logSize) this.rt.mark('the log wraps');
    return first + ((index - first + count) % this.logSize);
  }

  /** Says where replay is to begin. With a `start` of 0 the log is empty. */
  protected moveTail(tid: number, start: number): Promise<void> {
    this.rt.emit(TailMoved, { tid, start });
    return this.log.writeSuperblock(tid, start);
  }
}
