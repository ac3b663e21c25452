// The journal of `safe`. It has Hurd's handles, transactions, lifeboat and hooks, but these rules:
//
// * No block that a committed state uses is written in place before its commit. The write hook puts it in
//   the running transaction's lifeboat, and the read hook finds it there.
// * A block that the running transaction has allocated is *new*. No committed state leads to it, so it is
//   written in place at once, and the flush before the commit block covers it.
// * A commit bars new calls, waits for the others, and syncs both pagers. The lifeboat is then the transaction.
// * Committed blocks stay in memory. When the log is short of room, a checkpoint writes them all in place.

import type { BlockDevice } from '@pagersim/sdhw';
import {
  type Condition,
  copyBytes,
  isIoError,
  type Mutex,
  reportAccesses,
  type StateRow,
} from '@pagersim/sim';
import { VALID_FS } from '../format/superblock.js';
import { runsOf } from '../runs.js';
import { BlockSet } from './block-set.js';
import { CommitBegan, CommitFailed, Committed, LifeboatTook, WentHome } from './events.js';
import { type Handle, type HandleKind, Journal, type JournalHost, type Owner } from './journal.js';
import type { Log } from './log.js';

/** The most metadata that one call changes: inodes, bitmaps, counts, indirect blocks and attributes. */
const BLOCKS_A_CALL = 12;
/** Those of two directories, or the two ends of a write. */
const PAGES_A_CALL = 2;
/** Bounds the memory of a transaction, and that of the committed ones together. */
const MAX_KEPT_BYTES = 32 * 2 ** 20;

class Transaction {
  readonly lifeboat = new Map<number, Uint8Array>();
  readonly allocated = new BlockSet();
  /** Those that a committed state uses. */
  readonly freed = new BlockSet();
  /** What the lifeboat had of those. No log needs it, but a device gives back what was last written. */
  readonly dead = new Map<number, Uint8Array>();
  /** What the lifeboat will hold at the commit: blocks by number, and pages by inode and number. */
  readonly expectedBlocks = new Set<number>();
  readonly expectedPages = new Set<string>();
  /** The files that have had a write too large for the log. */
  readonly unlogged = new Set<number>();

  constructor(readonly tid: number) {
    reportAccesses(this, { except: ['tid'] });
  }

  get(block: number): Uint8Array | undefined {
    return this.lifeboat.get(block) ?? this.dead.get(block);
  }
}

/** What a commit waits for. From `calls` on no call starts, and in `metadata` no handle at all. */
type Phase = 'open' | 'calls' | 'data' | 'metadata';

export class SealedJournal extends Journal {
  private running: Transaction;
  private committing: Transaction | undefined = undefined;
  /** The newest committed bytes of each block that is not yet in place. */
  private readonly committed = new Map<number, Uint8Array>();
  /** The transactions in the log, for the trace page. */
  private readonly past: StateRow[] = [];
  private phase: Phase = 'open';
  private readonly handles: Record<HandleKind, number> = reportAccesses({
    call: 0,
    inner: 0,
    extra: 0,
  });
  /** What the calls under way may yet add. */
  private reserved = 0;
  /** The blocks whose next write may pass the log by. */
  private readonly unlogged = new Set<number>();
  /** Where the next transaction goes, and how much of the log lies before it. */
  private head: number;
  private used = 0;
  /** The most blocks in a transaction. */
  private readonly capacity: number;
  private readonly lifeboatSize: number;
  private readonly blocksPerPage: number;
  /** Held through a commit or a checkpoint. */
  private readonly commitLock: Mutex;
  private readonly changed: Condition;

  constructor(host: JournalHost, device: BlockDevice, log: Log, lifeboat: number | undefined) {
    super(host, device, log);
    this.running = new Transaction(log.sequence);
    this.head = log.first;
    let capacity = Math.min(this.logSize, MAX_KEPT_BYTES / this.blockSize);
    while (capacity > 1 && log.lengthOf(capacity, 1) >= this.logSize) capacity--;
    this.capacity = capacity;
    this.lifeboatSize = lifeboat ?? Math.ceil(this.logSize / 4);
    this.blocksPerPage = host.pageSize / this.blockSize;
    this.commitLock = this.rt.mutex('the commit');
    this.changed = this.rt.condition('a change of the transaction');
    reportAccesses(this);
  }

