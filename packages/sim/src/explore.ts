import { requireInteger, requireKnownKeys } from './errors.js';
import type { Finding } from './failure.js';
import { Random } from './random.js';
import { type ExploreReport, type Failure, reportOf } from './report.js';
import type { Scenario } from './runtime.js';
import { DEFAULT_PATIENCE, MAX_PATIENCE, requireScenario, run } from './simulated/run.js';
import { resolveStrategy, type StrategyName } from './strategies/named.js';
import type { Strategy } from './strategies/strategy.js';
import { encodeToken } from './token.js';

/** The runs from which the length of a run is estimated. */
const PILOT_RUNS = 3;

/** One finished run, as `onRun` sees it. */
export interface RunSummary {
  readonly run: number;
  readonly steps: number;
  readonly failure: Finding | undefined;
  /** Encodes this run's token. */
  token(): string;
}

/** Options of `explore`. */
export interface ExploreOptions {
  /** Default: `portfolio`. */
  readonly strategy?: StrategyName | Strategy | undefined;
  /** How many schedules to try. Default: 1,000. */
  readonly runs?: number | undefined;
  /** Any safe integer. Default: 1. */
  readonly seed?: number | undefined;
  /** Go on after a failure, and count each kind. Default: false. */
  readonly keepGoing?: boolean | undefined;
  /** Overrides the scenario's `patience`. */
  readonly patience?: number | undefined;
  /** Ends the search after the current run; the report covers the runs so far. */
  readonly signal?: { readonly aborted: boolean } | undefined;
  readonly onRun?: ((summary: RunSummary) => void) | undefined;
}

const OPTIONS = ['strategy', 'runs', 'seed', 'keepGoing', 'patience', 'signal', 'onRun'];

/** Runs `scenario` under many schedules. The same scenario and options give the same report. */
export async function explore(
  scenario: Scenario,
  options: ExploreOptions = {},
): Promise<ExploreReport> {
  requireScenario(scenario);
  requireKnownKeys(options, OPTIONS);
  const strategy = resolveStrategy(options.strategy ?? 'portfolio');
  const limit = requireInteger('runs', options.runs ?? 1000, 1);
  const seed = requireInteger('seed', options.seed ?? 1, Number.MIN_SAFE_INTEGER);
  const patience = options.patience ?? scenario.patience ?? DEFAULT_PATIENCE;
  requireInteger('patience', patience, 1, MAX_PATIENCE);
  const origin = scenario.origin ?? [];

  const failures = new Map<string, Failure>();
  let runs = 0;
  let steps = 0;
  let pilotSteps = 1;
  do {
    runs++;
    const picker = strategy.begin({
      run: runs,
      random: new Random(seed, runs),
      expectedSteps: runs > PILOT_RUNS ? pilotSteps : undefined,
    });
    // The pilots step at idle, where a task that breaks the promise of `handOff` is sure to be seen.
    const handOff = scenario.handOff === true && runs > PILOT_RUNS;
    const outcome = await run(scenario, picker, { patience, handOff });
    const { finding, schedule } = outcome;
    steps += outcome.steps;
    if (runs <= PILOT_RUNS)
      pilotSteps = Math.max(
        pilotSteps,
        finding?.kind === 'livelock' ? schedule.length : outcome.steps,
      );

    const kind = finding?.kind ?? '';
    const token = (): string =>
      encodeToken({ origin, patience, steps: outcome.steps, kind, schedule });
    options.onRun?.({ run: runs, steps: outcome.steps, failure: finding, token });
    if (finding === undefined) continue;
    const first = failures.get(kind) ?? { ...finding, token: token(), run: runs, count: 0 };
    failures.set(kind, { ...first, count: first.count + 1 });
    if (!options.keepGoing) break;
  } while (runs < limit && !options.signal?.aborted);

  return { ...reportOf(runs, steps, [...failures.values()]), strategy: strategy.name, seed };
}
