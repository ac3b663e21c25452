import { InputError } from '../errors.js';
import type { Finding } from '../failure.js';
import type { Scenario } from '../runtime.js';
import type { Picker } from '../strategies/strategy.js';
import type { TraceRecorder } from '../trace.js';
import type { Schedule } from './choices.js';
import { diagnose, leftoverDeadlock, realWorkSince } from './diagnosis.js';
import { pump as bestPump, type Pump } from './pump.js';
import { SimRuntime } from './runtime.js';
import { Scheduler } from './scheduler.js';

export const DEFAULT_PATIENCE = 1_000_000;
export const MAX_PATIENCE = 1_000_000_000;

export interface RunOptions {
  readonly patience: number;
  readonly trace?: TraceRecorder;
  readonly handOff?: boolean;
  readonly pump?: Pump;
}

export interface Outcome {
  readonly steps: number;
  readonly schedule: Schedule;
  readonly finding: Finding | undefined;
}

export function requireScenario(scenario: Scenario): void {
  if (typeof scenario !== 'function') {
    throw new InputError(`a scenario is a function of the runtime, not ${typeof scenario}`);
  }
}

/** Runs `scenario` once, with `strategy` making every choice. */
export async function run(
  scenario: Scenario,
  strategy: Picker,
  options: RunOptions,
): Promise<Outcome> {
  const scheduler = new Scheduler(
    strategy,
    options.patience,
    options.trace,
    options.handOff ?? false,
  );
  const rt = new SimRuntime(scheduler);
  rt.spawn('main', () => scenario(rt));

  let openBefore: string[] | undefined;
  let realWork: string[] = [];
  await (options.pump ?? bestPump)({
    step: () => {
      // From the first step on, nothing but the scenario runs.
      openBefore ??= process.getActiveResourcesInfo();
      if (scheduler.step()) return true;
      if (scheduler.ending !== 'done') realWork = realWorkSince(openBefore);
      return false;
    },
    onRejection: (error) => scheduler.crash(error, scheduler.current.name),
  });

  if (scenario.handOff && scheduler.firstForked !== undefined) {
    const fault = `${scheduler.firstForked} waits twice in one step, as in a Promise.all`;
    throw new InputError(`the scenario sets handOff, but ${fault}`);
  }
  const finding =
    scheduler.ending === 'done'
      ? leftoverDeadlock(scheduler)
      : (scheduler.finding ?? (await diagnose(scheduler, realWork)));
  return { steps: scheduler.steps, schedule: scheduler.choices.schedule(), finding };
}
