// The journal as Hurd has it, faults and all. One mutex guards everything.
//
// * A poke adds its block to whichever transaction is running then. The last handle to stop copies those
//   blocks from the window. Directories and file data are not logged, and there are no revoke records.
// * A commit lets newcomers open the next transaction at once, and waits for the handles of its own.
// * A pager's write of a block that is not yet committed goes to the lifeboat, or makes that worker commit.
// * Nothing writes committed blocks in place but the pagers. The log lets go of a transaction once each
//   of its blocks has had some write, or after a sync of everything.

import type { BlockDevice } from '@pagersim/sdhw';
import {
  type Condition,
  copyBytes,
  isIoError,
  type Mutex,
  reportAccesses,
  runningTask,
  type StateRow,
} from '@pagersim/sim';
import type { Run } from '../runs.js';
import {
  BlockCopied,
  BlockJoined,
  CommitBegan,
  CommitFailed,
  Committed,
  LifeboatDropped,
  LifeboatTook,
  THE_JOURNAL,
  WentHome,
} from './events.js';
import { type Handle, type HandleKind, Journal, type JournalHost } from './journal.js';
import type { Log } from './log.js';

const LIFEBOAT_BLOCKS = 128;
const MAX_DEFERRED = 128;
/** What a commit wants free beyond its blocks and their descriptors. */
const COMMIT_MARGIN = 5;

const NO_HANDLE: Handle = { isDue: false, stop: async () => undefined };

/** `journal_buffer_t`: one block of one transaction. */
interface Logged {
  copy: Uint8Array | undefined;
  needsCopy: boolean;
  /** Some write of the block has reached its place. */
  isWritten: boolean;
  lifeboat: Uint8Array | undefined;
}

class Transaction {
  state: 'running' | 'locked' | 'committing' | 'committed' | 'in place' | 'dropped' = 'running';
  handles = 0;
  logStart = 0;
  readonly blocks = new Map<number, Logged>();
  readonly freed: Run[] = [];

  constructor(readonly tid: number) {
    reportAccesses(this, { except: ['tid'] });
  }

  get isInPlace(): boolean {
    return [...this.blocks.values()].every(({ isWritten }) => isWritten);
  }

  get inLifeboat(): number[] {
    return [...this.blocks].filter(([, it]) => it.lifeboat).map(([block]) => block);
  }
}

export class LateCopyJournal extends Journal {
  /** `j_state_lock`. */
  protected readonly lock: Mutex;
  private readonly handlesEnded: Condition;
  private readonly commitEnded: Condition;
  private running: Transaction | undefined = undefined;
  private committing: Transaction | undefined = undefined;
  /** Those that are committed, and not yet all in place. Oldest first. */
  private checkpoints: Transaction[] = [];
  /** All, for the trace page. */
  private readonly shown: Transaction[] = [];
  private sequence: number;
  /** Where the next block goes; and where replay begins, or 0. */
  private head: number;
  private tail = 0;
  private free: number;
  /** The pokes that each task has put off while it forced a checkpoint, and the tasks that are doing so. */
  private readonly deferred = new Map<unknown, number[]>();
  private readonly checkpointing = new Set<unknown>();

  constructor(
    host: JournalHost,
    device: BlockDevice,
    log: Log,
    private readonly lifeboatSize: number = LIFEBOAT_BLOCKS,
  ) {
    super(host, device, log);
    this.lock = this.rt.mutex('j_state_lock');
    this.handlesEnded = this.rt.condition('the last handle');
    this.commitEnded = this.rt.condition('the end of a commit');
    this.sequence = log.sequence;
    this.head = log.first;
    this.free = this.logSize - 1;
    reportAccesses(this);
  }

  // Calls and pokes join the running transaction.

  async start(kind: HandleKind): Promise<Handle> {
    if (kind === 'extra') return NO_HANDLE;
    const transaction = await this.locked(() => this.join());
    const { logSize } = this;
    return {
      get isDue(): boolean {
        return transaction.state !== 'running' || transaction.blocks.size > logSize / 4;
      },
      stop: async () => {
        await this.locked(() => this.leave(transaction));
        await this.drainDeferred();
        // Hurd wakes its commit thread for this.
        if (kind === 'call' && transaction.blocks.size > logSize / 4) await this.commit();
      },
    };
  }

