// Taking permits has two parts, as in async-mutex. Arriving is a step that the strategy orders.
// One that finds too few joins a queue, and is handed its permits by the `release` that frees them.

import { E_CANCELED } from 'async-mutex';
import type { Permits } from '../base-runtime.js';
import type { Releaser } from '../runtime.js';
import type { Scheduler } from './scheduler.js';
import { type Resource, remove, type Strand, Wait } from './wait.js';

export class SimSemaphore implements Permits, Resource {
  /** By falling priority, then by arrival. */
  protected readonly queue: Wait[] = [];
  protected readonly holders: Strand[] = [];
  /** The waits announced in step `announcedIn` that have not arrived. */
  private readonly announced: Wait[] = [];
  private announcedIn = -1;
  /** False for permits that are handed on, such as the items of a queue. */
  private readonly isLock: boolean;

  constructor(
    readonly scheduler: Scheduler,
    readonly name: string,
    protected free: number,
  ) {
    this.isLock = free > 0;
  }

  take(weight: number): Promise<Releaser> {
    const wait: Wait = new Wait(this.isLock ? 'acquires' : 'takes from', this, () => {
      let held = true;
      return (): void => {
        if (held) this.release(weight, wait.strand);
        held = false;
      };
    });
    wait.weight = weight;
    return this.request(wait);
  }

  release(weight: number, holder?: Strand): void {
    this.settleArrivals();
    if (holder === undefined || !remove(this.holders, holder)) this.holders.pop();
    this.free += weight;
    while (this.queue.length > 0 && (this.queue[0] as Wait).weight <= this.free) {
      const next = this.queue.shift() as Wait;
      this.grant(next);
      this.scheduler.wake(next);
    }
  }

  admit(wait: Wait): boolean {
    if (wait.granted) return true;
    const queue = this.queue;
    let index = queue.length;
    while (index > 0 && (queue[index - 1] as Wait).priority < wait.priority) index--;
    if (index === 0 && wait.weight <= this.free) this.grant(wait);
    else queue.splice(index, 0, wait);
    return wait.granted;
  }

  blockers(wait: Wait): readonly Strand[] {
    if (wait.weight > this.free) return this.holders;
    // A reader that would fit is held up only by a writer ahead of it.
    return this.queue.slice(0, 1).map((ahead) => ahead.strand);
  }

  /** Rejects every queued wait. */
  cancel(): void {
    this.settleArrivals();
    for (const wait of this.queue.splice(0)) {
      wait.granted = true;
      wait.perform = (): never => {
        throw E_CANCELED;
      };
      this.scheduler.wake(wait);
    }
  }

  protected request<T>(wait: Wait): Promise<T> {
    const { scheduler, announced } = this;
    if (this.announcedIn !== scheduler.steps) while (announced.length > 0) announced.pop();
    this.announcedIn = scheduler.steps;
    announced.push(wait);
    if (this.free > 0 || this.holders[0] !== scheduler.current) return scheduler.schedule(wait);
    // The holder queues behind itself, in the order of its calls.
    const promise = scheduler.suspend<T>(wait);
    scheduler.wake(wait);
    this.settleArrivals();
    return promise;
  }

  /** Keeps program order: what this step has asked for arrives before what it does next. */
  protected settleArrivals(): void {
    if (this.announcedIn !== this.scheduler.steps) return;
    for (const wait of this.announced.splice(0)) {
      if (!this.admit(wait)) this.scheduler.block(wait);
    }
  }

  private grant(wait: Wait): void {
    this.free -= wait.weight;
    wait.granted = true;
    if (this.isLock) this.holders.push(wait.strand);
  }
}
