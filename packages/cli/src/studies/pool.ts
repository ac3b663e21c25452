import { availableParallelism } from 'node:os';
import type { StudyOptions } from '@pagersim/lab';
import { requireInteger, requireName, STRATEGIES, type StrategyName } from '@pagersim/sim';
import study, { type Result, type Subject, type Topic } from './worker.js';

/** The flags that these commands share. */
export interface StudyFlags {
  readonly seed?: number;
  readonly runs?: number;
  readonly strategy?: StrategyName;
  readonly jobs?: number;
  readonly json?: boolean;
}

/** Each worker warms up anew, so more gain little. */
const MOST_USEFUL_JOBS = 6;

function optionsOf({ seed, runs, strategy }: StudyFlags): StudyOptions {
  // An error in a worker would lose its class on the way here.
  if (runs !== undefined) requireInteger('runs', runs, 1);
  if (strategy !== undefined) requireName('strategy', strategy, Object.keys(STRATEGIES));
  return { seed, runs, strategy };
}

/** Studies the subjects on all cores. `show` gets each result in order, unless the output is JSON. */
export async function studyAll<T extends Topic>(
  topic: T,
  subjects: readonly Subject<T>[],
  flags: StudyFlags,
  show: (result: Result<T>, subject: Subject<T>) => Promise<void> | void,
): Promise<Result<T>[]> {
  const options = optionsOf(flags);
  const jobs = requireInteger(
    'jobs',
    flags.jobs ?? Math.min(availableParallelism(), MOST_USEFUL_JOBS),
    1,
  );
  const size = Math.min(jobs, subjects.length);
  const filename = new URL('study-worker.js', import.meta.url).href;
  const pool =
    size > 1
      ? new (await import('piscina')).Piscina({ filename, minThreads: size, maxThreads: size })
      : undefined;
  const pending = subjects.map((subject) => pool?.run([topic, subject, options]));
  // One that fails while an earlier one is awaited is thrown in its turn.
  void Promise.allSettled(pending);
  try {
    const results: Result<T>[] = [];
    for (const [at, subject] of subjects.entries()) {
      const result: Result<T> = await (pending[at] ?? study([topic, subject, options]));
      results.push(result);
      if (!flags.json) await show(result, subject);
    }
    return results;
  } finally {
    await pool?.destroy();
  }
}
