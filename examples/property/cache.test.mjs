// Properties over schedules and workloads, which shrink together. Run it in this folder: npx vitest run
import fc from 'fast-check';
import { schedules, workloads } from 'pagersim/fast-check';
import { remap } from 'pagersim/lab';
import { expect, test } from 'vitest';

const keepsEveryRule = (profile) =>
  fc.asyncProperty(schedules(), workloads(), async (schedule, workload) =>
    schedule.run(await remap({ profile, workload })),
  );

test('the repaired cache keeps every rule', async () => {
  await fc.assert(keepsEveryRule('safe'), { seed: 1, numRuns: 200 });
}, 60_000);

test("RC1's does not, and the error has a token that replays", async () => {
  const { errorInstance } = await fc.check(keepsEveryRule('rc1'), { seed: 1, numRuns: 2000 });
  expect(errorInstance.message).toContain('ps1:');
}, 60_000);
