import type { Mutex, Releaser } from '../runtime.js';
import type { Scheduler } from './scheduler.js';
import { SimSemaphore } from './semaphore.js';
import { type Resource, Wait } from './wait.js';

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

export class SimMutex extends SimSemaphore implements Mutex {
  /** Those in `waitForUnlock`. */
  private watchers: Wait[] = [];

  constructor(scheduler: Scheduler, name: string) {
    super(scheduler, name, 1);
  }

  acquire(priority = 0): Promise<Releaser> {
    return this.lock(priority, () => {
      let held = true;
      return (): void => {
        if (held) this.release();
        held = false;
      };
    });
  }

  runExclusive<T>(section: () => T | Promise<T>, priority = 0): Promise<T> {
    // A section that does not await is taken, run and released without a promise of its own.
    return this.lock(priority, () => {
      let result: T | Promise<T> | undefined;
      try {
        result = section();
        return isThenable(result) ? this.releaseAfter(result) : result;
      } finally {
        if (!isThenable(result)) this.release();
      }
    });
  }

  waitForUnlock(priority = 0): Promise<void> {
    this.settleArrivals();
    const unlock: Resource = {
      name: this.name,
      blockers: () => this.holders,
      admit: (wait) => {
        if (wait.granted || this.free > 0) return true;
        this.watchers.push(wait);
        return false;
      },
    };
    const wait = new Wait('waits for the release of', unlock, undefined);
    wait.priority = priority;
    return this.scheduler.schedule(wait);
  }

  isLocked(): boolean {
    this.settleArrivals();
    return this.free === 0;
  }

  override release(): void {
    if (!this.isLocked()) return;
    if (this.watchers.length > 0) this.wakeWatchers();
    super.release(1);
  }

  /** As in async-mutex, a watcher goes on only if it could have had the lock. */
  private wakeWatchers(): void {
    const queued = this.queue[0]?.priority ?? Number.NEGATIVE_INFINITY;
    for (const watcher of this.watchers) {
      watcher.granted = watcher.priority > queued;
      if (watcher.granted) this.scheduler.wake(watcher);
    }
    this.watchers = this.watchers.filter((watcher) => !watcher.granted);
  }

  private lock<T>(priority: number, perform: () => unknown): Promise<T> {
    const wait = new Wait('locks', this, perform);
    wait.priority = priority;
    return this.request(wait);
  }

  private async releaseAfter(result: PromiseLike<unknown>): Promise<unknown> {
    try {
      return await result;
    } finally {
      this.release();
    }
  }
}
