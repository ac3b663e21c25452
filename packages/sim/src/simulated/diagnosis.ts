// Names the cause of a run that could not go on: a deadlock, a livelock, or a wait for the real world.

import { setTimeout } from 'node:timers';
import { isMainThread } from 'node:worker_threads';
import type { Finding, WaitEdge } from '../failure.js';
import { SimLatch } from './latch.js';
import type { Scheduler } from './scheduler.js';
import { SimTask } from './task.js';
import { NOTHING, type Strand, type Wait } from './wait.js';

/** Real work that Node does not list, such as a digest, gets this long to show itself. */
const GRACE_MS = 10;
/** What a `console.log` opens. A worker's output goes through a port. */
const STANDARD_STREAMS = ['PipeWrap', 'TTYWrap', ...(isMainThread ? [] : ['MessagePort'])];
const MAX_NAMED_TASKS = 8;

/** The real timers, requests and handles that are open now, and were not `before`. */
export function realWorkSince(before: readonly string[]): string[] {
  const open = process.getActiveResourcesInfo();
  for (const resource of before) {
    const index = open.indexOf(resource);
    if (index >= 0) open.splice(index, 1);
  }
  return [...new Set(open)].filter((resource) => !STANDARD_STREAMS.includes(resource));
}

function waitsFor({ resource }: Wait): string {
  return resource instanceof SimTask ? `the end of ${resource.name}` : resource.name;
}

/** The waiting strands that `strand` depends on. A holder that does not wait stands for its kin. */
function successors(strand: Strand, all: readonly Strand[]): Strand[] {
  const { wait } = strand;
  if (wait === undefined || wait.granted) return [];
  return (wait.resource.blockers?.(wait) ?? []).flatMap((blocker) =>
    blocker.wait === undefined
      ? all.filter((other) => other.root === blocker.root && other.wait !== undefined)
      : [blocker],
  );
}

function findCycle(all: readonly Strand[]): Strand[] | undefined {
  const cleared = new Set<Strand>();
  const untried = new Map<Strand, Strand[]>();
  for (const start of all) {
    const path = [start];
    for (let tip = path.at(-1); tip !== undefined; tip = path.at(-1)) {
      if (!untried.has(tip)) untried.set(tip, successors(tip, all));
      const next = untried.get(tip)?.shift();
      if (next === undefined) cleared.add(path.pop() as Strand);
      else if (!untried.has(next)) path.push(next);
      else if (!cleared.has(next)) return path.slice(path.indexOf(next));
    }
  }
  return undefined;
}

function list(parts: readonly string[]): string {
  const more = parts.length - MAX_NAMED_TASKS;
  return parts.slice(0, MAX_NAMED_TASKS).join('; ') + (more > 0 ? `; and ${more} more` : '');
}

function howHeld({ resource }: Wait, other: Strand): WaitEdge['how'] {
  if (resource instanceof SimTask || resource.isHeldBy?.(other)) return undefined;
  return resource.isHeldBy === undefined ? 'owed by' : 'queued behind';
}

function describeStuck(strand: Strand, holders: readonly Strand[]): string {
  const { name, wait } = strand;
  if (wait === undefined) return `${name} waits for a promise that no task settles`;
  if (wait.resource === NOTHING) return `${name} never gets past "${wait.verb}"`;
  const [holder] = holders;
  const text = `${name} waits for ${waitsFor(wait)}`;
  if (holder === undefined || wait.resource instanceof SimTask) return text;
  return `${text}, ${howHeld(wait, holder) ?? 'held by'} ${holder.name}${holder.finished ? ', which has ended' : ''}`;
}

function cycleFinding(strands: readonly Strand[]): Finding {
  const next = (index: number): Strand => strands[(index + 1) % strands.length] as Strand;
  const cycle = strands.map(({ name, wait }, index): WaitEdge => {
    const how = howHeld(wait as Wait, next(index));
    return {
      task: name,
      waitsFor: waitsFor(wait as Wait),
      heldBy: next(index).name,
      ...(how && { how }),
    };
  });
  const message = list(strands.map((strand, index) => describeStuck(strand, [next(index)])));
  return { kind: 'deadlock', message, cycle };
}

function blockedFinding(all: readonly Strand[]): Finding {
  const holdersOf = ({ wait }: Strand): readonly Strand[] => wait?.resource.blockers?.(wait) ?? [];
  // A daemon at rest waits on a queue or a condition. Behind a lock or a latch, it is in mid-work.
  const isInMidWork = (daemon: Strand): boolean =>
    holdersOf(daemon).length > 0 || daemon.wait?.resource instanceof SimLatch;
  const stuck = new Set([
    ...all.filter((it) => !it.daemon && (it.wait !== undefined || it.waits === 0)),
    ...all.filter((it) => it.daemon && isInMidWork(it)),
  ]);
  for (const strand of stuck) {
    for (const holder of holdersOf(strand)) if (holder.wait !== undefined) stuck.add(holder);
  }
  const message = list([...stuck].map((strand) => describeStuck(strand, holdersOf(strand))));
  return { kind: 'deadlock', message };
}

/** Calls that nobody awaits may stay blocked, like the loser of a race, but not on each other. */
export function leftoverDeadlock({ strands }: Scheduler): Finding | undefined {
  if (strands.size === 0) return undefined;
  const cycle = findCycle([...strands].filter((strand) => !strand.daemon));
  return cycle?.some((strand) => !strand.daemon) ? cycleFinding(cycle) : undefined;
}

/** Explains a run that ended `stalled` or `spinning`. */
export async function diagnose(scheduler: Scheduler, realWork: string[]): Promise<Finding> {
  const all = [...scheduler.strands];
  const { spin, patience } = scheduler;
  const cycle = findCycle(all);
  if (cycle !== undefined) return cycleFinding(cycle);

  const outside = all.filter((it) => it === it.root && it.waits === 0);
  const stuck: Finding =
    scheduler.ending === 'spinning' && spin?.taskRan
      ? {
          kind: 'livelock',
          message: `no progress in ${patience} steps of a fair schedule; ${spin.describe()}`,
        }
      : blockedFinding(all);
  if (realWork.length === 0) {
    if (outside.length > 0) await new Promise((resolve) => setTimeout(resolve, GRACE_MS));
    if (!scheduler.wokenFromOutside) return stuck;
  }
  const who = outside[0]?.name ?? 'the scenario';
  const cause =
    realWork.length > 0 ? `real I/O or a real timer (${realWork.join(', ')})` : 'real work';
  return {
    kind: 'nondeterminism',
    message: `${who} waits for ${cause}, which the runtime cannot schedule; use rt.sleep, or do it before exploring`,
  };
}
