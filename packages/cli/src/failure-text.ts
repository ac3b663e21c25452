import { nameRace, type Sighting } from '@pagersim/lab';
import {
  type Failure,
  type Finding,
  type StoryLine,
  storyOf,
  type TraceEntry,
} from '@pagersim/sim';
import { COMMAND, color, counted, plain } from './terminal.js';

const MAX_STORY_LINES = 16;
const MAX_DEPARTURE_LINES = 6;
const CLOSING_LINES = 4;
const MAX_NAME_COLUMN = 24;

/** A failure's story, which begins where its race did if that is a known one. */
export function explain(
  trace: readonly TraceEntry[],
  failure: Finding,
): { race?: Sighting; story: StoryLine[] } {
  const race = nameRace(trace, failure);
  if (race === undefined) return { story: storyOf(trace, failure) };
  return { race, story: storyOf(trace, { ...failure, since: race.since }) };
}

/** A line an entry: the step, the task, and what it did. */
export function entryLines(entries: readonly StoryLine[]): string[] {
  const widest = entries.reduce((width, { task }) => Math.max(width, task.length), 0);
  const stepWidth = String(entries.at(-1)?.step ?? 0).length + 2;
  return entries.map(({ step, task, text, repeats }) => {
    const who = plain(task).padEnd(Math.min(widest, MAX_NAME_COLUMN));
    const times = repeats > 1 ? color.dim(`  (${counted(repeats, 'time')})`) : '';
    return `${color.dim(String(step).padStart(stepWidth))}  ${color.cyan(who)}  ${plain(text)}${times}`;
  });
}

export function headline({ kind, message }: Finding): string {
  return `${color.red(color.bold(plain(kind)))}: ${plain(message)}`;
}

export function replayLine(token: string): string {
  return `  ${COMMAND} replay ${token}`;
}

/** Where the run left the default order, which is all that sets it apart from a run that does not. */
function departureLines(trace: readonly TraceEntry[]): string[] {
  const departures = trace.filter(({ departure }) => departure !== undefined);
  if (departures.length === 0) return ['  It happens in the default order.'];
  const lines = departures.slice(0, MAX_DEPARTURE_LINES).map(({ step, task, departure }) => {
    return `    step ${step}: ${plain(`${task} runs, and ${departure?.task} is held back (next, it ${departure?.text})`)}`;
  });
  const more = departures.length > lines.length ? ', among them' : '';
  return [
    `  It takes ${counted(departures.length, 'departure')} from the default order${more}:`,
    ...lines,
  ];
}

/** What broke, the events that led to it, and the race if it is a known one. */
export function failureLines(
  failure: Failure,
  trace: readonly TraceEntry[],
  most: number = MAX_STORY_LINES,
): string[] {
  const { race, story } = explain(trace, failure);
  const lines = entryLines(story);
  const left = lines.length - most;
  // A story with a known beginning has its cause there.
  const kept = failure.since === undefined ? 0 : most - CLOSING_LINES;
  if (left > 0)
    lines.splice(
      kept,
      left,
      color.dim(`  (${counted(left, 'line')} left out; replay --trace shows all)`),
    );
  return [
    headline(failure),
    ...lines,
    ...departureLines(trace),
    ...(race
      ? [
          `  This is ${color.bold(race.name)}: ${race.summary}.`,
          `  The safeguard ${race.repair} repairs it.`,
        ]
      : []),
  ];
}
