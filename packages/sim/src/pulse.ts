/** The places of `pulse`. */
export const PULSE = {
  /** The count of all steps. */
  steps: 0,
  /** 0 between runs, and another number in each. */
  running: 1,
  /** The number of a search's run, or 0 outside one. */
  run: 2,
  /** Set by a watcher, for the run to let the event loop turn once. */
  wantsTurn: 3,
} as const;

/** What this thread's runs are doing, in memory that another thread can watch. */
export const pulse: Float64Array<SharedArrayBuffer> = new Float64Array(
  new SharedArrayBuffer(4 * Float64Array.BYTES_PER_ELEMENT),
);
