// A step ends when the microtask queue is empty. There are two exact ways to know when that is.

import { setImmediate } from 'node:timers';

/** Calls `step` until it returns false, letting every microtask run between calls. */
export type Pump = (step: () => boolean) => Promise<void>;

const nextTick = process.nextTick;

/** The portable way: a tick queued from a microtask runs just when the queue has emptied. */
export const tickPump: Pump = async (step) => {
  await new Promise(setImmediate);
  while (step()) {
    await undefined;
    await new Promise((resolve) => nextTick(resolve));
  }
  // Node reports unhandled rejections only once the ticks have ended.
  await new Promise(setImmediate);
};

/** Node's own function for emptying the queue between two timers. Undocumented, hence the check. */
const drain = (process as { _tickCallback?: () => void })._tickCallback;

/** The quicker way. The queue can only be drained from outside a microtask. */
const drainPump: Pump = (step) =>
  new Promise((resolve, reject) => {
    setImmediate(() => {
      try {
        while (step()) (drain as () => void)();
        resolve();
      } catch (error) {
        reject(error);
      }
    });
  });

export const pump: Pump = drain?.name === 'runNextTicks' ? drainPump : tickPump;