  async notePoke(block: number): Promise<void> {
    if (!this.isActive) return;
    if (this.checkpointing.has(runningTask())) {
      const deferred = this.deferred.get(runningTask()) as number[];
      if (deferred.length < MAX_DEFERRED) deferred.push(block);
      return;
    }
    await this.locked(async () => {
      const transaction = await this.join();
      this.add(transaction, block);
      await this.leave(transaction);
    });
  }

  noteFreed(first: number, count: number): void {
    this.running?.freed.push([first, count]);
  }

  /** Needs the lock, and may let go of it meanwhile. Hurd's 288 blocks are for a log of 1,024; here they scale. */
  private async join(): Promise<Transaction> {
    if (this.free < this.logSize / 4 + Math.min(32, this.logSize / 32))
      await this.forceCheckpoint();
    if (this.running === undefined) {
      this.running = new Transaction(this.sequence++);
      if (this.rt.picture) this.shown.push(this.running);
      this.host.noteTransaction();
    }
    const { running } = this;
    running.handles++;
    for (const block of this.deferred.get(runningTask()) ?? []) this.add(running, block);
    this.deferred.delete(runningTask());
    return running;
  }

  /** Needs the lock. */
  private add({ tid, blocks }: Transaction, block: number): void {
    const old = blocks.get(block);
    if (old === undefined) this.rt.emit(BlockJoined, { tid, block });
    if (old?.lifeboat !== undefined) this.rt.emit(LifeboatDropped, { tid, block });
    const fresh = { needsCopy: true, isWritten: false, lifeboat: undefined };
    blocks.set(block, Object.assign(old ?? reportAccesses({ copy: undefined }), fresh));
  }

  /** `journal_stop_transaction_locked`. Needs the lock, and may let go of it meanwhile. */
  private async leave(transaction: Transaction): Promise<void> {
    for (transaction.handles--; transaction.handles === 0; transaction.handles--) {
      const wanted = [...transaction.blocks].filter(([, logged]) => {
        if (logged.needsCopy && logged.lifeboat)
          [logged.copy, logged.needsCopy] = [logged.lifeboat, false];
        return logged.needsCopy;
      });
      if (wanted.length === 0) return this.handlesEnded.broadcast();
      transaction.handles++;
      await this.whileCopying(async () => {
        for (const [block, logged] of wanted) {
          logged.copy = await this.host.copyOf(block);
          this.rt.emit(BlockCopied, { tid: transaction.tid, block });
          await this.rt.access(THE_JOURNAL);
          logged.needsCopy = false;
        }
      });
    }
  }

  /** A copy can fault, and the disk pager's workers take the lock. So it is made without that. */
  protected whileCopying(copy: () => Promise<void>): Promise<void> {
    return this.unlocked(copy);
  }

  private async drainDeferred(): Promise<void> {
    if (!this.deferred.get(runningTask())?.length || this.checkpointing.has(runningTask())) return;
    await this.locked(async () => this.leave(await this.join()));
  }

  // A transaction is committed.

  commit(): Promise<void> {
    return this.locked(async () => {
      if (this.running !== undefined && this.running.blocks.size > 0) await this.commitRunning();
      // Hurd does not wait for a commit that another thread has begun.
      while (this.host.design.fsyncCommits && this.committing !== undefined)
        await this.commitEnded.wait(this.lock);
    });
  }

