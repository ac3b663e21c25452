/** Where `pulse` has the count of all steps, whether a run is under way, and the number of a search's run (0 outside one). */
export const PULSE = { steps: 0, isRunning: 1, run: 2 } as const;

/** What this thread's runs are doing, in memory that another thread can watch. */
export const pulse: Float64Array<SharedArrayBuffer> = new Float64Array(
  new SharedArrayBuffer(3 * Float64Array.BYTES_PER_ELEMENT),
);
