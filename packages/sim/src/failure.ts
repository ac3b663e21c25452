import { inspect } from 'node:util';
import { isNativeError } from 'node:util/types';
import { requireShape } from './errors.js';

/** What broke. A checker may use a kind of its own. */
export type FailureKind =
  | 'wrong-block'
  | 'stale-read'
  | 'misdirected-write'
  | 'lost-write'
  | 'early-sync'
  | 'refcount'
  | 'fixed-remapped'
  | 'kernel-panic'
  | 'abort'
  | 'deadlock'
  | 'livelock'
  | 'lock-order'
  | 'not-linearizable'
  | 'assertion'
  | 'exception'
  | 'nondeterminism'
  | (string & Record<never, never>);

/** One link of a deadlock. */
export interface WaitEdge {
  readonly task: string;
  readonly waitsFor: string;
  /** The next task of the cycle. */
  readonly heldBy: string;
  /** Set where that task does not hold the thing: it is ahead in its queue, or is to signal it. */
  readonly how?: 'queued behind' | 'owed by';
}

/** What a checker knows of a failure's cause, used to pick the events of its story. */
export interface FailureDetail {
  /** The things involved, spelled as in the events' `about`. */
  readonly about?: readonly string[];
  /** The step at which the story begins. */
  readonly since?: number;
  readonly cycle?: readonly WaitEdge[];
}

/** A wait that never ends. */
export interface StuckWait {
  readonly task: string;
  readonly waitsFor: string;
  /** `file:line`. */
  readonly place?: string;
  /** Of a lock: who has it, and the `file:line` that took it. */
  readonly holders?: readonly { readonly task: string; readonly place: string }[];
}

/** An answer of a mock that did not come at once. */
export interface LateAnswer {
  readonly name: string;
  /** Its latency. 0 is a later turn of the event loop. */
  readonly ms: number;
  /** Set if the run ended first. `ms` is then how long it had been on its way. */
  readonly isPending?: true;
  /** `file:line` of the function; or, for one wrapped by `asIo`, of the call. */
  readonly place?: string;
  /** Whether it was taken for a mock because it never awaits. */
  readonly isImplicit: boolean;
}

/** A broken rule. */
export interface Finding extends FailureDetail {
  readonly kind: FailureKind;
  readonly message: string;
  /** `file:line` of the user's code that threw, or began real I/O. */
  readonly place?: string;
  /** Of a deadlock or a livelock. */
  readonly waits?: readonly StuckWait[];
  readonly late?: readonly LateAnswer[];
}

/** A user's finding, with each field of the type that a report promises. */
export function plainFinding({ kind, message = '', about, since, cycle }: Finding): Finding {
  const plainEdge = (edge: WaitEdge | undefined): WaitEdge => ({
    task: String(edge?.task),
    waitsFor: String(edge?.waitsFor),
    heldBy: String(edge?.heldBy),
  });
  return {
    kind: String(kind) || 'assertion',
    message: String(message),
    ...(about !== undefined && { about: [about].flat().map(String) }),
    ...(Number.isFinite(since) && { since }),
    ...(Array.isArray(cycle) && { cycle: cycle.map(plainEdge) }),
  };
}

/** Thrown by `rt.fail` and `rt.assert`. */
export class Violation extends Error {
  override readonly name = 'Violation';

  constructor(readonly finding: Finding) {
    super(requireShape('a finding, with a kind and a message', finding, 'message').message);
  }
}

/** What `error` means, where `how` says who threw it. Assertions of node:assert and vitest count as such, and with `knowsJest` jest's. */
export function findingOf(error: unknown, how: string, knowsJest = true): Finding {
  if (error instanceof Violation) return error.finding;
  // Under jest, Node's own errors are of another realm.
  if (!(error instanceof Error || (knowsJest && isNativeError(error))))
    return { kind: 'exception', message: `${how} ${inspect(error)}` };
  if (error.name === 'AssertionError' || (knowsJest && 'matcherResult' in error))
    return { kind: 'assertion', message: error.message };
  return { kind: 'exception', message: `${how} ${error.name}: ${error.message}` };
}