  /** Needs the lock, and lets go of it meanwhile. */
  private async commitRunning(): Promise<void> {
    while (this.committing !== undefined) await this.commitEnded.wait(this.lock);
    const transaction = this.running;
    if (transaction === undefined) return;
    const { tid, blocks } = transaction;
    [this.committing, this.running, transaction.state] = [transaction, undefined, 'locked'];
    this.rt.emit(CommitBegan, { tid });
    while (transaction.handles > 0) await this.handlesEnded.wait(this.lock);
    transaction.state = 'committing';
    const needed = blocks.size + Math.floor(blocks.size / 32) + COMMIT_MARGIN;
    if (this.free < Math.max(needed, this.logSize / 8)) await this.forceCheckpoint();
    transaction.logStart = this.head;

    if (!(await this.unlocked(() => this.writeToLog(transaction)))) {
      [this.committing, transaction.state] = [undefined, 'dropped'];
      return this.commitEnded.broadcast();
    }
    const wasEmpty = this.tail === 0;
    if (wasEmpty) await this.recordTail(tid, transaction.logStart);
    [this.committing, transaction.state] = [undefined, 'committed'];
    this.checkpoints.push(transaction);
    this.commitEnded.broadcast();
    if (wasEmpty) await this.unlocked(() => this.flush());
    let hasMoved = false;
    for (const run of transaction.freed) hasMoved = (await this.noteWritten(...run)) || hasMoved;
    if (hasMoved) await this.unlocked(() => this.flush());
    await this.unlocked(() => this.drainDeferred());
  }

  /** Then it writes the lifeboat's blocks in place. False if the log could not be written. */
  private async writeToLog(transaction: Transaction): Promise<boolean> {
    const { log, rt } = this;
    const { tid, blocks } = transaction;
    const copies = new Map([...blocks].map(([block, { copy }]) => [block, copy as Uint8Array]));
    const { body, commit } = log.encode(tid, copies, []);
    try {
      for (const bytes of body) await log.write(this.takeLogBlock(), [bytes]);
      await this.flush();
      await log.write(this.takeLogBlock(), [commit]);
    } catch (error) {
      if (!isIoError(error)) throw error;
      rt.emit(CommitFailed, { tid });
      if (this.host.design.reportLogErrors) this.host.abort(error);
      return false;
    }
    await this.flush();
    rt.emit(Committed, { tid, blocks: [...blocks.keys()] });
    for (const [block, logged] of blocks) {
      const bytes = await this.locked(async () => logged.lifeboat);
      if (bytes === undefined) continue;
      rt.emit(WentHome, { tid, block, why: 'from the lifeboat' });
      const isWritten = await this.succeeds(this.writeHome(block, bytes));
      await this.locked(async () => {
        if (logged.lifeboat === bytes) logged.lifeboat = undefined;
        logged.isWritten ||= isWritten;
      });
    }
    return true;
  }

  private takeLogBlock(): number {
    const index = this.head;
    if (index + 1 === this.log.end) this.rt.mark('the log wraps');
    this.head = this.after(index, 1);
    this.free--;
    return index;
  }

  // Both pagers read and write.

  /** `journal_store_read`. */
  protected async read(first: number, into: Uint8Array): Promise<void> {
    await this.readHome(first, into);
    await this.locked(async () => {
      for (let at = 0; at < into.length / this.blockSize; at++) {
        const logged =
          this.running?.blocks.get(first + at) ?? this.committing?.blocks.get(first + at);
        if (logged?.lifeboat !== undefined) into.set(logged.lifeboat, at * this.blockSize);
      }
    });
  }

  /** `journal_store_write`. */
  protected async write(first: number, from: Uint8Array): Promise<void> {
    let hasMoved = false;
    await this.locked(async () => {
      for (let at = 0; at < from.length / this.blockSize; at++) {
        const bytes = this.blockOf(from, at);
        if (await this.intercept(first + at, bytes)) continue;
        await this.unlocked(() => this.writeHome(first + at, bytes));
        hasMoved = await this.noteWritten(first + at, 1);
      }
    });
    if (hasMoved) await this.flush();
  }

  /** True if the lifeboat has taken the block. Needs the lock, and may let go of it meanwhile. */
  private async intercept(block: number, bytes: Uint8Array): Promise<boolean> {
    const { running, committing, rt } = this;
    const holders = [running, committing].filter((it) => it?.blocks.has(block)) as Transaction[];
    const [holder] = holders;
    if (holder === undefined) return false;
    if (committing === undefined && holder.handles === 0) {
      await this.commitRunning();
      return false;
    }
    const taken = (running?.inLifeboat.length ?? 0) + (committing?.inLifeboat.length ?? 0);
    if (taken + holders.length > this.lifeboatSize) {
      rt.mark('the lifeboat is full');
      if (!this.host.design.growingLifeboat) {
        rt.emit(WentHome, { tid: holder.tid, block, why: 'since the lifeboat is full' });
        return false;
      }
    }
    for (const { tid, blocks } of holders) {
      (blocks.get(block) as Logged).lifeboat = copyBytes(bytes);
      rt.emit(LifeboatTook, { tid, block });
    }
    return true;
  }

