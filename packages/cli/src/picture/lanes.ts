// Which column each line of a story is drawn in. The terminal and the page share this.

/** A family with more members than this shares columns. */
const MOST_APART = 5;

export interface Lanes {
  /** The heading of each column. */
  readonly headings: readonly string[];
  /** For each lane: its column, and its first and last line. */
  readonly places: ReadonlyMap<string, Place>;
}

export interface Place {
  column: number;
  readonly first: number;
  last: number;
}

/** `handler` of `handler 12`. */
export const familyOf = (lane: string): string => lane.replace(/( #?|\/)\d+$/, '');

/** Clients, then what they call, down to the hardware. */
function depthOf(lane: string): number {
  return (
    1 +
    ['page-out', 'kernel', 'handler', 'worker', 'DMA', 'SD', 'device'].indexOf(
      familyOf(lane).split(' ').at(-1) ?? '',
    )
  );
}

const byName = new Intl.Collator('en', { numeric: true }).compare;

/** `lines` has the lanes that each line is in. Tasks that come and go by the dozen take turns in a column. */
export function layLanes(lines: readonly (readonly string[])[]): Lanes {
  const places = new Map<string, Place>();
  const families = new Map<string, string[]>();
  for (const [at, lanes] of lines.entries()) {
    for (const lane of lanes) {
      const place = places.get(lane) ?? { column: 0, first: at, last: at };
      if (!places.has(lane))
        families.set(familyOf(lane), [...(families.get(familyOf(lane)) ?? []), lane]);
      places.set(lane, Object.assign(place, { last: at }));
    }
  }
  const placeOf = (lane: string): Place => places.get(lane) as Place;
  const columns: string[][] = [];
  for (const members of families.values()) {
    const own = columns.length;
    for (const lane of members) {
      const isFree = (column: string[]): boolean =>
        placeOf(column.at(-1) as string).last < placeOf(lane).first;
      const shared = members.length > MOST_APART ? columns.slice(own).find(isFree) : undefined;
      if (shared === undefined) columns.push([lane]);
      else shared.push(lane);
    }
  }
  columns.sort(([a = ''], [b = '']) => depthOf(a) - depthOf(b) || byName(a, b));
  for (const [column, lanes] of columns.entries())
    for (const lane of lanes) placeOf(lane).column = column;
  return {
    headings: columns.map(([first = '', other]) =>
      other === undefined ? first : `${familyOf(first)} …`,
    ),
    places,
  };
}

/** `kernel evicts slot 2` in the kernel's lane needs no subject. */
export function withoutSubject(text: string, lane: string): string {
  const subject = [`${lane} `, `the ${lane} `].find((it) => text.startsWith(it));
  return text.slice(subject?.length ?? 0);
}
