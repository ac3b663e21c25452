// All that has been done to one file, and what it may therefore hold. Each byte, and the size, is a register.

import { byteAt, edgesOf, type Runs, sizeOf } from '../runs.js';
import {
  type Call,
  comesBetween,
  type Effect,
  Flag,
  mayShow,
  overlap,
  precedes,
  type Span,
  START,
  visible,
} from './registers.js';

/** Equal bytes, side by side. */
export interface Extent {
  readonly position: number;
  readonly length: number;
  readonly byte: number;
}

/** A truncate has the new size as its position, and zeroes all from there on. */
export interface Change extends Extent {
  readonly kind: 'write' | 'store' | 'truncate';
  readonly call: Call;
}

export const covers = ({ position, length }: Extent, at: number): boolean =>
  position <= at && at < position + length;

const distinct = (values: number[]): number[] => [...new Set(values)].sort((a, b) => a - b);

export class FileHistory {
  readonly changes: Change[] = [];
  readonly isRemoved: Flag = new Flag();
  private readonly accesses: { readonly call: Call; readonly page: number }[] = [];

  constructor(
    readonly name: string,
    readonly ino: number,
    private readonly initial: Runs,
    readonly pageSize: number,
  ) {}

  pageOf(position: number): number {
    return Math.floor(position / this.pageSize);
  }

  /** Between two of these, the changes treat all bytes alike. */
  edges(): number[] {
    const changed = this.changes.flatMap(({ position, length }) => [position, position + length]);
    return distinct([...edgesOf(this.initial), ...changed]).filter(Number.isFinite);
  }

  /** In ascending order. With `except`, as if that change had not been made. */
  sizes(span: Span, except?: Change): number[] {
    const changes = this.changes.filter((it) => it !== except);
    const writes = changes.filter(({ kind }) => kind === 'write');
    const truncates: Effect<number>[] = [
      { call: START, value: sizeOf(this.initial) },
      ...changes.flatMap(({ kind, call, position }) =>
        kind === 'truncate' ? { call, value: position } : [],
      ),
    ];
    const ends = writes
      .filter(({ call }) => mayShow(call, span))
      .filter(({ call }) => !truncates.some((it) => comesBetween(it.call, call, span)));
    return distinct(
      visible(truncates, span).flatMap(({ call, value }) => {
        const sure = writes.filter((it) => comesBetween(it.call, call, span));
        const least = Math.max(value, ...sure.map((it) => it.position + it.length));
        const raised = ends.flatMap((it) => (precedes(it.call, call) ? [] : this.endsOf(it)));
        return [least, ...raised.filter((it) => it > least)];
      }),
    );
  }

  leastSize(span: Span): number {
    return this.sizes(span)[0] as number;
  }

  greatestSize(span: Span, except?: Change): number {
    return this.sizes(span, except).at(-1) as number;
  }

  /** What the file may hold at `position`; zero where it has ended. */
  values(position: number, span: Span): number[] {
    const effects = [
      { call: START, value: byteAt(this.initial, position) },
      ...this.changes.flatMap((it) => this.effectOf(it, position) ?? []),
    ];
    return distinct(visible(effects, span).map(({ value }) => value));
  }

  /** The last page may keep a store past the end, for loads alone, until the file grows over it. */
  loadedValues(position: number, span: Span): number[] {
    const values = this.values(position, span);
    if (position < this.leastSize(span)) return values;
    const pastEnd = this.changes.filter(
      (it) => it.kind === 'store' && covers(it, position) && position >= this.leastSize(it.call),
    );
    return distinct([...values, ...pastEnd.map(({ byte }) => byte)]);
  }

  /** Whether a change that is done surely calls for a new modification time. */
  isModifying(change: Change): boolean {
    const { kind, call, position } = change;
    if (call.fate !== 'done') return false;
    if (kind === 'truncate') return !this.sizes(call, change).includes(position);
    return kind === 'write' || position < this.leastSize(call);
  }

  noteAccess(call: Call, position: number): void {
    this.accesses.push({ call, page: this.pageOf(position) });
  }

  /** The kernel gives a page's error to the first thread that looks. So it may be meant for any access that `call` overlaps. */
  withRivals(call: Call, position: number): Span {
    const rivals = this.accesses.filter(
      (it) => it.page === this.pageOf(position) && overlap(it.call, call),
    );
    return { began: Math.min(call.began, ...rivals.map((it) => it.call.began)), ended: call.ended };
  }

  /** A write that does not get through stops at a page. */
  private endsOf({ call, position, length }: Change): number[] {
    const ends = [position + length];
    if (call.fate === 'done') return ends;
    for (let page = this.pageOf(position) + 1; page * this.pageSize < position + length; page++)
      ends.push(page * this.pageSize);
    return ends;
  }

  private effectOf(change: Change, position: number): Effect<number> | undefined {
    const { kind, call, byte } = change;
    if (kind !== 'store') {
      if (covers(change, position)) return { call, value: byte };
      const isInGap = position < change.position && this.greatestSize(call, change) <= position;
      return isInGap ? { call, value: 0 } : undefined;
    }
    if (!covers(change, position) || this.greatestSize(call) <= position) return undefined;
    return { call, value: byte, isUnsure: this.leastSize(call) <= position };
  }
}
