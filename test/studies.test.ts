import { readFileSync } from 'node:fs';
import { PROFILES, profile, SAFEGUARDS } from '@pagersim/ext2';
import {
  BUGS,
  bugScenario,
  hunt,
  libpager,
  libpagerOptionsOf,
  QUESTIONS,
  remap,
  STOCK_SETTINGS,
  scenarioOf,
} from '@pagersim/lab';
import { explore, replay, storyOf, tokenOrigin } from '@pagersim/sim';
import { beforeAll, describe, expect, test } from 'vitest';
import { MUTATIONS } from '../bench/mutations.mjs';
import { firstFailure, holds, LONG, pagersim } from './support.js';

function json(...args: string[]) {
  const { status, stdout, stderr } = pagersim([...args, '--json']);
  expect(stderr).toBe('');
  return { status, ...JSON.parse(stdout) };
}

describe('the catalogue', () => {
  let [status, bugs] = [];
  beforeAll(() => {
    ({ status, bugs } = json('bugs', '--seed', '77', '--runs', '100'));
  });

  test('all 18 are found, and their twins hold', () => {
    expect(status).toBe(0);
    expect(bugs).toHaveLength(18);
    for (const bug of bugs)
      expect(bug).toMatchObject({ found: true, fixedHolds: true, fixed: { runs: 100 } });
  });

  test.each(Object.keys(BUGS))('the token of %s replays', async (name) => {
    const { token } = bugs.find((it) => it.name === name);
    expect(tokenOrigin(token)).toEqual([name]);
    expect((await replay(await bugScenario(name), token)).failures).toMatchObject([
      { kind: BUGS[name].kind },
    ]);
  });

  test('explore and replay take an entry, and its twin', LONG, () => {
    const report = json('explore', 'fault-under-lock', '--jobs', '2');
    expect(report).toMatchObject({ status: 1, failures: [{ kind: 'deadlock' }] });
    const { stdout } = pagersim(['replay', report.failures[0].token]);
    expect(stdout).toMatch(/worker 1 waits for mutex global_lock, held by thread 1/);
    expect(stdout).toMatch(/kernel +evicts slot 2, dirty/);
    expect(json('explore', 'fault-under-lock', '--fixed', '--runs', '200')).toMatchObject({
      status: 0,
      runs: 200,
    });
  });

  test('one job gives what two do', LONG, () => {
    const run = (jobs: string) =>
      json('bugs', 'late-notify', 'overlapping-writes', '--runs', '50', '--jobs', jobs);
    expect(run('1')).toEqual(run('2'));
  });

  test('a hunt passes over other kinds, and counts them', async () => {
    const { failure, others, runs } = await hunt(
      await remap({ profile: 'rc1', without: ['force-read'] }),
      { kind: 'wrong-block', shrink: false },
    );
    expect(failure).toMatchObject({ kind: 'wrong-block', run: runs });
    expect(Object.keys(others)).toContain('early-sync');
  });

  test('the story of a failure is that of the things that it names', async () => {
    const { token, failure } = bugs.find((it) => it.name === 'partial-page-not-tracked');
    const story = storyOf(
      (await replay(await bugScenario('partial-page-not-tracked'), token)).trace,
      failure,
    );
    expect(story.map(({ text }) => text)).toContain('could not write inode 20 page 0');
    for (const { text } of story) expect(text).toContain('inode 20');
  });

  test.each([
    [['bugs', 'late-notfy'], /did you mean "late-notify"/],
    [['bugs', '--runs', '0'], /runs must be/],
    [['bugs', '--strategy', 'luck'], /unknown strategy/],
    [['questions', '--runs', '2'], /at least 1000/],
    [['explore', 'remap', '--check', 'early-return'], /needs one thread/],
    [['questions', '11'], /from 1 to 10/],
    [['safeguards', 'free-list'], /unknown safeguard/],
    [['explore', 'remap', '--fixed'], /--fixed is an option of the bugs/],
    [['explore', 'late-notify', '--slots', '3'], /--slots is an option of/],
    [['explore', 'remap', '--check', 'early'], /did you mean "early-return"/],
  ])('%j is refused', (args, message) => {
    expect(pagersim(args)).toMatchObject({ status: 2, stderr: expect.stringMatching(message) });
  });
});