  // Calls join the running transaction.

  async start(kind: HandleKind, bytes = 0): Promise<Handle> {
    const data = Math.min(Math.ceil(bytes / this.blockSize), Math.floor(this.capacity / 2));
    const credits = kind === 'call' ? BLOCKS_A_CALL + PAGES_A_CALL * this.blocksPerPage + data : 0;
    for (;;) {
      if (kind === 'call' ? this.phase !== 'open' : this.phase === 'metadata') {
        await this.changed.wait();
      } else if (kind !== 'call' || this.hasRoomFor(credits)) {
        break;
      } else if (this.isActive) {
        await this.commit();
      } else {
        // There is nothing to commit yet, so only the end of a call can make room.
        await this.changed.wait();
      }
    }
    this.handles[kind]++;
    this.reserved += credits;
    if (kind !== 'extra') this.host.noteTransaction();
    const isDue = (): boolean => this.phase !== 'open' || !this.hasRoomFor(0, credits);
    return {
      get isDue(): boolean {
        return isDue();
      },
      stop: async () => {
        this.handles[kind]--;
        this.reserved -= credits;
        if (this.phase !== 'open' || !this.isActive) this.changed.broadcast();
      },
    };
  }

  /** A call that is alone in an empty transaction goes on in any case. `own` is what the asker has reserved. */
  private hasRoomFor(credits: number, own = 0): boolean {
    if (this.host.fault !== undefined) return true;
    const { expectedBlocks, expectedPages, freed, lifeboat } = this.running;
    // Each block that is freed may be used again, and would then be logged.
    const mayBeReused = freed.size + (this.committing?.freed.size ?? 0);
    const size = expectedBlocks.size + expectedPages.size * this.blocksPerPage + mayBeReused;
    if (size + lifeboat.size + this.reserved - own === 0) return true;
    return size + this.reserved + credits <= this.capacity && lifeboat.size < this.lifeboatSize;
  }

  override logs(bytes: number): boolean {
    return bytes / this.blockSize <= this.capacity / 2;
  }

  notePoke(block: number): undefined {
    this.expect(block);
  }

  override expect(block: number): void {
    const { running } = this;
    if (this.isActive && !running.allocated.has(block)) running.expectedBlocks.add(block);
  }

  override expectPages(owner: Owner, first: number, count: number): void {
    if (!this.isActive || !this.logsDataOf(owner)) return;
    const { running } = this;
    if ((count - PAGES_A_CALL) * this.blocksPerPage > this.capacity / 2)
      running.unlogged.add(owner.ino);
    else for (let at = 0; at < count; at++) running.expectedPages.add(`${owner.ino} ${first + at}`);
  }

  override noteAllocated(first: number, count: number): void {
    const { running } = this;
    for (let block = first; block < first + count; block++) {
      if (this.isFreedOnlyInMemory(block) && this.host.design.logReusedBlocks) continue;
      running.allocated.add(block);
    }
  }

  noteFreed(first: number, count: number): void {
    const { running } = this;
    for (let block = first; block < first + count; block++) {
      const bytes = running.lifeboat.get(block);
      if (bytes !== undefined) running.dead.set(block, bytes);
      running.lifeboat.delete(block);
      if (!running.allocated.delete(block)) running.freed.add(block);
    }
  }

  private isFreedOnlyInMemory(block: number): boolean {
    return this.running.freed.has(block) || this.committing?.freed.has(block) === true;
  }

  // Both pagers read and write.

  /** A mapping can dirty any number of pages with no handle, so its file's data cannot be logged. */
  private logsDataOf({ ino, isDirectory, isMapped }: Owner): boolean {
    const { logDirectories, logOverwrites } = this.host.design;
    if (isDirectory) return logDirectories;
    return logOverwrites && !isMapped && !this.running.unlogged.has(ino);
  }

  override noteOwner(owner: Owner, first: number, count: number): void {
    if (!this.isActive || this.logsDataOf(owner)) return;
    for (let block = first; block < first + count; block++) this.unlogged.add(block);
  }

  /** The newest bytes of `block`, if the device may have older ones. */
  private kept(block: number): Uint8Array | undefined {
    if (this.running.allocated.has(block)) return undefined;
    return this.running.get(block) ?? this.committing?.get(block) ?? this.committed.get(block);
  }

