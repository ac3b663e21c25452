// What users have stored must keep opening. These files are never made anew: a change that breaks one needs an option, or a migration.
import { readFileSync } from 'node:fs';
import { replay, tokenOrigin } from '@pagersim/sim';
import { expect, test } from 'vitest';
import { scenarioOfOrigin } from '../packages/cli/src/scenarios.js';
import { pagersim } from './support.js';

const path = (name) => `test/released/format-1/${name}`;
const stored = (name) => JSON.parse(readFileSync(path(name), 'utf8'));
const json = (...args) => JSON.parse(pagersim([...args, '--json']).stdout);
const TOKENS = readFileSync(path('tokens.txt'), 'utf8')
  .trim()
  .split('\n')
  .map((line) => line.split(' '));

test.each(TOKENS.map(([kind, token]) => [tokenOrigin(token).join(':'), kind, token]))(
  'a token of %s gives %s',
  async (_, kind, token) => {
    const { failures } = await replay(await scenarioOfOrigin(tokenOrigin(token), {}), token);
    expect(failures[0]?.kind ?? 'pass', failures[0]?.message).toBe(kind);
  },
);

test('shards merge, and every failure of a report replays', () => {
  const report = stored('explore.json');
  expect(json('merge', path('shard-2.json'), path('shard-1.json'))).toMatchObject(report);
  expect(report.failures.length).toBeGreaterThan(0);
  for (const { kind } of report.failures)
    expect(json('replay', path('explore.json'), '--kind', kind).failures).toMatchObject([{ kind }]);
  expect(json('replay', path('replay.json')).steps).toBe(stored('replay.json').steps);
});

test('a token of a pass says where it diverges on a changed model', async () => {
  const [, token] = TOKENS.find(([kind]) => kind === 'pass');
  const changed = await scenarioOfOrigin(
    tokenOrigin(token).with(1, 'safe,-return-after-remap'),
    {},
  );
  expect((await replay(changed, token)).failures).toMatchObject([
    {
      kind: 'nondeterminism',
      message: expect.stringMatching(/diverged from its token (at|between) step/),
    },
  ]);
});