  // The log is emptied.

  /** True if the log's tail has moved. Needs the lock. */
  private async noteWritten(first: number, count: number): Promise<boolean> {
    for (const transaction of [this.running, this.committing, ...this.checkpoints])
      for (const [block, logged] of transaction?.blocks ?? [])
        if (block >= first && block < first + count) logged.isWritten = true;
    const left = this.checkpoints.findIndex(({ isInPlace }) => !isInPlace);
    const done = left < 0 ? this.checkpoints.length : left;
    if (done === 0) return false;
    if (this.host.design.flushBeforeTail) await this.flush();
    await this.letGoOf(done, (oldest) => oldest?.tid ?? this.sequence);
    return true;
  }

  /** Takes the oldest committed transactions off the log. A running one's `logStart` is 0, which says that the log is empty. */
  private letGoOf(count: number, tidOf: (oldest?: Transaction) => number): Promise<void> {
    for (const transaction of this.checkpoints.splice(0, count)) transaction.state = 'in place';
    const oldest = this.checkpoints[0] ?? this.committing ?? this.running;
    const tail = oldest?.logStart ?? 0;
    this.free = this.logSize - (tail === 0 ? 0 : (this.head - tail + this.logSize) % this.logSize);
    return this.recordTail(tidOf(oldest), tail);
  }

  private async recordTail(tid: number, tail: number): Promise<void> {
    this.tail = tail;
    await this.succeeds(this.moveTail(tid, tail));
  }

  /** It syncs everything under whatever locks its caller holds. Needs the lock, and lets go of it meanwhile. */
  private async forceCheckpoint(): Promise<void> {
    const task = runningTask();
    this.rt.mark('a checkpoint');
    this.checkpointing.add(task);
    this.deferred.set(task, []);
    try {
      await this.unlocked(() => this.host.syncEverything());
    } finally {
      this.checkpointing.delete(task);
    }
    await this.letGoOf(this.checkpoints.length, () => this.sequence);
    await this.unlocked(() => this.flush());
  }

  async activate(): Promise<void> {
    this.isActive = true;
  }

  /** `journal_quiesce_checkpoints`. */
  async deactivate(): Promise<void> {
    await this.locked(async () => {
      while (this.committing !== undefined) await this.commitEnded.wait(this.lock);
      await this.letGoOf(this.checkpoints.length, () => this.sequence);
      this.isActive = false;
    });
    await this.flush();
  }

  protected continueAt(tid: number): void {
    this.sequence = tid;
  }

  protected rows(): StateRow[] {
    return this.shown.map(({ tid, state, handles, blocks, inLifeboat, logStart }) => ({
      name: `transaction ${tid}`,
      cells: {
        state,
        handles,
        blocks: [...blocks.keys()].join(' '),
        lifeboat: inLifeboat.join(' '),
        'log start': logStart || '',
      },
    }));
  }

  private async flush(): Promise<void> {
    await this.succeeds(this.device.flush());
  }

  /** Hurd prints a warning for an error here, and goes on. */
  private async succeeds(request: Promise<void>): Promise<boolean> {
    try {
      await request;
      return true;
    } catch (error) {
      if (!isIoError(error)) throw error;
      return false;
    }
  }

  private async locked<T>(section: () => Promise<T>): Promise<T> {
    await this.lock.acquire();
    try {
      return await section();
    } finally {
      this.lock.release();
    }
  }

  private async unlocked<T>(section: () => Promise<T>): Promise<T> {
    this.lock.release();
    try {
      return await section();
    } finally {
      await this.lock.acquire();
    }
  }
}
