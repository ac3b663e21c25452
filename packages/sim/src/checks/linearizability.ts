// Linearizability (Herlihy and Wing, 1990), by Wing and Gong's search with Lowe's memory of dead ends.

import { inspect, isDeepStrictEqual } from 'node:util';
import { InputError, LimitError, requireRuntime } from '../errors.js';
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

/** The calls that have not taken effect: those that could do so now, and all from number `next` on. */
interface Frontier<Operation, Result> {
  readonly ready: readonly Call<Operation, Result>[];
  readonly next: number;
}

/** The search is exponential in the calls that overlap. This many comparisons take a few seconds. */
const MOST_COMPARISONS = 3_000_000;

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
    const met = new Map<string, State[]>();
    const open = [{ ...this.candidates([], 0), state: model.initial }];
    let [furthest, comparisons] = [open[0] as Frontier<Operation, Result>, 0];
    for (let node = open.pop(); node !== undefined; node = open.pop()) {
      const { ready, next, state } = node;
      if (ready.every(({ ended }) => ended === Infinity)) return;
      if (next - ready.length > furthest.next - furthest.ready.length) furthest = node;
      for (const call of ready.toReversed()) {
        const [after, expected] = model.step(state, call.operation);
        if (call.ended < Infinity && !agrees(call.result as Result, expected)) continue;
        const rest = this.candidates(
          ready.filter((other) => other !== call),
          next,
        );
        const key = `${rest.next} ${rest.ready.map(({ began }) => began)}`;
        const states = met.get(key) ?? [];
        comparisons += 1 + states.length;
        if (comparisons > MOST_COMPARISONS)
          throw new LimitError(
            `a history of ${calls.length} calls has too many orders to check; use fewer threads or operations`,
          );
        if (states.some((other) => isDeepStrictEqual(other, after))) continue;
        met.set(key, [...states, after]);
        open.push({ ...rest, state: after });
      }
    }
    const stuck = furthest.ready.reduce((first, call) => (call.ended < first.ended ? call : first));
    const message = `no order of the ${calls.length} calls explains why ${show(stuck.operation)} gave ${show(stuck.result)}`;
    this.rt.fail('not-linearizable', message, { about: about() });
  }

  /** Adds to `ready` the calls from `next` on that began before any of them ended. */
  private candidates(ready: Call<Operation, Result>[], from: number): Frontier<Operation, Result> {
    let firstEnd = ready.reduce((least, { ended }) => Math.min(least, ended), Infinity);
    let next = from;
    for (
      let call = this.calls[next];
      call !== undefined && call.began < firstEnd;
      call = this.calls[++next]
    ) {
      ready.push(call);
      firstEnd = Math.min(firstEnd, call.ended);
    }
    return { ready, next };
  }

  private tick(): number {
    this.rt.uses(HISTORY);
    return this.clock++;
  }
}
