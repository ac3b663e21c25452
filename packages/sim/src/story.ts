import { requireShape } from './errors.js';
import type { Finding } from './failure.js';
import { foldRepeats } from './fold.js';
import type { TraceEntry } from './trace.js';

/** A line of a story. `repeats` counts how often it happened, where a loop was folded. */
export interface StoryLine extends TraceEntry {
  readonly repeats: number;
}

const LOOP_WINDOW = 500;

/** The things of the trace's events that `message` names, with their parts: `inode 2 page 0` of `inode 2`. */
function thingsIn(message: string, trace: readonly TraceEntry[]): string[] {
  const words = ` ${message.replace(/[^\w-]+/g, ' ')} `;
  const all = [...new Set(trace.flatMap(({ about = [] }) => about))];
  const named = all.filter((thing) => words.includes(` ${thing} `));
  return all.filter((thing) => named.some((whole) => `${thing} `.startsWith(`${whole} `)));
}

function concerns(
  { kind, message, about: given = [], cycle }: Finding,
  trace: readonly TraceEntry[],
): (entry: TraceEntry) => boolean {
  const isStuck = kind === 'livelock' || kind === 'deadlock';
  const about = given.length === 0 && !isStuck ? thingsIn(message, trace) : given;
  if (about.length > 0)
    return (entry) => entry.about?.some((thing) => about.includes(thing)) ?? false;
  // A model that emits events is told better by them than by its steps.
  const isEvent = (entry: TraceEntry): boolean => entry.about !== undefined && !entry.routine;
  const hasEvents = isStuck && trace.slice(-LOOP_WINDOW).some(isEvent);
  if (cycle !== undefined) {
    const isOfCycle = ({ task, text }: TraceEntry): boolean =>
      cycle.some((edge) => edge.task === task) &&
      (!hasEvents || cycle.some(({ waitsFor }) => text.endsWith(waitsFor)));
    return (entry) => isOfCycle(entry) || (hasEvents && isEvent(entry));
  }
  if (hasEvents) return isEvent;
  return () => true;
}

/**
 * In order: the events about the things that `failure`
 * names, from the step that it names; or what the tasks of its cycle did; or else all events or steps.
 */
export function entriesThatMatter(trace: readonly TraceEntry[], failure: Finding): TraceEntry[] {
  const { kind, since = 0 } = failure;
  const related = trace.filter(concerns(failure, trace)).filter((entry) => entry.step >= since);
  // Counting references is routine, unless the count is what broke.
  return kind === 'refcount' ? related : related.filter((entry) => !entry.routine);
}

/** The entries of `trace` that matter to `failure`, with repeats folded. */
export function storyOf(trace: readonly TraceEntry[], failure: Finding): StoryLine[] {
  requireShape('the trace of a replay', trace, 'length');
  return foldRepeats(entriesThatMatter(trace, requireShape('a failure', failure, 'kind')));
}
