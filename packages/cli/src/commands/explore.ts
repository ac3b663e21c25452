import {
  type ExploreReport,
  explore,
  replay,
  type Scenario,
  type StrategyName,
} from '@pagersim/sim';
import { failureLines, headline, replayLine } from '../failure-text.js';
import { type ScenarioFlags, scenarioNamed } from '../scenarios.js';
import { color, counted, HELD, plain, print, printJson, VIOLATED } from '../terminal.js';

export interface ExploreFlags extends ScenarioFlags {
  readonly strategy?: StrategyName;
  readonly runs?: number;
  readonly seed?: number;
  readonly keepGoing?: boolean;
  readonly patience?: number;
  readonly json?: boolean;
}

async function reportLines(
  name: string,
  scenario: Scenario,
  report: ExploreReport,
): Promise<string[]> {
  const { runs, steps, strategy, seed, failures } = report;
  const search = `${counted(steps, 'step')}; ${strategy}, seed ${seed}`;
  if (failures.length === 0) {
    return [
      `${color.green('pass')}  ${plain(name)}: every rule held for ${counted(runs, 'schedule')} (${search})`,
    ];
  }
  const lines: string[] = [];
  for (const failure of failures) {
    const { trace, failures: repeated } = await replay(scenario, failure.token);
    const [again] = repeated;
    // A run that does not repeat has no story to trust, and that is worth knowing too.
    const differs = again !== undefined && again.kind !== failure.kind;
    lines.push(
      ...(differs
        ? [headline(failure), `  On replay: ${headline(again)}`]
        : failureLines(failure, trace)),
    );
    lines.push(
      color.dim(
        `  Seen ${counted(failure.count, 'time')}, first in run ${failure.run}. To see it again:`,
      ),
    );
    lines.push(replayLine(failure.token), '');
  }
  const failed = failures.reduce((sum, { count }) => sum + count, 0);
  const outcome = `a rule broke in ${failed.toLocaleString('en')} of ${counted(runs, 'schedule')}`;
  return [...lines, `${color.red('fail')}  ${plain(name)}: ${outcome} (${search})`];
}

export async function exploreCommand(name: string, flags: ExploreFlags): Promise<number> {
  const { strategy, runs, seed, keepGoing, patience, json, periodicSync, faults, ...rest } = flags;
  const scenario = await scenarioNamed(name, {
    ...rest,
    // Commander sets these unless their --no- flags are given.
    periodicSync: periodicSync ? undefined : false,
    faults: faults ? undefined : false,
  });
  const report = await explore(scenario, { strategy, runs, seed, keepGoing, patience });
  if (json) printJson(report);
  else print(await reportLines(name, scenario, report));
  return report.verdict === 'pass' ? HELD : VIOLATED;
}
