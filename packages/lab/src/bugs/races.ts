// Names the race behind a failure, from its trace. This only explains: verdicts are the checkers'.

import type { SwitchName } from '@pagersim/ext2';
import { type Finding, requireShape, type TraceEntry } from '@pagersim/sim';

/** A known race of the disk cache. */
export interface Race {
  readonly summary: string;
  /** The safeguard that closes it. */
  readonly repair: SwitchName;
}

/** The races that `nameRace` knows. */
export const RACES = {
  'shortcut-old-block': {
    summary: 'the slot is remapped during a write, and its fault is served from the write buffer',
    repair: 'force-read',
  },
  'notify-during-write': {
    summary: 'a clean eviction frees the slot while its write is still under way',
    repair: 'notify-after-write',
  },
  'late-notify': {
    summary: 'a notification arrives after the page was read again, and frees a resident slot',
    repair: 'drop-late-notify',
  },
  'sync-misses-write': {
    summary: 'a waiting sync ignores a write that began before it',
    repair: 'sync-awaits-writes',
  },
  'sync-misses-detached': {
    summary: 'a waiting sync ignores a poke that another sync took off the list',
    repair: 'sync-awaits-detached',
  },
} as const satisfies Record<string, Race>;

/** The name of a known race. */
export type RaceName = keyof typeof RACES;

/** A race in one trace. */
export interface Sighting extends Race {
  readonly name: RaceName;
  /** The step at which it began. */
  readonly since: number;
}

type Found = { readonly name: RaceName; readonly since: number } | undefined;

function leavesKernel({ type, data }: TraceEntry): boolean {
  if (type === 'page-evicted') return data?.how === 'clean' || data?.how === 'dirty';
  return type === 'page-returned' && data?.kcopy === false;
}

/** The events after which an eviction needs no notification any more. */
const SETTLES_EVICTION = ['notified', 'notification-dropped', 'shortcut-served'];

/** The latest remap of the slot that a notification allowed, and should not have. */
function unsoundRemap(ofSlot: readonly TraceEntry[], failure: Finding): Found {
  /** The steps of the evictions that have not been notified. */
  const evictions: number[] = [];
  let readAt = 0;
  let isWriting = false;
  let unsound: Found;
  let found: Found;
  for (const entry of ofSlot) {
    const { type, step } = entry;
    if (leavesKernel(entry)) evictions.push(step);
    if (type === 'write-began' || type === 'write-ended') isWriting = type === 'write-began';
    if (type === 'read-callback') [readAt, unsound] = [step, undefined];
    const since = SETTLES_EVICTION.includes(type) ? (evictions.shift() ?? step) : step;
    if (type === 'notified' && readAt > since) unsound = { name: 'late-notify', since };
    else if (type === 'notified' && isWriting) unsound = { name: 'notify-during-write', since };
    if (type === 'slot-remapped' && step >= (failure.since ?? 0)) found = unsound ?? found;
  }
  if (found?.name !== 'notify-during-write' || failure.kind !== 'wrong-block') return found;
  const supply = ofSlot.findLast(
    ({ type }) => type === 'shortcut-served' || type === 'read-callback',
  );
  return supply?.type === 'shortcut-served' ? { ...found, name: 'shortcut-old-block' } : found;
}

const NEXT_CALLS = ['poked', 'sync-began', 'sync-succeeded'];

function earlySync(trace: readonly TraceEntry[], ofSlot: readonly TraceEntry[]): Found {
  const sync = trace.findLast(({ type }) => type === 'sync-succeeded');
  const began = trace.findLast(({ type, task }) => type === 'sync-began' && task === sync?.task);
  // An override that emits nothing has its own reasons.
  if (began === undefined || sync?.step !== trace.at(-1)?.step) return undefined;
  const tookIt = ({ type, task, step }: TraceEntry): boolean =>
    type === 'poke-detached' && task === began.task && step >= began.step;
  const write = ofSlot.findLast(({ type }) => type === 'write-began' || type === 'write-ended');
  const writingSince = write?.type === 'write-began' ? write.step : Infinity;
  // An earlier waiting sync that ignored the write has already let the poke go.
  const ignoredWrite = ({ type, task, step, data }: TraceEntry): boolean =>
    type === 'poke-detached' &&
    data?.wait === true &&
    step > writingSince &&
    [
      ...trace.filter((it) => NEXT_CALLS.includes(it.type)),
      ...ofSlot.filter((it) => it.type === 'dereferenced'),
    ].some((it) => it.task === task && it.step > step);
  if (began.data?.slot === undefined && !ofSlot.some((it) => tookIt(it) || ignoredWrite(it))) {
    return { name: 'sync-misses-detached', since: began.step };
  }
  return writingSince < Infinity ? { name: 'sync-misses-write', since: began.step } : undefined;
}

/** The known race that `trace` shows, if any. */
export function nameRace(trace: readonly TraceEntry[], failure: Finding): Sighting | undefined {
  requireShape('the trace of a replay', trace, 'length');
  requireShape('a failure', failure, 'kind');
  const slot = failure.about?.find((thing) => thing.startsWith('slot '));
  // A failed write explains a missing update by itself, but never another block's bytes.
  const isMixUp = failure.kind === 'wrong-block' || failure.kind === 'misdirected-write';
  if (slot === undefined || (!isMixUp && trace.some(({ type }) => type === 'device-fault')))
    return undefined;
  const ofSlot = trace.filter(({ about }) => about?.includes(slot));
  const found =
    failure.kind === 'early-sync' ? earlySync(trace, ofSlot) : unsoundRemap(ofSlot, failure);
  return (
    found && {
      ...RACES[found.name],
      name: found.name,
      since: Math.min(found.since, failure.since ?? 0),
    }
  );
}
