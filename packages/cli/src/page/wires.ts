// The lanes beside the rows: lifelines, bars, arrows and a mark for each row.

import type { Arrow, Bar } from '@pagersim/sim';
import type { Lanes } from '../picture/lanes.js';
import type { Scene } from '../picture/scene.js';
import { svg } from './dom.js';
import { countUpTo, type Row } from './rows.js';

/** Where the table has put the rows, in pixels. */
export interface Frame {
  readonly rows: readonly Row[];
  readonly lanes: Lanes;
  readonly width: number;
  readonly isLabelled: boolean;
  readonly tops: readonly number[];
  readonly bottom: number;
}

/** From a row's top to the middle of its first line. */
const BASELINE = 15;
const HEAD = 7;

export const BAR_WORDS: Readonly<Record<Bar['kind'], string>> = {
  holds: 'holds ',
  waits: 'waits for ',
  'held-back': 'is held back',
  works: 'is busy with ',
};

class Wires {
  constructor(private readonly frame: Frame) {}

  lifelines(): SVGElement[] {
    const { lanes, tops, bottom } = this.frame;
    const guides = lanes.headings.map((_, column) =>
      svg('path', {
        class: 'guide',
        d: `M${(column + 0.5) * this.frame.width} ${tops[0] ?? 0}V${bottom}`,
      }),
    );
    return guides.concat(
      [...lanes.places].map(([lane, { first, last }]) =>
        svg('path', { class: 'life', d: `M${this.x(lane)} ${this.y(first)}V${this.y(last)}` }),
      ),
    );
  }

  /** One that begins and ends between two rows is left out. */
  bars(bars: readonly Bar[]): SVGElement[] {
    const { rows, lanes, width } = this.frame;
    const [first, last] = [rows[0]?.step ?? 0, rows.at(-1)?.step ?? 0];
    const drawn = new Set<string>();
    return bars.flatMap(({ kind, lane, label, from, to = Infinity }) => {
      if (from > last || to < first || !lanes.places.has(lane)) return [];
      const [top, end] = [
        this.yOfStep(from, lane, kind === 'waits'),
        this.yOfStep(to, lane, kind === 'holds'),
      ];
      const isAtRow = kind === 'holds' && rows[countUpTo(rows, from) - 1]?.step === from;
      const key = `${kind} ${lane} ${top} ${end}`;
      if ((end <= top && !isAtRow) || drawn.has(key)) return [];
      drawn.add(key);
      const [thickness, slack] =
        kind === 'holds' || kind === 'works' ? [Math.min(14, width - 2), 9] : [6, 0];
      const place = {
        x: this.x(lane) - thickness / 2,
        y: top - slack,
        width: thickness,
        height: Math.min(Math.max(0, end - top) + 2 * slack, this.frame.bottom - top + slack),
        rx: 3,
      };
      return svg(
        'rect',
        { class: `bar ${kind}`, ...place },
        svg('title', {}, `${lane} ${BAR_WORDS[kind]}${label}`),
      );
    });
  }

  /** An arrow ends at the first row that its receiver has after it, if that row can be its effect. */
  arrows(arrows: readonly Arrow[]): SVGElement[] {
    const { rows, lanes } = this.frame;
    const byTarget = new Map<number, Arrow>();
    for (const arrow of arrows) {
      const { kind, from, to, about = [] } = arrow;
      if (
        to.step < (rows[0]?.step ?? 0) ||
        !lanes.places.has(from.lane) ||
        !lanes.places.has(to.lane)
      )
        continue;
      let target = countUpTo(rows, to.step - 1);
      while (
        target < rows.length &&
        (rows[target]?.lane !== to.lane ||
          (rows[target]?.step !== to.step && rows[target]?.kind !== 'event'))
      )
        target++;
      const row = rows[target];
      const isEffect =
        row?.step === to.step
          ? kind === 'message' || row.kind === 'step' || row.note !== undefined
          : kind === 'message' && about.some((thing) => row?.about?.includes(thing));
      if (isEffect && (kind === 'message' || !byTarget.has(target))) byTarget.set(target, arrow);
    }
    return [...byTarget].map(([target, { kind, label, from, to }]) => {
      const start = Math.min(this.yOfStep(from.step, from.lane, true), this.y(target));
      return this.arrow(kind, [this.x(from.lane), start], [this.x(to.lane), this.y(target)], label);
    });
  }

