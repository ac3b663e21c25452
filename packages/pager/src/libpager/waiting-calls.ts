import {
  assertHeld,
  type Debtor,
  type Latch,
  type Mutex,
  type Runtime,
  reportAccesses,
} from '@pagersim/sim';
import type { Attributes } from '../protocol.js';
import { type RecordLink, WaitRecord } from './wait-record.js';

/** A caller that sleeps until the kernel has answered all who share its record, and the writes that this joined have ended. */
export interface WaitingCall {
  readonly reply: number;
  readonly first: number;
  readonly count: number;
  /** The answers that have not come, plus the writes joined and still under way. */
  readonly pending: number;
  /** Wait here once. It is open while nothing is pending. */
  readonly done: Latch;
}

/** The pages that one handler is writing, or, with `returnAwaitsNotify`, notifying. */
export interface WriteUnderWay {
  readonly first: number;
  readonly count: number;
  /** @internal */
  readonly records: WaitRecord[];
}

/** As in Hurd, a write that ends just where the range begins counts too. */
function join(record: WaitRecord, write: WriteUnderWay): void {
  if (write.first >= record.first + record.count || record.first > write.first + write.count)
    return;
  record.writesPending++;
  write.records.push(record);
}

function newList(): RecordLink {
  return reportAccesses<RecordLink>({ next: undefined }, { opaque: ['next'] });
}

function recordsOf(list: RecordLink): WaitRecord[] {
  const records: WaitRecord[] = [];
  for (let record = list.next; record !== undefined; record = record.next) records.push(record);
  return records;
}

const keyOfRange = (first: number, count: number): string => `${count} from page ${first}`;

function wakeIfDone(record: WaitRecord): void {
  if (record.isDone) record.wakeup.broadcast();
}

/**
 * libpager's two lists of wait records, and the writes that they wait for. Every call but `endWrite` needs the
 * interlock. A caller that wakes looks at its record, and leaves it, within one step, and so needs none.
 */
export class WaitingCalls {
  private readonly lockRequests = newList();
  private readonly changes = newList();
  private readonly writes: WriteUnderWay[] = [];
  private nextReply = 0;

  constructor(
    private readonly rt: Runtime,
    private readonly server: Debtor,
    private readonly interlock: Mutex,
  ) {
    reportAccesses(this);
  }

  /** @internal */
  get awaitsChange(): boolean {
    return this.changes.next !== undefined;
  }

  /** @internal Whether a call for this range would find a record to share. */
  hasRecord(first: number, count: number): boolean {
    return recordsOf(this.lockRequests).some(({ key }) => key === keyOfRange(first, count));
  }

  register(first: number, count: number, joinEarlierWrites: boolean): WaitingCall {
    assertHeld(this.rt, this.interlock, 'WaitingCalls.register');
    const record = this.recordFor(this.lockRequests, keyOfRange(first, count), first, count);
    if (joinEarlierWrites && record.threadsWaiting === 0)
      for (const write of this.writes) join(record, write);
    return this.enter(record);
  }

  /** @internal */
  registerChange({ mayCache, copyStrategy }: Attributes): WaitingCall {
    assertHeld(this.rt, this.interlock, 'WaitingCalls.registerChange');
    const key = `${mayCache ? 'caching' : 'no caching'} and the strategy ${copyStrategy}`;
    return this.enter(this.recordFor(this.changes, key, 0, 0));
  }

  answer(reply: number): void {
    assertHeld(this.rt, this.interlock, 'WaitingCalls.answer');
    const record = this.allRecords().find((it) => it.reply === reply);
    if (record === undefined || record.answersPending === 0) return;
    record.answersPending--;
    wakeIfDone(record);
  }

  beginWrite(first: number, count: number): WriteUnderWay {
    assertHeld(this.rt, this.interlock, 'WaitingCalls.beginWrite');
    const write = reportAccesses({ first, count, records: [] });
    this.writes.push(write);
    for (const record of recordsOf(this.lockRequests)) join(record, write);
    return write;
  }

  endWrite(write: WriteUnderWay): void {
    this.writes.splice(this.writes.indexOf(write), 1);
    for (const record of write.records) {
      record.writesPending--;
      wakeIfDone(record);
    }
  }

  /** No answer will come from a terminated object. */
  abandonAll(): void {
    assertHeld(this.rt, this.interlock, 'WaitingCalls.abandonAll');
    for (const record of this.allRecords()) this.abandon(record);
  }

  /** @internal */
  unlink({ previous, next }: WaitRecord): void {
    previous.next = next;
    if (next !== undefined) next.previous = previous;
  }

  private allRecords(): WaitRecord[] {
    return [...recordsOf(this.lockRequests), ...recordsOf(this.changes)];
  }

  private recordFor(list: RecordLink, key: string, first: number, count: number): WaitRecord {
    const shared = recordsOf(list).find((it) => it.key === key);
    if (shared !== undefined) return shared;
    const wakeup = this.rt.condition('lock request completed', this.server);
    return new WaitRecord(this.rt, list, key, first, count, this.nextReply++, wakeup);
  }

  private enter(record: WaitRecord): WaitingCall {
    const { reply, first, count } = record;
    record.threadsWaiting++;
    record.answersPending++;
    return {
      reply,
      first,
      count,
      get pending(): number {
        return record.answersPending + record.writesPending;
      },
      done: { open: () => this.abandon(record), wait: () => this.waitAndLeave(record) },
    };
  }

  private abandon(record: WaitRecord): void {
    record.answersPending = 0;
    wakeIfDone(record);
  }

  private async waitAndLeave(record: WaitRecord): Promise<void> {
    while (!record.isDone) await record.wakeup.wait();
    if (--record.threadsWaiting > 0) return;
    this.unlink(record);
    record.free();
  }
}
