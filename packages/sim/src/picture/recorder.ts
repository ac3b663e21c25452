import { InputError } from '../errors.js';
import type { Resource, Strand, Wait } from '../simulated/wait.js';
import { KEPT_ENTRIES } from '../trace.js';
import type { Arrow, Bar, Drawing, Picture, Placing, StateChange, StateRow } from './picture.js';
import { plainRow } from './rows.js';

/** Where the run is. */
interface Cursor {
  readonly steps: number;
  readonly current: Strand;
}

const keyOf = ({ table, name }: { table: string; name: string }): string => `${table}\n${name}`;

/** As a trace does, a very long list loses its middle, but for what `spare` picks of that. */
function append<T>(list: T[], item: T, spare: (middle: T[]) => T[] = () => []): void {
  if (list.push(item) % (3 * KEPT_ENTRIES) !== 0) return;
  const [middle, end] = [list.slice(KEPT_ENTRIES, -KEPT_ENTRIES), list.slice(-KEPT_ENTRIES)];
  list.length = KEPT_ENTRIES;
  for (const kept of spare(middle).concat(end)) list.push(kept);
}

const stillOpen = (bars: Bar[]): Bar[] => bars.filter(({ to }) => to === undefined);
const lastOfEach = (changes: StateChange[]): StateChange[] => [
  ...new Map(changes.map((change) => [keyOf(change), change])).values(),
];

/** Draws a replay. The scheduler tells it of waits and locks, and the models of the rest. */
export class PictureRecorder implements Picture {
  private readonly bars: Bar[] = [];
  private readonly arrows: Arrow[] = [];
  private readonly changes: StateChange[] = [];
  private readonly tables: [title: string, rows: () => Iterable<StateRow>][] = [];
  /** Each row's latest value, as JSON. */
  private readonly shown = new Map<string, string>();
  /** The bar of each wait that is blocked or held back, and the arrow of each that was woken. */
  private readonly waiting = new Map<Wait, Bar>();
  private readonly woken = new Map<Wait, Omit<Arrow, 'to'>>();
  private readonly holding = new Map<Resource, [Strand, Bar][]>();
  private readonly cellCounts = new Map<string, number>();
  private cursor!: Cursor;
  private isClosed = false;
  private fault: InputError | undefined = undefined;

  follow(cursor: Cursor): void {
    this.cursor = cursor;
  }

  table(title: string, rows: () => Iterable<StateRow>): void {
    this.tables.push([String(title), rows]);
  }

  send(label: string, { lane, about }: Placing = {}): () => void {
    const from = this.here(lane);
    return () =>
      this.addArrow(
        { kind: 'message', label: String(label), from, about: about && [about].flat().map(String) },
        this.here(),
      );
  }

  span(label: string, { lane }: Placing = {}): () => void {
    const bar = this.begin('works', this.here(lane).lane, String(label));
    return () => this.end(bar);
  }

  /** A second cell of a name is `name #2`. */
  nameCell(name: string): string {
    const count = (this.cellCounts.get(name) ?? 0) + 1;
    this.cellCounts.set(name, count);
    return count === 1 ? name : `${name} #${count}`;
  }

  /** One row, at once. */
  show(table: string, given: StateRow): void {
    const row = { table, ...plainRow(given) };
    const [key, value] = [keyOf(row), JSON.stringify(row)];
    if (this.isClosed || this.shown.get(key) === value) return;
    this.shown.set(key, value);
    append(this.changes, { ...row, step: this.cursor.steps }, lastOfEach);
  }

  /** The step has ended. */
  sample(): void {
    for (const [title, rows] of this.tables) {
      try {
        for (const row of rows()) this.show(title, row);
      } catch (error) {
        this.fault ??= new InputError(
          `the table "${title}" failed at step ${this.cursor.steps}: ${error}`,
        );
      }
    }
  }

  blocked(wait: Wait): void {
    this.end(this.waiting.get(wait));
    this.waiting.set(wait, this.begin('waits', wait.strand.name, wait.resource.name));
  }

  wake(wait: Wait): void {
    this.end(this.waiting.get(wait));
    this.waiting.delete(wait);
    this.woken.set(wait, { kind: 'wake', label: wait.resource.name, from: this.here() });
  }

  /** `wait` begins a step, in the place of `passedOver` if that is a departure. */
  picked(wait: Wait, passedOver: Wait | undefined): void {
    const arrow = this.woken.get(wait);
    if (arrow !== undefined) this.addArrow(arrow, this.here(wait.strand.name));
    this.end(this.waiting.get(wait));
    this.waiting.delete(wait);
    this.woken.delete(wait);
    if (passedOver !== undefined && !this.waiting.has(passedOver))
      this.waiting.set(passedOver, this.begin('held-back', passedOver.strand.name, ''));
  }

  acquired(lock: Resource, holder: Strand): void {
    if (!this.holding.has(lock)) this.holding.set(lock, []);
    this.holding.get(lock)?.push([holder, this.begin('holds', holder.name, lock.name)]);
  }

  released(lock: Resource, holder: Strand | undefined): void {
    const holds = this.holding.get(lock) ?? [];
    this.end(
      holds.splice(
        holds.findLastIndex(([it]) => it === holder),
        1,
      )[0]?.[1],
    );
  }

  /** Nothing after the verdict is drawn. */
  close(): void {
    if (!this.isClosed) this.sample();
    this.isClosed = true;
  }

  drawing(): Drawing {
    if (this.fault !== undefined) throw this.fault;
    const { bars, arrows, changes } = this;
    return { bars, arrows, changes: changes.sort((a, b) => a.step - b.step) };
  }

  private here(lane: string = this.cursor.current.name): Arrow['from'] {
    return { lane: String(lane), step: this.cursor.steps };
  }

  private addArrow(arrow: Omit<Arrow, 'to'>, to: Arrow['to']): void {
    if (!this.isClosed && arrow.from.step > 0 && arrow.from.lane !== to.lane)
      append(this.arrows, { ...arrow, to });
  }

  private begin(kind: Bar['kind'], lane: string, label: string): Bar {
    const bar = { kind, lane, label, from: this.cursor.steps };
    if (!this.isClosed) append(this.bars, bar, stillOpen);
    return bar;
  }

  private end(bar: Bar | undefined): void {
    if (bar !== undefined && !this.isClosed) bar.to ??= this.cursor.steps;
  }
}
