import { BufferCache } from '@pagersim/caches';
import { CACHE_SCENARIOS, cacheScenario, dumaisStarvation, runExperiment } from '@pagersim/lab';
import { describe, expect, test } from 'vitest';
import { firstFailure, holds, LONG, pagersim } from './support.js';

describe.each(Object.entries(CACHE_SCENARIOS))('%s', (name, { bug }) => {
  test('holds', async () => holds(await cacheScenario(name), 300));

  test(`${bug.name} is found, and its token replays`, () => {
    const found = pagersim([
      'explore',
      name,
      '--bug',
      bug.name,
      '--runs',
      '20000',
      '--no-shrink',
      '--json',
    ]);
    const [{ kind, token }] = JSON.parse(found.stdout).failures;
    expect(kind).toBe('not-linearizable');
    expect(JSON.parse(pagersim(['replay', token, '--json']).stdout).failures).toMatchObject([
      { kind },
    ]);
  });
});

test("a user's own subclass is explored", async () => {
  class Forgetful extends BufferCache {
    async evict(descriptor) {
      descriptor.isDirty = false;
      this.leaveTree(descriptor);
    }
  }
  const failure = await firstFailure(await cacheScenario('smack', { cache: Forgetful }), {
    shrink: false,
  });
  expect(failure.kind).toBe('not-linearizable');
  await expect(cacheScenario('dumais', { cache: Forgetful })).rejects.toThrow('subclass of');
});

test("reads starve Dumais's writes, unless a write gets its turn", async () => {
  expect((await firstFailure(dumaisStarvation(), { shrink: false })).kind).toBe('starvation');
  await holds(dumaisStarvation({ fixed: true }));
});

describe('sd timing', () => {
  let report = null;
  const timing = () => (report ??= JSON.parse(pagersim(['sd', 'timing', '--json']).stdout));
  const time = (table, megabytes, column) =>
    timing().cells.find(
      (it) => it.table === table && it.row === `${megabytes} MB` && it.column === column,
    ).simulated;

  test('ten costs predict the 8 MB and 24 MB rows within 15%', LONG, () => {
    const { cells, costs } = timing();
    const predicted = cells.filter(
      ({ fitted, column }) => !fitted && ['Normal', 'DMA'].includes(column),
    );
    expect([Object.keys(costs).length, predicted.length]).toEqual([10, 12]);
    for (const { simulated, published } of predicted)
      expect(Math.abs(simulated / published - 1)).toBeLessThan(0.15);
  });

  test("the thesis's findings emerge", LONG, () => {
    expect(Math.round(time(6, 16, 'Normal') / time(6, 16, 'DMA'))).toBe(3);
    expect(time(3, 8, 'DMA')).toBeGreaterThan(time(3, 8, 'Normal'));
    expect(time(3, 8, 'System')).toBeLessThan(time(3, 8, 'Normal') / 50);
    expect(time(5, 8, 'Normal')).toBeLessThan(time(3, 8, 'Normal') / 2);
    expect(time(5, 24, 'Normal')).toBeGreaterThan(time(4, 24, 'Normal'));
  });

  test('a figure comes from what the board did', async () => {
    const [cold, warm] = await runExperiment({ path: 'cached', megabytes: 1, mode: 'dma' });
    expect([cold.charges.mapPageNs, cold.charges.blockNs, warm.charges.blockNs]).toEqual([
      257, 257, 0,
    ]);
  });
});
