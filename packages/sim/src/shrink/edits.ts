import type { Random } from '../random.js';
import type { Attempt, Departure, Plan, Value } from './plan.js';

/** `list` without each half, then each quarter, and so on down to each item. */
export function* thinnings<T>(list: readonly T[]): Generator<T[]> {
  for (let size = list.length; size >= 1; size = size > 1 ? Math.ceil(size / 2) : 0) {
    for (let start = 0; start < list.length; start += size) yield list.toSpliced(start, size);
  }
}

/** Halving the distance each time, so that the least value that still fails is reached in few tries. */
function* lowerings(values: readonly Value[]): Generator<Value[]> {
  for (const [at, [label, occurrence, value]] of values.entries()) {
    for (let drop = value - 1; drop >= 1; drop = drop > 8 ? Math.floor(drop / 2) : drop - 1) {
      yield values.with(at, [label, occurrence, value - drop]);
    }
  }
}

/** The plans that are one edit away from `attempt`, the boldest first. */
export function* editsOf({ values, departures, order }: Attempt): Generator<Plan> {
  const withValues = (changed: readonly Value[]): Plan[] => [
    { values: changed, departures },
    ...(departures.length > 0
      ? [{ values: changed, departures: [], guide: { steps: 0, order } }]
      : []),
  ];
  if (values.length > 0 && departures.length > 0) yield { values: [], departures: [] };
  for (const fewer of thinnings(departures)) yield { values, departures: fewer };
  for (const fewer of thinnings(values)) yield* withValues(fewer);
  for (const lower of lowerings(values)) yield* withValues(lower);
}

/** The plans that put departure number `index` off, for good or by less, and keep to the rest as they can. */
export function* postponementsOf(
  { values, departures, order }: Attempt,
  index: number,
): Generator<Plan> {
  const [at] = departures[index] as Departure;
  for (const delay of [Infinity, 32, 8, 1])
    yield { values, departures: departures.slice(0, index), guide: { steps: at + delay, order } };
}

/** A guess at a schedule with `count` departures within `steps`. It may keep some of `earlier`, moved up. */
export function guess(
  random: Random,
  count: number,
  steps: number,
  earlier: readonly Departure[],
): Departure[] {
  const shift = random.below(1 + (earlier[0]?.[0] ?? 0));
  const kept = random.below(2) === 0 ? [] : earlier.filter(() => random.below(4) > 0);
  const departures = kept.slice(0, count).map(([at, rank]): Departure => [at - shift, rank]);
  while (departures.length < count)
    departures.push([random.below(steps), 1 + random.below(1 + random.below(3))]);
  return departures.sort(([a], [b]) => a - b);
}
