import { MissCounter, optimal, POLICIES } from '@pagersim/caches';
import fc from 'fast-check';
import { expect, test } from 'vitest';

function missesOf(create, capacity, trace) {
  const counter = new MissCounter(create({ capacity, choose: (count) => count - 1 }), capacity);
  for (const block of trace) counter.request(block);
  return counter.misses;
}

/** A cache as a list of records, from which the one of least `rank` goes. */
function slowly(rank, capacity, trace) {
  let [held, misses] = [[], 0];
  for (const [now, block] of trace.entries()) {
    const hit = held.find((it) => it.block === block);
    if (hit) {
      Object.assign(hit, { used: now, count: hit.count + 1 });
      continue;
    }
    misses++;
    const rest = trace.slice(now);
    if (held.length === capacity)
      held = held.sort((a, b) => rank(a, rest) - rank(b, rest)).slice(1);
    held.push({ block, came: now, used: now, count: 1 });
  }
  return misses;
}

const RANKS = {
  lru: ({ used }) => used,
  fifo: ({ came }) => came,
  lifo: ({ came }) => -came,
  lfu: ({ count, used }) => 1000 * count + used,
  optimal: ({ block }, rest) => (rest.includes(block) ? -rest.indexOf(block) : -1000),
};
const CASES = [
  fc.integer({ min: 1, max: 12 }),
  fc.array(fc.nat(15), { maxLength: 200, size: 'max' }),
];

test.each(Object.keys(RANKS))('%s agrees with its definition', (name) => {
  const agrees = (capacity, trace) =>
    missesOf(POLICIES[name] ?? optimal(trace), capacity, trace) ===
    slowly(RANKS[name], capacity, trace);
  fc.assert(fc.property(...CASES, agrees), { seed: 1 });
});

test.each(Object.keys(POLICIES))('%s never beats the optimum', (name) => {
  const isNoBetter = (capacity, trace) =>
    missesOf(POLICIES[name], capacity, trace) >= missesOf(optimal(trace), capacity, trace);
  fc.assert(fc.property(...CASES, isNoBetter), { seed: 1 });
});

test("Bélády's anomaly: FIFO misses more with four blocks than with three", () => {
  const trace = [1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5];
  expect([3, 4].map((capacity) => missesOf(POLICIES.fifo, capacity, trace))).toEqual([9, 10]);
});

test('CLOCK gives a block with a hit a second chance', () => {
  const trace = [1, 2, 1, 3, 1];
  expect([POLICIES.clock, POLICIES.fifo].map((it) => missesOf(it, 2, trace))).toEqual([3, 4]);
});

test('S3-FIFO keeps its hot blocks through a scan, where LRU loses them', () => {
  const hot = [1, 2, 3, 4, 5];
  const trace = [
    ...hot,
    ...hot,
    ...hot,
    ...Array.from({ length: 100 }, (_, at) => 100 + at),
    ...hot,
  ];
  expect([POLICIES['s3-fifo'], POLICIES.lru].map((it) => missesOf(it, 20, trace))).toEqual([
    105, 110,
  ]);
});

test('the optimum refuses a request that it was not told of', () => {
  expect(() => missesOf(optimal([1]), 1, [1, 2])).toThrow('only 1 requests');
});
