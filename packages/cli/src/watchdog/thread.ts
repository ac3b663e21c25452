// Watches the pulse of the thread that started it. A loop that never awaits the runtime keeps that
// thread from everything, but the inspector can still make the main thread call a function.

import { Session } from 'node:inspector';
import { workerData } from 'node:worker_threads';
import { PULSE } from '@pagersim/sim';
import type { Watch } from './watchdog.js';

const TICK_MS = 250;
/** A process that is stopped, or waits in a debugger, uses less of a tick than this. */
const BUSY_MICROSECONDS = 5000;

const { pulse, limitMs, handler, isMainThread }: Watch = workerData;
let [steps, cpu, spentMs] = [-1, 0, 0];
let [run, runMs] = [0, 0];

/** A run holds the event loop, and so Ctrl-C. A very long one is made to let go. */
function askForTurns(): void {
  runMs = run !== 0 && pulse[PULSE.running] === run ? runMs + TICK_MS : 0;
  run = pulse[PULSE.running] as number;
  if (runMs >= limitMs && isMainThread) pulse[PULSE.wantsTurn] = 1;
}

const timer = setInterval(() => {
  askForTurns();
  const [before, used] = [cpu, process.cpuUsage()];
  cpu = used.user + used.system;
  if (pulse[PULSE.steps] !== steps || pulse[PULSE.running] === 0) spentMs = 0;
  else if (cpu - before > BUSY_MICROSECONDS) spentMs += TICK_MS;
  steps = pulse[PULSE.steps] as number;
  if (spentMs < limitMs) return;
  clearInterval(timer);
  const session = new Session();
  session.connectToMainThread();
  const expression = `globalThis.${handler}(${pulse[PULSE.run]}, ${isMainThread})`;
  session.post('Runtime.evaluate', { expression });
  // The session ends with this thread.
  setInterval(() => undefined, TICK_MS);
}, TICK_MS);
