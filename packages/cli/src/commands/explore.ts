import {
  DEFAULT_RUNS,
  type ExploreOptions,
  type ExploreReport,
  explore,
  type Failure,
  type RunSummary,
  replay,
  type Scenario,
} from '@pagersim/sim';
import { failureLines, headline } from '../failure-text.js';
import { exploreOnPool } from '../jobs.js';
import {
  type PictureFlags,
  requirePictureFiles,
  wantsPictures,
  writePictures,
} from '../picture/files.js';
import { Progress } from '../progress.js';
import { isScenarioFlag, type ScenarioFlags, scenarioNamed, titleOfOrigin } from '../scenarios.js';
import { sightingLines, summaryLines } from '../summary-text.js';
import { abortOnInterrupt, HELD, print, printJson, VIOLATED } from '../terminal.js';

export interface ExploreFlags
  extends ScenarioFlags,
    PictureFlags,
    Omit<ExploreOptions, 'signal' | 'onRun'> {
  readonly jobs?: number;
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

/** Where nothing failed, a picture shows one schedule. */
async function anyToken(scenario: Scenario, { seed, patience }: ExploreOptions): Promise<string> {
  let found = '';
  const onRun = ({ token }: RunSummary): void => {
    found = token();
  };
  await explore(scenario, { seed, patience, runs: 1, shrink: false, onRun });
  return found;
}

export async function exploreCommand(name: string, flags: ExploreFlags): Promise<number> {
  const { jobs = 1, json = false, html, perfetto, periodicSync, faults, ...others } = flags;
  const given = Object.entries(others);
  const options: ExploreOptions = Object.fromEntries(given.filter(([key]) => !isScenarioFlag(key)));
  const scenario = await scenarioNamed(name, {
    ...Object.fromEntries(given.filter(([key]) => isScenarioFlag(key))),
    // Commander sets these unless their --no- flags are given.
    periodicSync: periodicSync ? undefined : false,
    faults: faults ? undefined : false,
  });
  requirePictureFiles(flags, [name, typeof flags.image === 'string' ? flags.image : undefined]);
  const report = await search(scenario, options, jobs, json);
  if (json) {
    printJson(report);
  } else {
    for (const failure of report.failures)
      print([...(await storyLines(scenario, failure)), ...sightingLines(failure)]);
    print(summaryLines(name, report));
  }
  if (wantsPictures(flags)) {
    const tokens =
      report.failures.length > 0
        ? report.failures.map(({ token }) => token)
        : [await anyToken(scenario, options)];
    await writePictures(
      flags,
      tokens.map((token) => ({ title: titleOfOrigin(scenario.origin), scenario, token })),
    );
  }
  return report.verdict === 'pass' ? HELD : VIOLATED;
}
