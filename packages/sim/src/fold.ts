import type { TraceEntry } from './trace.js';

const MAX_LOOP_LINES = 24;

type Line = Pick<TraceEntry, 'task' | 'text'>;

const sameLine = (a: Line, b: Line | undefined): boolean => a.task === b?.task && a.text === b.text;

/** Shows each run of lines that repeats back to back once, with its count. */
export function foldRepeats<T extends Line>(
  entries: readonly T[],
): (T & { readonly repeats: number })[] {
  const lines: (T & { repeats: number })[] = [];
  for (let start = 0; start < entries.length; ) {
    let [period, repeats] = [1, 1];
    for (let length = 1; length <= MAX_LOOP_LINES && repeats === 1; length++) {
      let end = start + length;
      while (end < entries.length && sameLine(entries[end] as T, entries[end - length])) end++;
      repeats = Math.floor((end - start) / length);
      period = repeats > 1 ? length : 1;
      repeats = Math.max(repeats, 1);
    }
    for (const entry of entries.slice(start, start + period)) lines.push({ ...entry, repeats });
    start += period * repeats;
  }
  return lines;
}
