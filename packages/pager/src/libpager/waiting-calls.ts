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

function find(list: RecordLink, fits: (record: WaitRecord) => boolean): WaitRecord | undefined {
  let record = list.next;
  while (record !== undefined && !fits(record)) record = record.next;
  return record;
}

function wakeIfDone(record: WaitRecord): void {
  if (record.isDone) record.wakeup.broadcast();
}

function abandon(record: WaitRecord): void {
  record.answersPending = 0;
  wakeIfDone(record);
}

/** One caller's share in a record. */
class Share implements WaitingCall, Latch {
  readonly reply: number;
  readonly first: number;
  readonly count: number;
  readonly done: Latch = this;

  constructor(
    private readonly calls: WaitingCalls,
    private readonly record: WaitRecord,
  ) {
    this.reply = record.reply;
    this.first = record.first;
    this.count = record.count;
    record.threadsWaiting++;
    record.answersPending++;
  }

  get pending(): number {
    return this.record.answersPending + this.record.writesPending;
  }

  open(): void {
    abandon(this.record);
  }

  async wait(): Promise<void> {
    const { record } = this;
    while (!record.isDone) await record.wakeup.wait();
    if (--record.threadsWaiting > 0) return;
    this.calls.unlink(record);
    record.free();
  }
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
    return this.recordOf(first, count) !== undefined;
  }

  register(first: number, count: number, joinEarlierWrites: boolean): WaitingCall {
    assertHeld(this.rt, this.interlock, 'WaitingCalls.register');
    const record =
      this.recordOf(first, count) ?? this.add(this.lockRequests, undefined, first, count);
    if (joinEarlierWrites && record.threadsWaiting === 0)
      for (const write of this.writes) join(record, write);
    return new Share(this, record);
  }

  /** @internal */
  registerChange({ mayCache, copyStrategy }: Attributes): WaitingCall {
    assertHeld(this.rt, this.interlock, 'WaitingCalls.registerChange');
    const key = `${mayCache ? 'caching' : 'no caching'} and the strategy ${copyStrategy}`;
    const shared = find(this.changes, ({ change }) => change === key);
    return new Share(this, shared ?? this.add(this.changes, key, 0, 0));
  }

  answer(reply: number): void {
    assertHeld(this.rt, this.interlock, 'WaitingCalls.answer');
    const fits = (record: WaitRecord): boolean => record.reply === reply;
    const record = find(this.lockRequests, fits) ?? find(this.changes, fits);
    if (record === undefined || record.answersPending === 0) return;
    record.answersPending--;
    wakeIfDone(record);
  }

  beginWrite(first: number, count: number): WriteUnderWay {
    assertHeld(this.rt, this.interlock, 'WaitingCalls.beginWrite');
    const write = reportAccesses({ first, count, records: [] });
    this.writes.push(write);
    for (let record = this.lockRequests.next; record; record = record.next) join(record, write);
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
    for (const list of [this.lockRequests, this.changes])
      for (let record = list.next; record; record = record.next) abandon(record);
  }

  /** @internal */
  unlink({ previous, next }: WaitRecord): void {
    previous.next = next;
    if (next !== undefined) next.previous = previous;
  }

  private recordOf(first: number, count: number): WaitRecord | undefined {
    return find(this.lockRequests, (it) => it.first === first && it.count === count);
  }

  private add(
    list: RecordLink,
    change: string | undefined,
    first: number,
    count: number,
  ): WaitRecord {
    const wakeup = this.rt.condition('lock request completed', this.server);
    return new WaitRecord(this.rt, list, change, first, count, this.nextReply++, wakeup);
  }
}
