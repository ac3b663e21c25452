import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { lastzero, readers } from '../../../bench/known-programs.mjs';
import { dfs, explore } from '../src/index.js';

const inParallel = async (rt, bodies) => {
  for (const task of bodies.map((body) => rt.spawn('task', body))) await task.join();
};

describe('dpor completes one run a class', () => {
  const lockers = (n) => (rt) => {
    const [lock, x] = [rt.mutex(), rt.cell(0)];
    return inParallel(
      rt,
      Array.from(
        { length: n },
        () => () => lock.runExclusive(async () => x.set((await x.get()) + 1)),
      ),
    );
  };
  const joinedAtOnce = (rt) => {
    const x = rt.cell(0);
    return Promise.all(
      [() => x.set(1), ...Array.from({ length: 5 }, () => () => x.get())].map((body) =>
        rt.spawn('task', body).join(),
      ),
    );
  };
  // Flanagan and Godefroid's two programs, POPL 2005.
  const indexer = (n) => (rt) => {
    const table = Array.from({ length: 128 }, () => rt.cell(0));
    const insert = (id) => async () => {
      for (let message = 1; message <= 4; message++) {
        const value = message * 11 + id;
        for (let at = (value * 7) % 128; !(await table[at].compareAndSet(0, value)); )
          at = (at + 1) % 128;
      }
    };
    return inParallel(
      rt,
      Array.from({ length: n }, (_, id) => insert(id)),
    );
  };
  const filesystem = (n) => (rt) => {
    const blocks = Array.from({ length: 26 }, () => ({ lock: rt.mutex(), busy: rt.cell(false) }));
    const claim = async ({ busy }) =>
      !(await busy.get()) && (await busy.set(true).then(() => true));
    const allocate = (id) => () =>
      rt.mutex().runExclusive(async () => {
        for (
          let at = (2 * id) % 26;
          !(await blocks[at].lock.runExclusive(() => claim(blocks[at])));
        )
          at = (at + 1) % 26;
      });
    return inParallel(
      rt,
      Array.from({ length: n }, (_, id) => allocate(id)),
    );
  };

  it.each([
    ['readers(8)', readers(8), 256],
    ['lastzero(5)', lastzero(5), 64],
    ['lastzero(10)', lastzero(10), 3328],
    ['indexer(12)', indexer(12), 8],
    ['indexer(13)', indexer(13), 64],
    ['filesystem(14)', filesystem(14), 2],
    ['filesystem(18)', filesystem(18), 32],
    ['five critical sections', lockers(5), 120],
    ['five readers joined by Promise.all', joinedAtOnce, 32],
  ])('of %s', async (_name, scenario, classes) => {
    expect(await explore(scenario, { strategy: 'dpor' })).toMatchObject({
      verdict: 'pass',
      exhaustive: true,
      runs: classes,
    });
  });
});

describe('dfs', () => {
  const words = async (strategy, options = {}) => {
    const seen = new Set();
    const scenario = async (rt) => {
      let word = '';
      const spell = (letter, count) => async () => {
        for (word += letter; --count > 0; word += letter) await rt.yield();
      };
      await inParallel(rt, [spell('a', 4), spell('b', 2)]);
      seen.add(word);
    };
    return { ...(await explore(scenario, { strategy, ...options })), seen: [...seen].sort() };
  };

  it.each(['dfs', 'dpor'])(
    'and %s reach all 15 interleavings of plain state between yields',
    async (strategy) => {
      const { seen, exhaustive, bound } = await words(strategy);
      expect([seen.length, exhaustive, bound]).toEqual([15, true, undefined]);
    },
  );

  it('keeps to its bounds, and reports them', async () => {
    expect(await words('dfs', { preemptions: 0 })).toMatchObject({
      seen: ['aaaabb', 'bbaaaa'],
      exhaustive: true,
      bound: { preemptions: 0 },
    });
    expect((await words('dfs', { preemptions: 1 })).seen).toEqual([
      'aaaabb',
      'aaabba',
      'aabbaa',
      'abbaaa',
      'baaaab',
      'bbaaaa',
    ]);
    expect(await words(dfs({ delays: 0 }))).toMatchObject({
      seen: ['aaaabb'],
      runs: 1,
      bound: { delays: 0 },
    });
    expect((await words('dfs', { delays: 1 })).seen).toEqual([
      'aaaabb',
      'aaabba',
      'aabbaa',
      'abbaaa',
      'bbaaaa',
    ]);
  });

  it('is not exhaustive when it is cut short, or a task spins', async () => {
    expect(await words('dfs', { runs: 3 })).toMatchObject({ runs: 3, exhaustive: false });
    const spins = async (rt) => {
      const flag = rt.cell(false);
      rt.spawn('setter', () => flag.set(true));
      while (!(await flag.get()));
    };
    for (const strategy of ['dfs', 'dpor']) {
      const { exhaustive, overlong, verdict } = await explore(spins, { strategy, patience: 200 });
      expect([exhaustive, overlong > 0, verdict]).toEqual([false, true, 'pass']);
    }
  });

  it.each(['dfs', 'dpor'])('and %s notice a scenario that does not repeat', async (strategy) => {
    let calls = 0;
    const { failures, exhaustive } = await explore((rt) => rt.choose(2 + calls++), { strategy });
    expect([failures[0].kind, exhaustive]).toEqual(['nondeterminism', false]);
  });
});

