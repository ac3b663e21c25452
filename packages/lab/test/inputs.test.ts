import { InputError } from '@pagersim/sim';
import { describe, expect, it } from 'vitest';
import { cacheScenario, fsOps, libpager, remap, runExperiment, scenarioOf } from '../src/index.js';

const refuses = (call, message) => {
  const result = (async () => call())();
  return Promise.all([
    expect(result).rejects.toThrow(InputError),
    expect(result).rejects.toThrow(message),
  ]);
};

describe.each(Object.entries({ remap, fsOps, libpager }))('%s', (_name, scenario) => {
  it.each([['read'], [{}], [[null]], [[[null]]]])('refuses the workload %j', (workload) =>
    refuses(() => scenario({ workload }), /a workload is a list/),
  );
});

it.each([
  ['checks that are no list', () => remap({ check: true }), /list of names/],
  ['an unknown scenario', () => scenarioOf({ scenario: 'fsops' }), /fsops/],
  ['a cache that is null', () => cacheScenario('smack', { cache: null }), /subclass/],
  ['an unknown path', () => runExperiment({ path: 'cold', megabytes: 1, mode: 'dma' }), /cold/],
])('refuses %s', (_what, call, message) => refuses(call, message));
