import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bugScenario, fsOps, remap } from '@pagersim/lab';
import { explore, replay } from '@pagersim/sim';
import { beforeAll, describe, expect, test } from 'vitest';
import { layLanes } from '../packages/cli/src/picture/lanes.js';
import { firstFailure, pagersim, scratchFolder } from './support.js';

const folder = scratchFolder();

async function drawingsOf(scenario, runs) {
  const [tokens, drawings] = [[], []];
  await explore(scenario, { runs, onRun: ({ token }) => tokens.push(token()) });
  for (const token of tokens) {
    const { drawing, verdict } = await replay(scenario, token, { draw: true });
    expect(verdict).toBe('pass');
    drawings.push(drawing);
  }
  return drawings;
}

const whysOf = ({ changes }) =>
  changes.flatMap(({ disagreements }) => disagreements.map(({ why }) => why));

describe('a drawing', () => {
  test('has the locks, waits, messages and state of a run', async () => {
    const scenario = async (rt) => {
      const [lock, flag] = [rt.mutex('m'), rt.cell(0, 'flag')];
      const release = await lock.acquire();
      const receive = rt.picture?.send('hello');
      const other = rt.spawn('other', () => lock.runExclusive(() => receive?.() ?? flag.set(1)));
      await rt.idle();
      release();
      await other.join();
      rt.fail('done', '');
    };
    const { drawing } = await replay(scenario, (await firstFailure(scenario)).token, {
      draw: true,
    });
    expect(
      drawing.bars
        .filter(({ label }) => label === 'mutex m')
        .map((it) => `${it.lane} ${it.kind} ${it.from}-${it.to}`),
    ).toEqual(['main holds 2-5', 'other waits 4-5', 'other holds 5-7']);
    expect(drawing.arrows.filter(({ kind }) => kind === 'message')).toMatchObject([
      { label: 'hello', from: { lane: 'main', step: 2 }, to: { lane: 'other', step: 6 } },
    ]);
    expect(drawing.changes.map(({ step, cells }) => [step, cells.value])).toEqual([
      [1, '0'],
      [7, '1'],
    ]);
  });

  test('names a table that throws, or has a bad row', async () => {
    await expect(
      drawingsOf((rt) => rt.picture?.table('mine', () => [{ name: 'a' }]), 1),
    ).rejects.toThrow('a row is');
    const scenario = (rt) => rt.picture?.table('mine', () => [].missing.rows);
    await expect(drawingsOf(scenario, 1)).rejects.toThrow(
      'the table "mine" failed at step 1: TypeError',
    );
  });

  test.each([
    ['remap', () => remap(), 60],
    [
      'remap, with every fault',
      () => remap({ ioErrors: true, forgetful: true, flushes: true, slots: 1 }),
      60,
    ],
    ['fs-ops', () => fsOps(), 10],
  ])('of safe has no disagreement: %s', async (_, create, runs) => {
    const drawings = await drawingsOf(await create(), runs);
    expect(drawings.every(({ changes }) => changes.length > 0)).toBe(true);
    expect([...new Set(drawings.flatMap(whysOf))]).toEqual([]);
  });

  test.each([
    ['notify-during-write', 'not written yet'],
    ['late-notify', 'in use again'],
    ['sync-misses-write', 'its write has not ended'],
  ])('of %s has its cause as the first disagreement', async (name, words) => {
    const scenario = await bugScenario(name);
    const { token } = await firstFailure(scenario, { runs: 5000 });
    expect(whysOf((await replay(scenario, token, { draw: true })).drawing)[0]).toContain(words);
  });
});

test('short-lived tasks take turns in a column', () => {
  const lines = [1, 2, 1, 3, 4, 5, 6].map((number) => [`handler ${number}`]);
  expect(layLanes([...lines, ['device'], ['thread 1']]).headings).toEqual([
    'thread 1',
    'handler …',
    'handler 2',
    'device',
  ]);
});

describe('the command', () => {
  const report = join(folder, 'report.json');
  beforeAll(() => {
    writeFileSync(report, pagersim(['explore', 'notify-during-write', '--json']).stdout);
  });

  test('--perfetto has named threads, slices that nest, and paired bars and flows', () => {
    const path = join(folder, 'trace.json');
    const { steps } = JSON.parse(pagersim(['replay', report, '--perfetto', path, '--json']).stdout);
    const { traceEvents } = JSON.parse(readFileSync(path, 'utf8'));
    const of = (phase) => traceEvents.filter(({ ph }) => ph === phase);
    expect(of('M').map(({ args }) => args.name)).toEqual(
      expect.arrayContaining(['thread 1', 'kernel']),
    );
    expect(of('X').filter(({ cat }) => cat === 'step')).toHaveLength(steps);
    for (const { ts, dur } of of('X')) expect((ts % 1000) + dur).toBeLessThanOrEqual(1000);
    for (const [begin, end] of ['be', 'sf']) {
      expect(of(begin).length).toBeGreaterThan(0);
      expect(of(end).map(({ id, ts }, at) => ts >= of(begin)[at].ts && id)).toEqual(
        of(begin).map(({ id }) => id),
      );
    }
  });

  test.each([40, 60, 100])('a story has lanes where they fit, in %i columns', (columns) => {
    const lines = pagersim(['replay', report], { env: { COLUMNS: String(columns) } }).stdout.split(
      '\n',
    );
    expect(lines.filter((line) => line.length > columns)).toEqual([]);
    expect(lines.some((line) => /│.*●|●.*│/.test(line))).toBe(columns > 40);
  });

  test.each([
    [report, 'would overwrite'],
    [folder, 'is a directory'],
    [join(folder, 'absent/page.html'), 'there is no directory'],
  ])('a wrong --html is refused before the work', (path, words) => {
    expect(pagersim(['replay', report, '--html', path])).toMatchObject({
      status: 2,
      stdout: '',
      stderr: expect.stringContaining(words),
    });
  });
});
