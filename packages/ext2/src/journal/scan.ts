// Reads a log from its start up to the last commit block, and checks it. Nothing is written here.

import { DamageError, JournalFeatureError } from '../format/errors.js';
import { BLOCK_TYPE, headerOf, JOURNAL_MAGIC } from '../format/journal-superblock.js';
import { viewOf } from '../format/superblock.js';
import type { Log } from './log.js';
import { withFirstWord } from './records.js';

const FAST_COMMIT_HEAD = { tag: 9, tid: 8 } as const;

/** What the committed transactions of a log come to. */
export interface LogContents {
  readonly transactions: number;
  /** The last copy of each block, unless it was revoked then or later. */
  readonly blocks: ReadonlyMap<number, Uint8Array>;
  /** The highest block that any of them names, or -1. */
  readonly highest: number;
  /** Of the first transaction that is not committed. Parts of it may be in the log. */
  readonly nextTid: number;
}

/** What has been read of one transaction. Damage in it counts only if it proves to be committed. */
interface Pending {
  readonly copies: [block: number, bytes: Uint8Array][];
  /** The descriptors and their copies, as the log has them. */
  readonly described: Uint8Array[];
  readonly revokeBlocks: [name: string, bytes: Uint8Array][];
  damage?: string;
  commit?: Uint8Array;
}

class Scan implements LogContents {
  transactions = 0;
  readonly blocks = new Map<number, Uint8Array>();
  highest = -1;
  nextTid: number;
  private index: number;
  /** How many blocks of the ring have not been read. */
  private left: number;
  private lastCommitTime = 0n;

  constructor(private readonly log: Log) {
    this.nextTid = log.sequence;
    this.index = log.superblock.start;
    this.left = this.index === 0 ? 0 : log.end - log.first;
  }

  async run(): Promise<void> {
    const { records, superblock } = this.log;
    for (;;) {
      const pending = await this.readTransaction();
      const { commit, damage } = pending;
      if (commit === undefined) return;
      if (damage === undefined) {
        this.accept(pending);
        this.lastCommitTime = records.commitTime(commit);
        continue;
      }
      // A log that was never zeroed may go on with blocks of an earlier file system.
      const time = records.commitTime(commit);
      if (time > 0n && time < this.lastCommitTime) return;
      const isTorn =
        superblock.commitsEarly && (await this.findCommit((this.nextTid + 1) >>> 0)) === undefined;
      if (isTorn) return;
      throw new DamageError(damage);
    }
  }

  private async readTransaction(): Promise<Pending> {
    const { records } = this.log;
    const pending: Pending = { copies: [], described: [], revokeBlocks: [] };
    while (this.left > 0) {
      const at = this.index;
      const [block] = (await this.take(1)) as [Uint8Array];
      const header = headerOf(block);
      if (header?.tid !== this.nextTid) break;
      if (header.type === BLOCK_TYPE.commit) {
        if (
          !records.isCommitIntact(block) ||
          !records.isTransactionIntact(block, pending.described)
        )
          pending.damage ??= `${this.nameOf('the commit block', at)} has a bad checksum`;
        return { ...pending, commit: block };
      }
      const isRevoke = header.type === BLOCK_TYPE.revoke;
      if (!isRevoke && header.type !== BLOCK_TYPE.descriptor) break;
      const name = this.nameOf(isRevoke ? 'a revoke block' : 'a descriptor', at);
      if (!records.isIntact(block)) {
        // Its tags cannot be trusted to say where the transaction goes on.
        const commit = await this.findCommit(this.nextTid);
        return { ...pending, ...(commit && { commit }), damage: `${name} has a bad checksum` };
      }
      if (isRevoke) pending.revokeBlocks.push([name, block]);
      else await this.readCopies(block, pending);
    }
    return pending;
  }

  private async readCopies(descriptor: Uint8Array, pending: Pending): Promise<void> {
    const { records } = this.log;
    const [tags, first] = [records.tagsIn(descriptor), this.index];
    const copies = await this.take(Math.min(tags.length, this.left));
    pending.described.push(descriptor);
    for (const [at, tag] of tags.slice(0, copies.length).entries()) {
      const copy = copies[at] as Uint8Array;
      if (!records.isCopyIntact(this.nextTid, tag, copy))
        pending.damage ??= `${this.nameOf(`the copy of block ${tag.block}`, first + at)} has a bad checksum`;
      pending.described.push(copy);
      // A view would keep all that was read with it.
      pending.copies.push([
        tag.block,
        tag.isEscaped ? withFirstWord(copy, JOURNAL_MAGIC) : new Uint8Array(copy),
      ]);
    }
  }

  private accept({ copies, revokeBlocks }: Pending): void {
    for (const [block, bytes] of copies) {
      this.blocks.set(block, bytes);
      this.highest = Math.max(this.highest, block);
    }
    for (const [name, bytes] of revokeBlocks)
      for (const block of this.log.records.revokedIn(bytes, name)) {
        this.blocks.delete(block);
        this.highest = Math.max(this.highest, block);
      }
    this.transactions++;
    this.nextTid = (this.nextTid + 1) >>> 0;
  }

  /** Looks through the rest of the ring. No copy can pass for a commit block, since it would be escaped. */
  private async findCommit(tid: number): Promise<Uint8Array | undefined> {
    while (this.left > 0) {
      const [block] = (await this.take(1)) as [Uint8Array];
      const header = headerOf(block);
      if (header?.type === BLOCK_TYPE.commit && header.tid === tid) return block;
    }
    return undefined;
  }

  private take(count: number): Promise<Uint8Array[]> {
    const { index } = this;
    this.index = this.log.wrap(index + count);
    this.left -= count;
    return this.log.read(index, count);
  }

  private nameOf(what: string, index: number): string {
    return `${what} in transaction ${this.nextTid}, at block ${this.log.wrap(index)} of the journal,`;
  }
}

/** Fast commits describe calls, not blocks. Those that follow the last full commit begin with the next tid. */
async function refuseFastCommits(log: Log, nextTid: number): Promise<void> {
  const head = log.superblock.start === 0 ? undefined : await log.readFastCommitHead();
  if (head === undefined) return;
  const view = viewOf(head);
  const { tag, tid } = FAST_COMMIT_HEAD;
  if (view.getUint16(0, true) === tag && view.getUint32(tid, true) === nextTid)
    throw new JournalFeatureError(
      'its journal has fast commits (fast_commit), which only e2fsck and Linux replay',
    );
}

/** A last transaction without its commit block is left out. Throws an `ImageError`. */
export async function scanLog(log: Log): Promise<LogContents> {
  const scan = new Scan(log);
  await scan.run();
  await refuseFastCommits(log, scan.nextTid);
  return scan;
}
