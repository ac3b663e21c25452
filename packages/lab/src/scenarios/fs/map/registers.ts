// Lamport's regular registers: a read gives the value of a write that overlaps it, or of one of the last before it.

import type { Runtime } from '@pagersim/sim';

/** A stretch of a `Timeline`. One that is still under way ends at infinity. */
export interface Span {
  readonly began: number;
  readonly ended: number;
}

/**
 * `passing`: it leaves no trace, so only what overlaps it may see its effect, as with a call that was refused.
 * `in doubt`: the device failed, and it may have taken effect.
 */
export type Fate = 'under way' | 'done' | 'passing' | 'in doubt';

export interface Call extends Span {
  ended: number;
  fate: Fate;
  /** The run's step in which it began. */
  readonly step: number;
}

/** What made the image. */
export const START: Call = Object.freeze({ began: -2, ended: -1, fate: 'done', step: 0 });
export const CALLS = 'the calls on the files';

export const precedes = (one: Span, other: Span): boolean => one.ended < other.began;
export const overlap = (one: Span, other: Span): boolean =>
  !precedes(one, other) && !precedes(other, one);
export const since = ({ began }: Span): Span => ({ began, ended: Infinity });

export class Timeline {
  private clock = 0;

  constructor(private readonly rt: Runtime) {}

  begin(): Call {
    return { began: this.tick(), ended: Infinity, fate: 'under way', step: this.rt.step };
  }

  end(call: Call, fate: Fate): void {
    call.ended = this.tick();
    call.fate = fate;
  }

  now(): Span {
    const moment = this.tick();
    return { began: moment, ended: moment };
  }

  private tick(): number {
    this.rt.uses(CALLS);
    return this.clock++;
  }
}

/** A call that gives a register a value. */
export interface Effect<T> {
  readonly call: Call;
  readonly value: T;
  /** It may not have, although the call is done. */
  readonly isUnsure?: boolean;
}

/** Whether `call` may have had an effect by the end of `span`. */
export function mayShow(call: Call, span: Span): boolean {
  return call.fate === 'passing' ? overlap(call, span) : !precedes(span, call);
}

/** Whether `later` surely took effect between `call` and `span`. */
export function comesBetween(later: Call, call: Span, span: Span): boolean {
  return later.fate === 'done' && precedes(call, later) && precedes(later, span);
}

/** Those whose value the register may have at some moment of `span`. */
export function visible<E extends Effect<unknown>>(effects: readonly E[], span: Span): E[] {
  return effects.filter(
    ({ call }) =>
      mayShow(call, span) &&
      !effects.some((later) => !later.isUnsure && comesBetween(later.call, call, span)),
  );
}

/** A register that is false at first. */
export class Flag {
  private readonly effects: Effect<boolean>[] = [{ call: START, value: false }];

  set(call: Call, value: boolean): void {
    this.effects.push({ call, value });
  }

  /** With `except`, as if that call had not been made. */
  mayBe(value: boolean, span: Span, except?: Call): boolean {
    return visible(this.effects, span).some((it) => it.value === value && it.call !== except);
  }
}