  /** It looks before it reads, since a checkpoint may end in between. */
  protected async read(first: number, into: Uint8Array): Promise<void> {
    const count = into.length / this.blockSize;
    const kept = Array.from({ length: count }, (_, at) => this.kept(first + at));
    if (kept.includes(undefined)) await this.readHome(first, into);
    for (const [at, bytes] of kept.entries()) if (bytes) into.set(bytes, at * this.blockSize);
  }

  protected async write(first: number, from: Uint8Array): Promise<void> {
    const home: number[] = [];
    for (let at = 0; at < from.length / this.blockSize; at++)
      if (!this.takeIntoLifeboat(first + at, from, at)) home.push(at);
    for (const [at, count] of runsOf(home)) {
      const bytes = from.subarray(at * this.blockSize, (at + count) * this.blockSize);
      await this.writeHome(first + at, bytes);
    }
  }

  private takeIntoLifeboat(block: number, from: Uint8Array, at: number): boolean {
    const { running, rt } = this;
    const mayPass = this.unlogged.size > 0 && this.unlogged.delete(block);
    if (running.allocated.has(block)) return false;
    // Replay or a checkpoint would put an older copy over it, or a crash give it back to its last owner.
    const isBound = this.kept(block) !== undefined || this.isFreedOnlyInMemory(block);
    if (mayPass && !isBound) return false;
    const { tid, lifeboat } = running;
    if (lifeboat.size >= this.lifeboatSize && !lifeboat.has(block)) {
      rt.mark('the lifeboat is full');
      if (!this.host.design.growingLifeboat && !isBound && this.phase === 'open') {
        rt.emit(WentHome, { tid, block, why: 'since the lifeboat is full' });
        return false;
      }
    }
    lifeboat.set(block, copyBytes(this.blockOf(from, at)));
    rt.emit(LifeboatTook, { tid, block });
    return true;
  }

  // A transaction is committed.

  /** When it ends, every call that had ended before it is on the device. */
  commit(): Promise<void> {
    const { host } = this;
    return this.commitLock.runExclusive(async () => {
      if (host.fault !== undefined) throw host.fault;
      if (!this.isActive) return;
      try {
        await this.writeTransaction(await this.seal());
      } catch (error) {
        this.giveUp(error);
      }
    });
  }

  /** Nobody knows now what the log holds, so nothing may be added to it. */
  private giveUp(error: unknown): never {
    if (isIoError(error)) this.host.abort(error);
    throw error;
  }

  /** Ends the running transaction at a moment when no call is half done. */
  private async seal(): Promise<Transaction> {
    const { host, handles, running } = this;
    this.rt.emit(CommitBegan, { tid: running.tid });
    try {
      this.phase = 'calls';
      while (handles.call > 0) await this.changed.wait();
      this.phase = 'data';
      await host.syncData();
      while (handles.inner + handles.extra > 0) await this.changed.wait();
      this.phase = 'metadata';
      if (host.fault === undefined) await host.syncMetadata();
      if (host.fault !== undefined) throw host.fault;
      // Replay stops at a gap in the numbers, so one that is empty leaves its own to the next.
      this.running = new Transaction(running.tid + Number(running.lifeboat.size > 0));
      this.committing = running;
      return running;
    } finally {
      this.phase = 'open';
      this.changed.broadcast();
    }
  }

  private async writeTransaction(transaction: Transaction): Promise<void> {
    const { committed, log, device } = this;
    const { tid, lifeboat, freed } = transaction;
    const isDead = (block: number): boolean => freed.has(block) && !lifeboat.has(block);
    const dead = (): number[] => (freed.size > 0 ? [...committed.keys()].filter(isDead) : []);
    const isShort = this.used + log.lengthOf(lifeboat.size, dead().length) >= this.logSize;
    if (isShort || committed.size * this.blockSize > MAX_KEPT_BYTES) await this.checkpoint(tid);
    const revoked = dead();
    try {
      if (lifeboat.size === 0) await device.flush();
      else if (log.lengthOf(lifeboat.size, 0) >= this.logSize) await this.bypassLog(transaction);
      else await this.writeToLog(transaction, this.host.design.revokeRecords ? revoked : []);
    } catch (error) {
      this.rt.emit(CommitFailed, { tid });
      if (!isIoError(error) || this.host.design.reportLogErrors) throw error;
    }
    for (const block of new Set([...revoked, ...transaction.dead.keys()].filter(isDead))) {
      const bytes = transaction.get(block) ?? (committed.get(block) as Uint8Array);
      if (!this.running.allocated.has(block)) await this.writeHome(block, bytes);
      committed.delete(block);
    }
    for (const [block, bytes] of lifeboat) committed.set(block, bytes);
    this.committing = undefined;
  }

