/** A caller that sleeps until the kernel has answered and the returns that it joined have ended. */
export interface WaitingCall {
  readonly reply: number;
  readonly first: number;
  readonly count: number;
  /** The answer, if it has not come, plus the returns joined and still under way. */
  pending: number;
}

/** A `data_return` that a handler is working on. */
export interface ReturnUnderWay {
  readonly first: number;
  readonly count: number;
  readonly calls: WaitingCall[];
}

function join(call: WaitingCall, work: ReturnUnderWay): void {
  if (work.first >= call.first + call.count || call.first >= work.first + work.count) return;
  call.pending++;
  work.calls.push(call);
}

/** libpager's lock records, and the returns that they wait for. Guarded by the interlock. */
export class WaitingCalls {
  private calls: WaitingCall[] = [];
  private readonly returns: ReturnUnderWay[] = [];
  private nextReply = 0;

  /** `onDone` is called when a caller can go on. */
  constructor(private readonly onDone: () => void) {}

  register(first: number, count: number, joinEarlierReturns: boolean): WaitingCall {
    const call = { reply: this.nextReply++, first, count, pending: 1 };
    this.calls.push(call);
    if (joinEarlierReturns) for (const work of this.returns) join(call, work);
    return call;
  }

  answer(reply: number): void {
    const call = this.calls.find((it) => it.reply === reply);
    if (call !== undefined) this.settle(call);
  }

  beginReturn(first: number, count: number): ReturnUnderWay {
    const work = { first, count, calls: [] };
    this.returns.push(work);
    for (const call of this.calls) join(call, work);
    return work;
  }

  endReturn(work: ReturnUnderWay): void {
    this.returns.splice(this.returns.indexOf(work), 1);
    for (const call of work.calls) this.settle(call);
  }

  /** No answer will come from a terminated object. */
  abandonAll(): void {
    for (const call of this.calls) call.pending = 0;
    this.calls = [];
    this.onDone();
  }

  private settle(call: WaitingCall): void {
    if (--call.pending > 0) return;
    this.calls = this.calls.filter((it) => it !== call);
    this.onDone();
  }
}
