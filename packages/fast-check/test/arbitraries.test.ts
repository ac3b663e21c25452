import { remap } from '@pagersim/lab';
import { replay } from '@pagersim/sim';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { cacheCommands, cacheSystem, profiles, schedules, workloads } from '../src/index.js';

const counters = (tasks, rounds, onEnd) => async (rt) => {
  const x = rt.cell(0);
  const count = async () => {
    for (let done = 0; done < rounds; done++) await x.set((await x.get()) + 1);
  };
  for (const task of Array.from({ length: tasks }, () => rt.spawn('counter', count)))
    await task.join();
  onEnd(rt, await x.get());
};

const departuresOf = async (scenario, { token }) =>
  (await replay(scenario, token)).trace.filter((it) => it.departure).length;

describe('schedules', () => {
  const checked = (tasks, rounds) =>
    counters(tasks, rounds, (rt, total) => rt.assert(total === tasks * rounds, 'lost'));

  it.each([1, 2, 3, 4])(
    'shrink to one departure, beside the other inputs (seed %i)',
    async (seed) => {
      const size = fc.integer({ min: 1, max: 6 });
      const property = fc.asyncProperty(schedules(), size, size, (schedule, tasks, rounds) =>
        schedule.run(checked(tasks, rounds)),
      );
      const { counterexample, errorInstance } = await fc.check(property, { seed });
      const [schedule, tasks, rounds] = counterexample;
      expect([await departuresOf(checked(tasks, rounds), schedule), tasks, rounds]).toEqual([
        1, 2, 1,
      ]);
      expect(errorInstance.message).toBe(`assertion: lost\nReplay token: ${schedule.token}`);
    },
  );

  it('shrink also when the property is checked after the run', async () => {
    let total: number;
    const scenario = counters(4, 5, (_rt, seen) => {
      total = seen;
    });
    const property = fc.asyncProperty(schedules(), (schedule) =>
      schedule.run(scenario).then(() => total === 20),
    );
    const { counterexample } = await fc.check(property, { seed: 1 });
    expect(await departuresOf(scenario, counterexample[0])).toBe(1);
  });

  it("show in fc.assert's message, and repeat from its seed and path", async () => {
    const property = fc.asyncProperty(schedules(), (schedule) => schedule.run(checked(3, 3)));
    await expect(fc.assert(property, { seed: 5 })).rejects.toThrow(
      /a schedule of 1 departures .*ps1:/,
    );
    const first = await fc.check(property, { seed: 5 });
    const again = await fc.check(property, {
      seed: 5,
      path: first.counterexamplePath.split(':')[0],
    });
    expect(again.counterexample[0].token).toBe(first.counterexample[0].token);
  });
});

it('a workload and a profile shrink with the schedule, to a race of a few operations', async () => {
  const property = fc.asyncProperty(
    schedules(),
    workloads(),
    profiles({ bases: ['hurd'], with: [], without: ['touch-all'] }),
    async (schedule, workload, design) => schedule.run(await remap({ ...design, workload })),
  );
  const { counterexample, errorInstance } = await fc.check(property, { seed: 1, numRuns: 2000 });
  const [, workload, design] = counterexample;
  expect([
    errorInstance.message.split(':')[0],
    workload.flat().length <= 4,
    design.without,
  ]).toEqual(['early-sync', true, []]);
});

it('bad limits are refused by name', () => {
  expect(() => workloads({ thread: 1 })).toThrow('did you mean "threads"');
  expect(() => workloads({ threads: 0 })).toThrow('threads must be a whole number');
});

describe('commands on the cache', () => {
  const property = (profile) =>
    fc.asyncProperty(schedules(), cacheCommands(), (schedule, commands) =>
      schedule.runCommands(cacheSystem({ profile, slots: 1 }), commands),
    );

  it('agree with the model in safe', () => fc.assert(property('safe'), { seed: 1, numRuns: 200 }));

  it('find a race of rc1, and shrink', async () => {
    const { failed, counterexample, numShrinks } = await fc.check(property('rc1'), {
      seed: 1,
      numRuns: 5000,
    });
    expect([failed, numShrinks > 0]).toEqual([true, true]);
    expect([...counterexample[1]].length).toBeLessThanOrEqual(10);
  });
});
