import { inspect } from 'node:util';
import type { Cell } from '../runtime.js';
import type { Scheduler } from './scheduler.js';
import { type Resource, Wait } from './wait.js';

export class SimCell<T> implements Cell<T>, Resource {
  constructor(
    private readonly scheduler: Scheduler,
    readonly name: string,
    private value: T,
  ) {}

  get(): Promise<T> {
    return this.step('reads', () => this.value);
  }

  set(value: T): Promise<void> {
    return this.step('writes', () => {
      this.value = value;
    });
  }

  compareAndSet(expected: T, next: T): Promise<boolean> {
    return this.step('compares and sets', () => {
      const matches = Object.is(this.value, expected);
      if (matches) this.value = next;
      return matches;
    });
  }

  private step<R>(verb: string, perform: () => R): Promise<R> {
    const { trace } = this.scheduler;
    if (trace === undefined) return this.scheduler.schedule(new Wait(verb, this, perform));
    const traced = (): R => {
      const result = perform();
      trace.annotate(` = ${inspect(this.value, BRIEFLY)}`);
      return result;
    };
    return this.scheduler.schedule(new Wait(verb, this, traced));
  }
}

const BRIEFLY = { depth: 1, breakLength: Infinity, maxArrayLength: 8, maxStringLength: 60 };
