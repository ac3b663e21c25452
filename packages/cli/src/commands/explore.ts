import {
  DEFAULT_RUNS,
  type ExploreOptions,
  type ExploreReport,
  explore,
  type Failure,
  replay,
  type Scenario,
} from '@pagersim/sim';
import { failureLines, headline } from '../failure-text.js';
import { exploreOnPool } from '../jobs.js';
import { Progress } from '../progress.js';
import { isScenarioFlag, type ScenarioFlags, scenarioNamed } from '../scenarios.js';
import { sightingLines, summaryLines } from '../summary-text.js';
import { abortOnInterrupt, HELD, print, printJson, VIOLATED } from '../terminal.js';

export interface ExploreFlags extends ScenarioFlags, Omit<ExploreOptions, 'signal' | 'onRun'> {
  readonly jobs?: number;
  readonly json?: boolean;
}

async function storyLines(scenario: Scenario, failure: Failure): Promise<string[]> {
  // A run that does not repeat has no story to trust.
  if (failure.kind === 'nondeterminism') return [headline(failure)];
  return failureLines(failure, (await replay(scenario, failure.token)).trace);
}

async function search(
  scenario: Scenario,
  given: ExploreOptions,
  jobs: number,
  json: boolean,
): Promise<ExploreReport> {
  const { runs, time, strategy, shard } = given;
  const isOpenEnded = time !== undefined || strategy === 'dfs' || strategy === 'dpor';
  const limit = runs ?? (isOpenEnded ? undefined : DEFAULT_RUNS);
  const progress = new Progress(limit && limit / (shard?.count ?? 1), time);
  const options = { ...given, signal: abortOnInterrupt() };
  let done = 0;
  try {
    if (jobs === 1)
      return await explore(scenario, { ...options, onRun: () => progress.update(++done) });
    return await exploreOnPool(scenario, options, {
      count: jobs,
      json,
      onProgress: (count) => progress.update(count),
    });
  } finally {
    progress.stop();
  }
}

export async function exploreCommand(name: string, flags: ExploreFlags): Promise<number> {
  const { jobs = 1, json = false, periodicSync, faults, ...others } = flags;
  const given = Object.entries(others);
  const options: ExploreOptions = Object.fromEntries(given.filter(([key]) => !isScenarioFlag(key)));
  const scenario = await scenarioNamed(name, {
    ...Object.fromEntries(given.filter(([key]) => isScenarioFlag(key))),
    // Commander sets these unless their --no- flags are given.
    periodicSync: periodicSync ? undefined : false,
    faults: faults ? undefined : false,
  });
  const report = await search(scenario, options, jobs, json);
  if (json) {
    printJson(report);
  } else {
    for (const failure of report.failures)
      print([...(await storyLines(scenario, failure)), ...sightingLines(failure)]);
    print(summaryLines(name, report));
  }
  return report.verdict === 'pass' ? HELD : VIOLATED;
}