/** Each gives a value that goes into the outcome. `at` picks one of two objects, `id` tells tasks apart. */
const ACTIONS = {
  get: (it, at) => it.cells[at].get(),
  set: (it, at, id) => it.cells[at].set(id),
  swap: (it, at, id) => it.cells[at].compareAndSet(0, id),
  'set if unset': async (it, at, id) =>
    (await it.cells[at].get()) === 0 && it.cells[1 - at].set(id),
  locked: (it, at, id) => it.locks[at].runExclusive(() => it.guarded[at].push(id)),
  'locked get': (it, at) => it.locks[at].runExclusive(() => it.cells[0].get()),
  nested: (it, at, id) =>
    it.locks[at].runExclusive(() => it.locks[1 - at].runExclusive(() => it.guarded[0].push(id))),
  keep: (it, at) => it.locks[at].acquire().then(() => 0),
  peek: (it, at) => it.locks[at].isLocked(),
  free: (it, at) => it.locks[at].release(),
  cancel: (it, at) => it.locks[at].cancel(),
  wait: (it, at) =>
    it.locks[0].runExclusive(() => it.bell.wait(it.locks[0], at === 0 ? undefined : 5)),
  'bare wait': (it, at) => it.bell.wait(undefined, at === 0 ? undefined : 5),
  signal: (it, at) => (at === 0 ? it.bell.signal() : it.bell.broadcast()),
  shared: (it) => it.table.runShared(() => it.cells[1].get()),
  exclusive: (it, _at, id) => it.table.runExclusive(() => it.cells[1].set(id)),
  push: (it, _at, id) => it.mail.push(id),
  take: (it) => it.mail.take(),
  length: (it) => it.mail.length,
  sleep: (it, at) => it.rt.sleep(5 + 5 * at).then(() => it.rt.now()),
  choose: (it, at, id) => (it.rt.choose(2) === 1 ? it.cells[at].set(id) : 'no'),
  both: (it, at, id) => Promise.all([it.cells[at].get(), it.cells[0].set(id)]),
  race: (it, at) => Promise.race([it.cells[at].get(), it.rt.sleep(5).then(() => 'late')]),
  spawn: (it, at, id) => it.rt.spawn('child', () => it.cells[at].set(id)) && 0,
  daemon: (it, at, id) =>
    it.rt.daemon('daemon', () => it.rt.whenever('luck').then(() => it.cells[at].set(id))) && 0,
  check: async (it, at) => it.rt.assert((await it.cells[at].get()) !== 2, `cell ${at}`),
  idle: (it) => it.rt.idle().then(() => it.cells[0].get()),
};

/** What each task saw, and how the run ended, over all schedules; undefined if there are too many. */
async function outcomesOf(program, strategy) {
  const seen = new Set();
  let state: () => unknown;
  const scenario = async (rt) => {
    const it = {
      rt,
      cells: [rt.cell(0), rt.cell(0)],
      locks: [rt.mutex(), rt.mutex()],
      guarded: [[], []],
    };
    Object.assign(it, { bell: rt.condition(), table: rt.readWriteLock(), mail: rt.queue() });
    const logs = program.map(() => []);
    state = () => [logs, it.guarded];
    const bodies = program.map((steps, task) => async () => {
      for (const [action, at] of steps)
        logs[task].push(await Promise.resolve(ACTIONS[action](it, at, task + 1)).catch(String));
    });
    await inParallel(rt, bodies);
    logs.push([await it.cells[0].get(), await it.cells[1].get()]);
  };
  // A failed check ends the run, so how far the others had got is no part of its outcome.
  const onRun = ({ failure }) =>
    seen.add(
      failure?.kind === 'assertion' ? failure.message : JSON.stringify([failure?.kind, state()]),
    );
  const { exhaustive, runs } = await explore(scenario, {
    strategy,
    keepGoing: true,
    shrink: false,
    runs: 3000,
    onRun,
  });
  return exhaustive ? { seen: [...seen].sort(), runs } : undefined;
}

it.each([
  [[['push'], ['length']]],
  [[['push', 'push'], ['take'], ['length']]],
  [[['take'], ['take'], ['push'], ['push']]],
])('dpor sees every use of a queue in %j', async (tasks) => {
  const program = tasks.map((steps) => steps.map((action) => [action, 0]));
  const { seen } = await outcomesOf(program, 'dpor');
  expect([seen.length > 1, seen]).toEqual([true, (await outcomesOf(program, 'dfs')).seen]);
});

it('dpor reaches the same outcomes as dfs on generated programs', async () => {
  const programs = fc
    .uniqueArray(fc.constantFrom(...Object.keys(ACTIONS)), { minLength: 2, maxLength: 5 })
    .chain((actions) => {
      const steps = fc.array(fc.tuple(fc.constantFrom(...actions), fc.nat(1)), {
        minLength: 1,
        maxLength: 3,
      });
      return fc
        .array(steps, { minLength: 2, maxLength: 3 })
        .filter((tasks) => tasks.flat().length <= 5);
    });
  const runs = { dfs: 0, dpor: 0 };
  const property = fc.asyncProperty(programs, async (program) => {
    const all = await outcomesOf(program, 'dfs');
    fc.pre(all !== undefined);
    const reduced = await outcomesOf(program, 'dpor');
    expect(reduced.seen).toEqual(all.seen);
    runs.dfs += all.runs;
    runs.dpor += reduced.runs;
  });
  await fc.assert(property, {
    seed: Number(process.env.PAGERSIM_SEED ?? 1),
    numRuns: Number(process.env.PAGERSIM_PROGRAMS ?? 100),
  });
  expect(runs.dpor * 5).toBeLessThan(runs.dfs);
}, 600_000);
