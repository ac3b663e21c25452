// A user's scenario can spin, or end the process. Either is reported with its run and its seed.

import { writeSync } from 'node:fs';
import { isMainThread, Worker } from 'node:worker_threads';
import { PULSE, pulse } from '@pagersim/sim';
import { BAD_INPUT, INTERRUPTED, jsonText, plain, VIOLATED, warn } from '../terminal.js';

/** What the watching thread is told. */
export interface Watch {
  readonly pulse: Float64Array;
  readonly limitMs: number;
  /** The name of a global function of the main thread. */
  readonly handler: string;
  readonly isMainThread: boolean;
}

/** What a command was asked, as far as these reports need it. */
export interface Circumstances {
  readonly seed?: number | undefined;
  readonly json?: boolean | undefined;
}

const HANDLER = 'pagersimSpins';
const STDOUT = 1;
const DEFAULT_STEP_SECONDS = 10;
/** Workers inherit it. */
const STEP_SECONDS = Number(process.env.PAGERSIM_STEP_SECONDS) || DEFAULT_STEP_SECONDS;

let isWatched = false;
let hasEnded = false;

/** Starts watching this thread, and counts `load` as a step. */
export async function watched<T>(load: () => Promise<T>): Promise<T> {
  if (!isWatched) {
    const workerData: Watch = {
      pulse,
      limitMs: 1000 * STEP_SECONDS,
      handler: HANDLER,
      isMainThread,
    };
    new Worker(new URL('watchdog.js', import.meta.url), { workerData })
      .on('error', () => undefined)
      .unref();
    isWatched = true;
  }
  pulse[PULSE.running] = -1;
  try {
    return await load();
  } finally {
    pulse[PULSE.running] = 0;
  }
}

const inRun = (run: number, seed: number): string =>
  run > 0 ? ` in run ${run} of seed ${seed}` : '';

/** Called on top of the spinning code, so the stack shows where that is. */
function placeOfSpin(): string {
  const frames = new Error().stack?.split('\n').slice(1) ?? [];
  const ours = new URL('.', import.meta.url).href;
  const place = frames
    .map((frame) => /(?<=[( ])(file:\/)?\/[^()]*:\d+/.exec(frame)?.[0])
    .find((it) => it && !it.startsWith(ours));
  return place === undefined ? '' : `, at ${place.replace('file://', '')}`;
}

/** Call this on the main thread before a command. */
export function guardCommand({ seed = 1, json = false }: Circumstances): void {
  const onSpin = (run: number, isHere: boolean): never => {
    const message = `the scenario has computed for ${STEP_SECONDS} s without awaiting the runtime${inRun(run, seed)}${isHere ? placeOfSpin() : ''}; if it is only slow, raise PAGERSIM_STEP_SECONDS`;
    const failure = { kind: 'livelock', message, run, count: 1 };
    const report = {
      format: 1,
      verdict: 'fail',
      runs: run,
      seed,
      exhaustive: false,
      interrupted: true,
      failures: [failure],
    };
    writeSync(STDOUT, `${json ? jsonText(report) : `livelock: ${plain(message)}`}\n`);
    hasEnded = true;
    process.exit(VIOLATED);
  };
  Object.assign(globalThis, { [HANDLER]: onSpin });
  const onDeath = (how: string): void => {
    warn(`the scenario ${how}${inRun(pulse[PULSE.run] as number, seed)}`);
    hasEnded = true;
    process.exit(BAD_INPUT);
  };
  process.on('exit', (code) => {
    if (isWatched && !hasEnded && code !== INTERRUPTED)
      onDeath('has ended the process, or waits for ever as it loads');
  });
  process.on('uncaughtException', (error) => {
    if (!isWatched) throw error;
    onDeath(`has thrown ${error} outside any task`);
  });
}

/** The command has ended by itself. */
export function endGuard(): void {
  hasEnded = true;
}
