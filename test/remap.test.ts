import { PROFILES } from '@pagersim/ext2';
import { ACTIONS, nameRace, RACES, remap, remapOptionsOf } from '@pagersim/lab';
import { explore, liveRuntime, replay, tokenOrigin } from '@pagersim/sim';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';

const seed = fc.maxSafeInteger();
const strategy = fc.constantFrom('random', 'pct', 'portfolio');
const operation = fc.record({ action: fc.constantFrom(...ACTIONS), target: fc.nat(4) });
const setup = fc.record({
  workload: fc.array(fc.array(operation, { maxLength: 8 }), { minLength: 1, maxLength: 4 }),
  blocks: fc.constant(5),
  slots: fc.integer({ min: 1, max: 4 }),
  evictions: fc.nat(12),
  periodicSync: fc.boolean(),
});

/** Searches the default size until `race` ends in `kind`, and says whether it did. */
async function meets(options, kind, race, search) {
  const scenario = await remap(options);
  for (let batch = 0; batch < 20; batch++) {
    const tokens = [];
    const onRun = ({ failure, token }) => failure?.kind === kind && tokens.push(token());
    await explore(scenario, { runs: 500, keepGoing: true, seed: search + batch, onRun });
    for (const token of tokens) {
      const { trace, failures } = await replay(scenario, token);
      if (nameRace(trace, failures[0])?.name === race) return true;
    }
  }
  return false;
}

describe('safe keeps every rule', () => {
  it.each([
    ['on a sound machine', {}],
    ['with I/O errors', { ioErrors: true }],
    ['with a forgetful kernel', { forgetful: true }],
    ['with both', { ioErrors: true, forgetful: true }],
  ])('%s', (_name, world) =>
    fc.assert(
      fc.asyncProperty(setup, strategy, seed, async (options, strategy, seed) => {
        const report = await explore(await remap({ ...options, ...world }), {
          runs: 25,
          strategy,
          seed,
        });
        expect(report.failures).toEqual([]);
      }),
      { seed: 1, numRuns: 80 },
    ),
  );

  it('on the live runtime', async () => {
    const scenario = await remap({
      threads: 3,
      slots: 4,
      ops: 200,
      periodicSync: false,
      forgetful: true,
    });
    await expect(scenario(liveRuntime())).resolves.toBeUndefined();
  });
});

describe('search finds each race at the default size', () => {
  const CASES = [
    ['shortcut-old-block', 'wrong-block', { profile: 'rc1', without: ['force-read'] }],
    ['notify-during-write', 'misdirected-write', { profile: 'rc1' }],
    ['notify-during-write', 'misdirected-write', { profile: 'hurd-2013' }],
    ['notify-during-write', 'misdirected-write', { without: ['notify-after-write'] }],
    ['late-notify', 'misdirected-write', { profile: 'rc1' }],
    ['late-notify', 'wrong-block', { profile: 'rc1' }],
    ['late-notify', 'lost-write', { profile: 'hurd-2013' }],
    ['late-notify', 'misdirected-write', { without: ['drop-late-notify'] }],
    ['sync-misses-write', 'early-sync', { profile: 'rc1' }],
    ['sync-misses-write', 'early-sync', { without: ['sync-awaits-writes'] }],
    ['sync-misses-detached', 'early-sync', { profile: 'hurd' }],
    ['sync-misses-detached', 'early-sync', { without: ['sync-awaits-detached'] }],
  ];

  it.each(CASES)('%s as %s in %j', (race, kind, options) =>
    fc.assert(
      fc.asyncProperty(fc.noShrink(fc.integer()), (search) => meets(options, kind, race, search)),
      { seed: 1, numRuns: 2 },
    ),
  );

  it('and these are all that have a name', () => {
    expect([...new Set(CASES.map(([race]) => race))]).toEqual(Object.keys(RACES));
  });
});

it.each([
  ['precious', {}, 'livelock'],
  ['touch-all', { forgetful: true }, 'livelock'],
  ['reclaim-syncs-pokels', { periodicSync: false }, 'livelock'],
  ['free-failed-reads', { ioErrors: true, slots: 1 }, 'livelock'],
  ['keep-failed-writes', { ioErrors: true }, 'early-sync'],
])('safe needs %s, given %j', async (safeguard, world, kind) => {
  const stop = new AbortController();
  const report = await explore(await remap({ ...world, without: [safeguard] }), {
    runs: 200,
    keepGoing: true,
    signal: stop.signal,
    onRun: ({ failure }) => failure?.kind === kind && stop.abort(),
  });
  expect(report.failures.map((failure) => failure.kind)).toContain(kind);
});

it.each(['notify-after-write', 'drop-late-notify', 'sync-awaits-writes', 'sync-awaits-detached'])(
  'without %s, no failure is blamed on another safeguard',
  async (safeguard) => {
    const scenario = await remap({ without: [safeguard] });
    const tokens = [];
    await explore(scenario, {
      runs: 1500,
      keepGoing: true,
      onRun: ({ failure, token }) => failure && tokens.push(token()),
    });
    const repairs = new Set();
    for (const token of tokens) {
      const { trace, failures } = await replay(scenario, token);
      repairs.add(nameRace(trace, failures[0])?.repair ?? safeguard);
    }
    expect([...repairs]).toEqual([safeguard]);
  },
);

it('serial dispatch has no race but the detached poke', async () => {
  const report = await explore(await remap({ profile: 'hurd', with: ['sync-awaits-detached'] }), {
    runs: 2000,
  });
  expect(report.failures).toEqual([]);
});

it('a token gives the same trace, on a scenario built from the token alone', () => {
  const options = fc.record({
    profile: fc.constantFrom(...Object.keys(PROFILES)),
    without: fc.subarray(['force-read', 'remapping-wait']),
    with: fc.subarray(['free-list']),
    threads: fc.integer({ min: 1, max: 3 }),
    slots: fc.integer({ min: 1, max: 3 }),
    ioErrors: fc.boolean(),
    forgetful: fc.boolean(),
  });
  return fc.assert(
    fc.asyncProperty(options, strategy, seed, async (options, strategy, seed) => {
      const scenario = await remap(options);
      const runs = [];
      await explore(scenario, { runs: 6, strategy, seed, onRun: (run) => runs.push(run) });
      const { token, steps, failure } = runs.at(-1);
      const first = await replay(scenario, token());
      const second = await replay(await remap(remapOptionsOf(tokenOrigin(token()))), token());
      expect([first.steps, first.failures[0]?.message]).toEqual([steps, failure?.message]);
      expect(JSON.stringify(second)).toBe(JSON.stringify(first));
    }),
    { seed: 1, numRuns: 60 },
  );
});

it.each(Object.keys(PROFILES))('handing off changes no schedule of %s', async (profile) => {
  const tokens = async (handOff) => {
    const all = [];
    const scenario = Object.assign(await remap({ profile, threads: 3, forgetful: true }), {
      handOff,
    });
    await explore(scenario, {
      runs: 300,
      keepGoing: true,
      onRun: ({ token }) => all.push(token()),
    });
    return all;
  };
  expect(await tokens(true)).toEqual(await tokens(false));
});
