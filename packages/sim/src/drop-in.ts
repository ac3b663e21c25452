// What `pagersim/async-mutex` exports. Outside `explore` each call goes to the real class. Inside, it goes to
// a simulated twin that each run gets afresh, and so is a scheduling point with a virtual time-out.

import * as real from 'async-mutex';
import { SimMutex } from './simulated/mutex.js';
import { activeScheduler } from './simulated/run.js';
import type { Scheduler } from './simulated/scheduler.js';
import { type Claim, SimSemaphore } from './simulated/semaphore.js';
import type { Timeout } from './simulated/wait.js';

type Lock = real.MutexInterface | real.SemaphoreInterface;

const twinsByRun = new WeakMap<Scheduler, Map<Lock, SimSemaphore>>();
/** The time-out of the `withTimeout` whose call is on the stack. */
let pendingTimeout: Timeout | undefined;

/** The twin of `lock` in the run under way; of a mutex unless it has a `value`. */
function twinOf(lock: Lock, value?: number): SimSemaphore | undefined {
  const scheduler = activeScheduler();
  if (scheduler === undefined) return undefined;
  const twins = twinsByRun.get(scheduler) ?? new Map<Lock, SimSemaphore>();
  twinsByRun.set(scheduler, twins);
  if (!twins.has(lock)) {
    const number = twins.size + 1;
    const twin =
      value === undefined
        ? new SimMutex(scheduler, `mutex #${number}`)
        : new SimSemaphore(scheduler, `semaphore #${number}`, value);
    // Which task first uses a lock depends on the schedule, so the lock itself gives the key.
    twins.set(lock, Object.assign(twin, { key: keyOf(lock) }));
  }
  return twins.get(lock);
}

const keys = new WeakMap<Lock, string>();
let madeOutside = 0;

function keyOf(lock: Lock): string {
  if (!keys.has(lock)) keys.set(lock, `lock ${madeOutside++}`);
  return keys.get(lock) as string;
}

/** A lock that is made within a run is numbered at once, in the order that its author sees. */
function register(lock: Lock, value?: number): void {
  const scheduler = activeScheduler();
  if (scheduler === undefined) return;
  keys.set(lock, scheduler.newKey());
  twinOf(lock, value);
}

function claimOf(weight: number, priority: number): Claim {
  if (weight <= 0) throw new Error(`invalid weight ${weight}: must be positive`);
  return { weight, priority, timeout: pendingTimeout };
}

/** async-mutex's `Mutex`. */
export class Mutex extends real.Mutex {
  constructor(private readonly cancelError: Error = real.E_CANCELED) {
    super(cancelError);
    register(this);
  }

  override runExclusive<T>(section: real.MutexInterface.Worker<T>, priority = 0): Promise<T> {
    return activeScheduler() === undefined
      ? super.runExclusive(section, priority)
      : this.runInRun(section, priority);
  }

  override acquire(priority = 0): Promise<real.MutexInterface.Releaser> {
    return (
      twinOf(this)?.claim(claimOf(1, priority), (release) => release) ?? super.acquire(priority)
    );
  }

  override waitForUnlock(priority = 0): Promise<void> {
    return twinOf(this)?.watch(claimOf(1, priority)) ?? super.waitForUnlock(priority);
  }

  override isLocked(): boolean {
    const twin = twinOf(this);
    return twin === undefined ? super.isLocked() : twin.value <= 0;
  }

  override release(): void {
    const twin = twinOf(this);
    return twin === undefined ? super.release() : twin.release(1);
  }

  override cancel(): void {
    const twin = twinOf(this);
    return twin === undefined ? super.cancel() : twin.cancel(this.cancelError);
  }

  private async runInRun<T>(section: real.MutexInterface.Worker<T>, priority: number): Promise<T> {
    const release = await this.acquire(priority);
    try {
      return await section();
    } finally {
      release();
    }
  }
}

/** async-mutex's `Semaphore`. Its `runExclusive` goes through `acquire`. In a run it starts from the value that it has outside. */
export class Semaphore extends real.Semaphore {
  constructor(
    value: number,
    private readonly cancelError: Error = real.E_CANCELED,
  ) {
    super(value, cancelError);
    register(this, value);
  }

  override acquire(weight = 1, priority = 0): Promise<[number, real.SemaphoreInterface.Releaser]> {
    const acquired = this.twin?.claim(
      claimOf(weight, priority),
      (release, before): [number, () => void] => [before, release],
    );
    return acquired ?? super.acquire(weight, priority);
  }

  override waitForUnlock(weight = 1, priority = 0): Promise<void> {
    return this.twin?.watch(claimOf(weight, priority)) ?? super.waitForUnlock(weight, priority);
  }

  override isLocked(): boolean {
    return this.getValue() <= 0;
  }

  override getValue(): number {
    return this.twin?.value ?? super.getValue();
  }

  override setValue(value: number): void {
    const { twin } = this;
    return twin === undefined ? super.setValue(value) : twin.setValue(value);
  }

  override release(weight = 1): void {
    const { twin } = this;
    return twin === undefined
      ? super.release(weight)
      : twin.release(claimOf(weight, 0).weight as number);
  }

  override cancel(): void {
    const { twin } = this;
    return twin === undefined ? super.cancel() : twin.cancel(this.cancelError);
  }

  private get twin(): SimSemaphore | undefined {
    return twinOf(this, super.getValue());
  }
}

/** The locks that `withTimeout` has made of ours. */
const wrappers = new WeakSet<Lock>();

/** async-mutex's `withTimeout`. In a run its time is virtual, and may run out whenever the lock is held. */
export function withTimeout(
  mutex: real.MutexInterface,
  timeout: number,
  timeoutError?: Error,
): real.MutexInterface;
export function withTimeout(
  semaphore: real.SemaphoreInterface,
  timeout: number,
  timeoutError?: Error,
): real.SemaphoreInterface;
export function withTimeout(lock: Lock, ms: number, error: Error = real.E_TIMEOUT): Lock {
  const outside = real.withTimeout(lock as real.SemaphoreInterface, ms, error);
  if (!(lock instanceof Mutex || lock instanceof Semaphore || wrappers.has(lock))) return outside;
  const timed =
    (method: 'acquire' | 'runExclusive' | 'waitForUnlock') =>
    (...args: never[]): unknown => {
      if (activeScheduler() === undefined) return Reflect.apply(outside[method], outside, args);
      const outer = pendingTimeout;
      pendingTimeout =
        outer !== undefined && outer.ms <= ms ? outer : { ms: Math.max(0, ms) || 0, error };
      try {
        return Reflect.apply(lock[method], lock, args);
      } finally {
        pendingTimeout = outer;
      }
    };
  const wrapper = {
    ...outside,
    acquire: timed('acquire'),
    runExclusive: timed('runExclusive'),
    waitForUnlock: timed('waitForUnlock'),
  } as Lock;
  wrappers.add(wrapper);
  return wrapper;
}

/** async-mutex's `tryAcquire`: a time-out of 0. */
export function tryAcquire(
  mutex: real.MutexInterface,
  alreadyAcquiredError?: Error,
): real.MutexInterface;
export function tryAcquire(
  semaphore: real.SemaphoreInterface,
  alreadyAcquiredError?: Error,
): real.SemaphoreInterface;
export function tryAcquire(lock: Lock, error: Error = real.E_ALREADY_LOCKED): Lock {
  return withTimeout(lock as real.SemaphoreInterface, 0, error);
}
