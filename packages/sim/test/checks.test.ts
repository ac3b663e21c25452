import { describe, expect, it } from 'vitest';
import { account, deadlock01, SCTBENCH, stack } from '../../../bench/known-programs.mjs';
import { firstFailure, holds } from '../../../test/support.js';
import { explore, Linearizability, replay } from '../src/index.js';

describe('the default strategy', () => {
  it.each(SCTBENCH)(
    'finds the bug of %s within five times the best published mean',
    async (_name, scenario, best) => {
      let runs = 0;
      for (let seed = 1; seed <= 20; seed++)
        runs += (await firstFailure(scenario, { seed, shrink: false })).run;
      expect(runs / 20).toBeLessThanOrEqual(5 * best);
    },
  );

  it.each([account, deadlock01, stack])('passes a sound twin (%#)', (program) =>
    holds(program(true), 500),
  );

  it('counts the runs that reach each mark, also those that none does', async () => {
    const scenario = Object.assign((rt) => [0, 1].map(() => rt.choose(2) && rt.mark('heads')), {
      marks: ['edge'],
    });
    expect((await explore(scenario, { strategy: 'dfs' })).marks).toEqual({ edge: 0, heads: 3 });
  });
});

it('urw makes all interleavings about equally likely, where a random walk does not', async () => {
  const shareOfLast = async (strategy) => {
    const scenario = async (rt) => {
      let steps = 0;
      rt.spawn('long', async () => {
        for (steps++; steps < 9; steps++) await rt.yield();
      });
      rt.spawn('short', () => steps === 9 && rt.mark('last'));
    };
    return ((await explore(scenario, { strategy, runs: 4000 })).marks.last ?? 0) / 4000;
  };
  expect(await shareOfLast('urw')).toBeCloseTo(1 / 10, 1);
  expect(await shareOfLast('random')).toBeLessThan(0.01);
});

describe('shrinking', () => {
  const counters = async (rt) => {
    const x = rt.cell(0);
    const rounds = rt.size(12, 'rounds');
    const count = async () => {
      for (let done = 0; done < rounds; done++) await x.set((await x.get()) + 1);
    };
    const tasks = Array.from({ length: rt.size(6, 'tasks') }, () => rt.spawn('counter', count));
    for (const task of tasks) await task.join();
    rt.assert(
      (await x.get()) === rounds * tasks.length,
      `${tasks.length} tasks of ${rounds} rounds`,
    );
  };

  it.each([1, 2, 3])('leaves one departure, and the least workload (seed %i)', async (seed) => {
    const found = await firstFailure(counters, { strategy: 'random', seed, shrink: false });
    const shrunk = await firstFailure(counters, { strategy: 'random', seed });
    expect([found.message, found.departures > 50]).toEqual(['6 tasks of 12 rounds', true]);
    expect(shrunk).toMatchObject({ message: '2 tasks of 1 rounds', departures: 1, run: found.run });
    const { trace } = await replay(counters, shrunk.token);
    expect(trace.flatMap(({ departure }) => departure ?? [])).toEqual([
      { task: 'counter', text: 'writes cell #1' },
    ]);
  });

  it('drops the faults that do not matter, lowers values, and keeps the kind', async () => {
    const scenario = (rt) => {
      const faults = Array.from({ length: 40 }, (_, at) => rt.chance(0.5, 'a fault') && at).filter(
        (at) => at !== false,
      );
      const load = rt.choose(1000, 'the load');
      if (faults.length === 0) rt.fail('another', 'kind');
      rt.assert(
        !(faults.includes(7) && faults.includes(30) && load >= 123),
        `faults ${faults} at load ${load}`,
      );
    };
    expect((await firstFailure(scenario)).message).toBe('faults 7,30 at load 123');
  });
});

describe('running twice', () => {
  it('catches a scenario that chooses for itself, by default', async () => {
    let calls = 0;
    const flaky = async (rt) => calls++ % 2 === 0 && (await rt.yield());
    expect(await firstFailure(flaky)).toMatchObject({ kind: 'nondeterminism', run: 1 });
  });

  it('catches one that only stores other values, if asked', async () => {
    let calls = 0;
    const leaky = (rt) => rt.cell(0, 'x').set(calls++);
    await holds(leaky, 10);
    expect((await firstFailure(leaky, { twice: true })).message).toMatch(
      /at step 2 .* "main writes x = \d+", and then/,
    );
  });

  it('does not pass on a failure that will not repeat', async () => {
    let calls = 0;
    const failure = await firstFailure((rt) => rt.assert(++calls !== 3, 'once'), { twice: false });
    expect(failure).toMatchObject({
      kind: 'nondeterminism',
      run: 3,
      message: expect.stringContaining('"once" did not repeat'),
    });
  });
});

