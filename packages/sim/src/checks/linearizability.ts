// Linearizability (Herlihy and Wing, 1990), by Wing and Gong's search with Lowe's memory of dead ends.

import { inspect, isDeepStrictEqual } from 'node:util';
import { InputError, requireRuntime } from '../errors.js';
import { defineEvent } from '../events.js';
import type { Runtime } from '../runtime.js';

/** What an object does when it is called by one task at a time. */
export interface SequentialModel<State, Operation, Result> {
  readonly initial: State;
  /** It must not change `state`. */
  step(state: State, operation: Operation): readonly [next: State, result: Result];
  /** Default: deep equality. */
  readonly agrees?: (actual: Result, expected: Result) => boolean;
}

interface Call<Operation, Result> {
  readonly operation: Operation;
  readonly began: number;
  /** Infinite for a call that has not returned, or has thrown: it may have taken effect, or not. */
  ended: number;
  result?: Result;
}

const HISTORY = 'a history of calls';
const show = (value: unknown): string => inspect(value, { breakLength: Infinity, depth: 3 });
const about = (): string[] => [HISTORY];
const Began = defineEvent<{ operation: unknown }>('call-began', {
  text: ({ operation }) => `calls ${show(operation)}`,
  about,
});
const Ended = defineEvent<{ operation: unknown; result: unknown }>('call-ended', {
  text: ({ operation, result }) => `gets ${show(result)} from ${show(operation)}`,
  about,
});

/** Records concurrent calls, and checks that each could have taken effect at one moment within it. */
export class Linearizability<State, Operation, Result> {
  private readonly calls: Call<Operation, Result>[] = [];
  private clock = 0;

  constructor(
    private readonly rt: Runtime,
    private readonly model: SequentialModel<State, Operation, Result>,
  ) {
    requireRuntime(rt);
    if (typeof model?.step !== 'function') throw new InputError('a model is { initial, step }');
  }

  /** Runs `perform`, which does `operation` on the real object. To have an error checked, return it. */
  async call(operation: Operation, perform: () => Result | Promise<Result>): Promise<Result> {
    const call: Call<Operation, Result> = { operation, began: this.tick(), ended: Infinity };
    this.calls.push(call);
    this.rt.emit(Began, { operation });
    const result = await perform();
    call.result = result;
    call.ended = this.tick();
    this.rt.emit(Ended, { operation, result });
    return result;
  }

  /** Fails the run with kind `not-linearizable` unless some order of the calls so far explains their results. */
  check(): void {
    this.tick();
    const { calls, model } = this;
    const { agrees = isDeepStrictEqual } = model;
    const deadEnds = new Map<string, State[]>();
    const open = [{ left: calls, state: model.initial }];
    let shortest = calls;
    for (let node = open.pop(); node !== undefined; node = open.pop()) {
      const { left, state } = node;
      const firstEnd = left.reduce((least, { ended }) => Math.min(least, ended), Infinity);
      if (firstEnd === Infinity) return;
      if (left.length < shortest.length) shortest = left;
      for (const call of left.filter(({ began }) => began < firstEnd).reverse()) {
        const [next, expected] = model.step(state, call.operation);
        if (call.ended < Infinity && !agrees(call.result as Result, expected)) continue;
        const rest = left.filter((other) => other !== call);
        const key = rest.map(({ began }) => began).join();
        const met = deadEnds.get(key) ?? [];
        if (met.some((other) => isDeepStrictEqual(other, next))) continue;
        deadEnds.set(key, [...met, next]);
        open.push({ left: rest, state: next });
      }
    }
    const stuck = shortest.reduce((first, call) => (call.ended < first.ended ? call : first));
    const message = `no order of the ${calls.length} calls explains why ${show(stuck.operation)} gave ${show(stuck.result)}`;
    this.rt.fail('not-linearizable', message, { about: about() });
  }

  private tick(): number {
    this.rt.uses(HISTORY);
    return this.clock++;
  }
}