describe('the questions', LONG, () => {
  let [status, questions, parts] = [];
  beforeAll(() => {
    ({ status, questions } = json('questions', '--runs', '1500'));
    parts = questions.flatMap((question) => question.parts);
  });

  test('get the answers that the manual gives', () => {
    expect(status).toBe(0);
    const manual = readFileSync(new URL('../docs/findings.md', import.meta.url), 'utf8');
    for (const { ask, answer } of parts) expect(manual).toContain(`${ask} | ${answer} |`);
    expect(parts).toHaveLength(QUESTIONS.flatMap((question) => question.parts).length);
  });

  test('each counterexample has a repair that holds, and that safe has', () => {
    for (const { repair } of parts.filter(({ evidence }) => evidence.failure)) {
      expect(repair.failure).toBeUndefined();
      expect(repair.safeguard in SAFEGUARDS).toBe(true);
      expect(profile('safe', { with: [repair.safeguard] })).toEqual(PROFILES.safe.design);
    }
  });

  test.each([6, 8, 10])('the command that question %i prints finds the same', (number) => {
    const [{ evidence, control = evidence }] = questions[number - 1].parts;
    const { failure, explore: args } = control;
    const { failures } = json('explore', ...args.split(' '), '--no-shrink');
    expect(failures.at(-1)).toMatchObject({ kind: failure.kind, run: failure.run });
  });
});

describe('the safeguards', () => {
  test('one that is needed shows what breaks, and one that is not says so', LONG, () => {
    const { status, baseline, safeguards } = json(
      'safeguards',
      'flush-holds-ref',
      'remapping-wait',
      '--runs',
      '170',
    );
    expect([status, baseline]).toEqual([0, { safeguard: null, runs: 170 * STOCK_SETTINGS.length }]);
    expect(safeguards).toMatchObject([{ needed: true }, { needed: false, runs: baseline.runs }]);
    expect(json('replay', safeguards[0].broke.failure.token).failures).toMatchObject([
      { kind: safeguards[0].broke.failure.kind },
    ]);
  });

  test.each(STOCK_SETTINGS)(
    '%j hands off with the schedules that it has at idle',
    async (setting) => {
      const scenario = await scenarioOf(setting);
      const handingOff = await explore(scenario, { runs: 20 });
      expect(await explore(Object.assign(scenario, { handOff: false }), { runs: 20 })).toEqual(
        handingOff,
      );
    },
  );
});

describe('the scenario libpager', () => {
  test.each(['safe', 'hurd'] as const)('holds on %s, offers and all', (name) =>
    holds(libpager({ profile: name, threads: 3 }), 3000),
  );

  test('an offer may meet a refused unlock', () => {
    const workload = [
      ['store', 'return', 'load'],
      ['offer', 'load'],
    ].map((actions) => actions.map((action) => ({ action, page: 2 })));
    return holds(libpager({ workload }), 2000);
  });

  test('a token builds it again', async () => {
    const { kind, token } = await firstFailure(libpager({ profile: 'rc1', ops: 3 }));
    expect(
      (await replay(libpager(libpagerOptionsOf(tokenOrigin(token))), token)).failures,
    ).toMatchObject([{ kind }]);
  });
});

test('each mutation of the benchmark still fits one place of the source', () => {
  for (const [name, file, before] of Object.values(MUTATIONS).flat())
    expect(
      readFileSync(new URL(`../packages/${file}`, import.meta.url), 'utf8').split(before),
      name,
    ).toHaveLength(2);
});
