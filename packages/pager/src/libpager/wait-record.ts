// `struct lock_request` and `struct attribute_request`: what the calls that wait for one thing share.

import { type Condition, type Runtime, reportAccesses } from '@pagersim/sim';

/** What a back pointer leads to: the head of a list, or the record before. */
export interface RecordLink {
  next: WaitRecord | undefined;
}

/** A record on a doubly linked list. Any use of its links after `free` fails the run. */
export class WaitRecord implements RecordLink {
  threadsWaiting = 0;
  /** The kernel's answers that have yet to come, and the writes that it has joined. */
  answersPending = 0;
  writesPending = 0;
  private following: WaitRecord | undefined = undefined;
  private preceding: RecordLink;
  private isFreed = false;

  /** It goes first on the list of `head`. */
  constructor(
    private readonly rt: Runtime,
    head: RecordLink,
    /** The values of a change, in words. A lock request has a range instead. */
    readonly change: string | undefined,
    readonly first: number,
    readonly count: number,
    readonly reply: number,
    readonly wakeup: Condition,
  ) {
    this.preceding = head;
    this.following = head.next;
    reportAccesses(this, { opaque: ['following', 'preceding'] });
    if (head.next !== undefined) head.next.previous = this;
    head.next = this;
  }

  get next(): WaitRecord | undefined {
    return this.live('read').following;
  }

  set next(record: WaitRecord | undefined) {
    this.live('written').following = record;
  }

  get previous(): RecordLink {
    return this.live('read').preceding;
  }

  set previous(link: RecordLink) {
    this.live('written').preceding = link;
  }

  get isDone(): boolean {
    return this.answersPending === 0 && this.writesPending === 0;
  }

  free(): void {
    this.live('freed').isFreed = true;
  }

  private live(use: string): this {
    if (!this.isFreed) return this;
    const key = this.change ?? `${this.count} pages from page ${this.first}`;
    return this.rt.fail(
      'use-after-free',
      `the wait record for ${key} is ${use} after it was freed`,
    );
  }
}
