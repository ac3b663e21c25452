import type { Finding } from './failure.js';
import type { TraceEntry } from './trace.js';

/** A line of a story. `repeats` counts how often it happened, where a loop was folded. */
export interface StoryLine extends TraceEntry {
  readonly repeats: number;
}

const MAX_LOOP_LINES = 24;

const sameLine = (a: TraceEntry, b: TraceEntry | undefined): boolean =>
  a.task === b?.task && a.text === b.text;

/** Shows each run of lines that repeats back to back once, with its count. */
export function foldRepeats(entries: readonly TraceEntry[]): StoryLine[] {
  const lines: StoryLine[] = [];
  for (let start = 0; start < entries.length; ) {
    let [period, repeats] = [1, 1];
    for (let length = 1; length <= MAX_LOOP_LINES && repeats === 1; length++) {
      let end = start + length;
      while (end < entries.length && sameLine(entries[end] as TraceEntry, entries[end - length]))
        end++;
      repeats = Math.floor((end - start) / length);
      period = repeats > 1 ? length : 1;
      repeats = Math.max(repeats, 1);
    }
    for (const entry of entries.slice(start, start + period)) lines.push({ ...entry, repeats });
    start += period * repeats;
  }
  return lines;
}

/**
 * The entries of `trace` that matter to `failure`, in order: the events about the things it names,
 * from the step it names. Where it names nothing, every step and event that is not routine.
 */
export function storyOf(trace: readonly TraceEntry[], failure: Finding): StoryLine[] {
  const { about = [], since = 0 } = failure;
  const isAbout = (entry: TraceEntry): boolean =>
    about.length === 0 || (entry.about?.some((thing) => about.includes(thing)) ?? false);
  const related = trace.filter((entry) => entry.step >= since && isAbout(entry));
  // Counting references is routine, unless the count is what broke.
  return foldRepeats(failure.kind === 'refcount' ? related : related.filter((it) => !it.routine));
}
