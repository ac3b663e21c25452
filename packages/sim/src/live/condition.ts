import { InputError, requireDuration } from '../errors.js';
import type { Condition, Mutex } from '../runtime.js';

export class LiveCondition implements Condition {
  /** In order of arrival. */
  private readonly waiters = new Set<(signalled: boolean) => void>();

  constructor(private readonly name: string) {}

  async wait(mutex?: Mutex, timeoutMs?: number): Promise<boolean> {
    if (timeoutMs !== undefined) requireDuration(timeoutMs);
    if (mutex?.isLocked() === false)
      throw new InputError(`waiting on ${this.name} needs its mutex`);
    const signalled = await new Promise<boolean>((resolve) => {
      const wake = (bySignal: boolean): void => {
        clearTimeout(timer);
        this.waiters.delete(wake);
        resolve(bySignal);
      };
      const timer = timeoutMs === undefined ? undefined : setTimeout(wake, timeoutMs, false);
      this.waiters.add(wake);
      mutex?.release();
    });
    await mutex?.acquire();
    return signalled;
  }

  signal(): void {
    const [first] = this.waiters;
    first?.(true);
  }

  broadcast(): void {
    for (const wake of this.waiters) wake(true);
  }
}