  marks(): SVGElement[] {
    return this.frame.rows.flatMap(({ kind, lane, other }, index) => {
      const [x, y] = [this.x(lane), this.y(index)];
      if (kind === 'failure')
        return svg('path', { class: 'mark failure', d: `M${x - 5} ${y - 5}l10 10m0 -10l-10 10` });
      if (kind === 'departure')
        return svg('path', { class: 'mark departure', d: `M${x} ${y - 7}l7 7l-7 7l-7 -7z` });
      const dot = svg('circle', {
        class: `mark ${kind}`,
        cx: x,
        cy: y,
        r: kind === 'step' ? 3 : 4.5,
      });
      if (other === undefined || other === lane) return dot;
      return [
        kind === 'stuck'
          ? this.arrow('stuck', [x, y], [this.x(other), y], '')
          : this.arrow('call', [this.x(other), y], [x, y], ''),
        dot,
      ];
    });
  }

  private arrow(
    kind: string,
    [x1, y1]: [number, number],
    [x2, y2]: [number, number],
    label: string,
  ): SVGElement {
    const length = Math.hypot(x2 - x1, y2 - y1) || 1;
    const [dx, dy] = [(x2 - x1) / length, (y2 - y1) / length];
    // It stops short of the mark.
    const [x, y] = [x2 - 5 * dx, y2 - 5 * dy];
    const barb = (side: number): string =>
      `${x - HEAD * dx + (side * HEAD * dy) / 2} ${y - HEAD * dy - (side * HEAD * dx) / 2}`;
    const isNamed = kind === 'message' && this.frame.isLabelled;
    return svg(
      'g',
      { class: `arrow ${kind}` },
      label && svg('title', {}, label),
      svg('path', { class: 'shaft', d: `M${x1} ${y1}L${x} ${y}` }),
      svg('path', { class: 'head', d: `M${x} ${y}L${barb(1)}L${barb(-1)}z` }),
      isNamed && svg('text', { x: x1 + 0.65 * (x2 - x1), y: y1 + 0.65 * (y2 - y1) - 4 }, label),
    );
  }

  private x(lane: string): number {
    return ((this.frame.lanes.places.get(lane)?.column ?? 0) + 0.5) * this.frame.width;
  }

  private y(row: number): number {
    return (this.frame.tops[row] ?? 0) + BASELINE;
  }

  /** At the first or last row of `step`, preferring `lane`'s; or else between the rows around it. */
  private yOfStep(step: number, lane: string, isLast: boolean): number {
    const { rows, tops, bottom } = this.frame;
    const [first, end] = [countUpTo(rows, step - 1), countUpTo(rows, step)];
    if (first === end) return tops[first] ?? bottom;
    const own = rows
      .slice(first, end)
      [isLast ? 'findLastIndex' : 'findIndex']((row) => row.lane === lane);
    return this.y(own >= 0 ? first + own : isLast ? end - 1 : first);
  }
}

export function drawWires({ bars, arrows }: Scene, frame: Frame): SVGElement {
  const wires = new Wires(frame);
  const last = frame.rows.at(-1)?.step ?? 0;
  const size = { width: frame.width * frame.lanes.headings.length, height: frame.bottom };
  const shapes = [
    ...wires.lifelines(),
    ...wires.bars(bars),
    ...wires.arrows(arrows.filter(({ to }) => to.step <= last)),
    ...wires.marks(),
  ];
  return svg('svg', { class: 'wires', ...size, 'aria-hidden': 'true' }, ...shapes);
}