  private async writeToLog(transaction: Transaction, revoked: readonly number[]): Promise<void> {
    const { log, device, rt, head } = this;
    const { tid, lifeboat } = transaction;
    if (revoked.length > 0) rt.mark('a revoke record');
    const { body, commit } = log.encode(tid, lifeboat, revoked);
    this.head = this.after(head, body.length + 1);
    this.used += body.length + 1;
    await log.write(head, body);
    await device.flush();
    await log.write(this.after(head, body.length), [commit]);
    await device.flush();
    rt.emit(Committed, { tid, blocks: [...lifeboat.keys()] });
    if (rt.picture) this.past.push(this.rowOf(transaction, 'committed', head));
  }

  /** A call was larger than the log. Its blocks go in place, and meanwhile the image is marked as needing a check. */
  private async bypassLog({ tid, lifeboat }: Transaction): Promise<void> {
    const { device } = this;
    this.rt.mark('a transaction is larger than the log');
    const home = this.superblockHome;
    const old = await this.changeStateInPlace((state) => state & ~VALID_FS);
    for (const [block, bytes] of lifeboat) if (block !== home) await this.writeHome(block, bytes);
    await this.moveTail(tid + 1, this.head);
    await device.flush();
    await this.writeHome(home, lifeboat.get(home) ?? old);
    await device.flush();
  }

  // The log is emptied.

  /** The log's next transaction is to be `tid`, at `start`. */
  private async checkpoint(tid: number, start: number = this.head): Promise<void> {
    const { committed, device } = this;
    this.rt.mark('a checkpoint');
    for (const [first, count] of runsOf([...committed.keys()].sort((a, b) => a - b))) {
      const blocks = Array.from({ length: count }, (_, at) => committed.get(first + at));
      await this.writeHome(first, Buffer.concat(blocks as Uint8Array[]));
    }
    if (this.host.design.flushBeforeTail) await device.flush();
    await this.moveTail(tid, start);
    await device.flush();
    committed.clear();
    this.used = 0;
    for (const [at, row] of this.past.entries())
      this.past[at] = { ...row, cells: { ...row.cells, state: 'in place' } };
  }

  async activate(): Promise<void> {
    await this.moveTail(this.running.tid, this.head);
    this.isActive = true;
    this.changed.broadcast();
  }

  /** After a fault, what is not committed is dropped. */
  async deactivate(): Promise<void> {
    // Hurd's sync goes on after its commit.
    if (this.running.lifeboat.size > 0 && this.host.fault === undefined) await this.commit();
    await this.commitLock.runExclusive(async () => {
      const { tid } = this.running;
      try {
        await this.checkpoint(tid, 0);
      } catch (error) {
        this.giveUp(error);
      }
      if (this.host.fault !== undefined) return;
      this.isActive = false;
      this.continueAt(tid);
    });
  }

  protected continueAt(tid: number): void {
    this.running = new Transaction(tid);
  }

  protected rows(): StateRow[] {
    const { running, committing, phase } = this;
    return [
      ...this.past,
      ...(committing &&
      committing.lifeboat.size > 0 &&
      this.past.at(-1)?.name !== `transaction ${committing.tid}`
        ? [this.rowOf(committing, 'committing')]
        : []),
      this.rowOf(running, phase === 'open' ? 'running' : `locked, for its ${phase}`),
    ];
  }

  private rowOf(transaction: Transaction, state: string, start?: number): StateRow {
    const { call, inner, extra } = this.handles;
    const blocks = [...transaction.lifeboat.keys()].join(' ');
    const handles = transaction === this.running ? call + inner + extra : 0;
    return {
      name: `transaction ${transaction.tid}`,
      cells: { state, handles, lifeboat: blocks, 'log start': start ?? '' },
    };
  }
}