describe('lock order', () => {
  /** One task after the other, so that it never deadlocks. */
  const inTurn =
    (...orders) =>
    async (rt) => {
      const locks = Object.fromEntries([...'abcg'].map((name) => [name, rt.mutex(name)]));
      const hold = ([name, ...rest]) => name && locks[name].runExclusive(() => hold(rest));
      for (const [at, order] of orders.entries()) {
        await rt
          .spawn(`task ${at + 1}`, async () => {
            for (const nest of order.split(' ')) await hold(nest);
          })
          .join();
      }
    };

  it('finds a cycle in a run that did not deadlock, and replays it', async () => {
    const scenario = inTurn('ab', 'bc', 'ca');
    await holds(scenario, 5);
    const { kind, message, token } = await firstFailure(scenario, { lockOrder: true });
    expect([kind, message.split('; ')[0]]).toEqual([
      'lock-order',
      'task 1 takes mutex b while holding mutex a',
    ]);
    expect((await replay(scenario, token)).failures[0].cycle).toHaveLength(3);
  });

  it.each([[['ab', 'ab']], [['gab', 'gba']], [['ab ba']]])(
    'passes %j, which cannot deadlock',
    async (orders) => {
      expect((await explore(inTurn(...orders), { lockOrder: true, runs: 2 })).verdict).toBe('pass');
    },
  );

  it.each([
    [false, 'pass'],
    [true, 'fail'],
  ])('200 tasks go hand over hand down a list; one goes back: %s', async (goesBack, verdict) => {
    const scenario = async (rt) => {
      const list = Array.from({ length: 12 }, (_, at) => rt.mutex(`node ${at}`));
      const walk = async (locks) => {
        for (const [at, lock] of locks.entries()) {
          await lock.acquire();
          locks[at - 1]?.release();
        }
        locks.at(-1).release();
      };
      for (let task = 0; task < 200; task++) await rt.spawn('down', () => walk(list)).join();
      if (goesBack) await rt.spawn('up', () => walk([list[11], list[9]])).join();
    };
    const options = { lockOrder: true, runs: 1, shrink: false };
    expect((await explore(scenario, options)).verdict).toBe(verdict);
  });
});

describe('linearizability', () => {
  const COUNTER = {
    initial: 0,
    step: (count, operation) => (operation === 'add' ? [count + 1, count] : [count, count]),
  };
  const withCounter = (make) => async (rt) => {
    const history = new Linearizability(rt, COUNTER);
    const counter = make(rt.cell(0));
    const client = (operations) => async () => {
      for (const operation of operations) await history.call(operation, counter[operation]);
    };
    for (const task of [['add', 'get'], ['add'], ['get']].map((it) =>
      rt.spawn('client', client(it)),
    ))
      await task.join();
    history.check();
  };
  const add = (cell) => async () => {
    for (;;) {
      const before = await cell.get();
      if (await cell.compareAndSet(before, before + 1)) return before;
    }
  };

  it('holds for a lock-free counter in every schedule', async () => {
    const scenario = withCounter((cell) => ({ get: () => cell.get(), add: add(cell) }));
    expect(await explore(scenario, { strategy: 'dpor' })).toMatchObject({
      verdict: 'pass',
      exhaustive: true,
    });
  });

  it.each([
    [
      'loses an update',
      (cell) => ({
        get: () => cell.get(),
        add: () => cell.get().then((before) => cell.set(before + 1).then(() => before)),
      }),
    ],
    [
      'is only sequentially consistent',
      (cell) => {
        let gets = 0;
        return {
          add: add(cell),
          get: () => cell.get().then((count) => (gets++ === 1 && count === 2 ? 0 : count)),
        };
      },
    ],
  ])('fails for one that %s', async (_fault, make) => {
    expect(await firstFailure(withCounter(make))).toMatchObject({
      kind: 'not-linearizable',
      message: expect.stringContaining('no order of the 4 calls'),
    });
  });

  it.each([
    [0, 'pass'],
    [1, 'pass'],
    [2, 'fail'],
  ])('lets a call that threw take effect or not: a get of %i is a %s', async (seen, verdict) => {
    const scenario = async (rt) => {
      const history = new Linearizability(rt, COUNTER);
      await history.call('add', () => Promise.reject(new Error())).catch(() => 0);
      await history.call('get', () => seen);
      history.check();
    };
    expect((await explore(scenario, { runs: 1 })).verdict).toBe(verdict);
  });
});
