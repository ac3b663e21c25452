import type { Observer } from '../strategies/strategy.js';
import { remove, type Wait } from './wait.js';

export const CLOCK = 'the clock';

/** Virtual time. Only the timers with the earliest deadline are candidates to run. */
export class Clock {
  now = 0;
  /** By deadline. */
  private readonly timers: Wait[] = [];

  constructor(
    private readonly runnable: Wait[],
    private readonly observer: Observer | undefined,
  ) {}

  set(wait: Wait, ms: number): void {
    const timers = this.timers;
    this.observer?.onUse(CLOCK, 'write');
    wait.deadline = this.now + ms;
    wait.lazy = true;
    let index = timers.length;
    while (index > 0 && (timers[index - 1] as Wait).deadline > wait.deadline) index--;
    if (index === 0) for (const later of this.earliest()) remove(this.runnable, later);
    timers.splice(index, 0, wait);
    if (wait.deadline === timers[0]?.deadline) this.runnable.push(wait);
  }

  /** Moves time on to a timer that was picked. */
  fire(wait: Wait): void {
    this.now = wait.deadline;
    this.forget(wait);
  }

  cancel(wait: Wait): void {
    remove(this.runnable, wait);
    this.forget(wait);
  }

  private forget(wait: Wait): void {
    this.observer?.onUse(CLOCK, 'write');
    wait.lazy = false;
    this.timers.splice(this.timers.indexOf(wait), 1);
    const next = this.timers[0];
    if (next === undefined || next.deadline <= wait.deadline) return;
    for (const timer of this.earliest()) this.runnable.push(timer);
  }

  private earliest(): Wait[] {
    const deadline = this.timers[0]?.deadline;
    const end = this.timers.findIndex((timer) => timer.deadline !== deadline);
    return this.timers.slice(0, end < 0 ? undefined : end);
  }
}
