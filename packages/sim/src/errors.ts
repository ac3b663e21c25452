import { inspect } from 'node:util';
import { isUint8Array } from 'node:util/types';
import { closest, distance } from 'fastest-levenshtein';

/** A mistake in what the caller passed. Its message is one line that names the cause. */
export class InputError extends Error {
  override readonly name = 'InputError';
}

/** A check could not be made within its limit. It ends a search, since it is neither a pass nor a failure. */
export class LimitError extends InputError {}

/** A failed operation, with its errno name as `code`. */
export class IoError extends Error {
  override readonly name = 'IoError';

  constructor(
    readonly code: string,
    description: string,
  ) {
    super(`${code}: ${description}`);
  }
}

/** Whether `error` carries an errno name, as ours and those of node:fs do. Any other is a bug. */
export function isIoError(error: unknown): error is IoError {
  return error instanceof Error && 'code' in error && /^E[A-Z0-9]+$/.test(String(error.code));
}

/** The error for a `name` that is none of `known`, suggesting the nearest if one is near. */
export function unknownName(what: string, name: string, known: readonly string[]): InputError {
  const typed = String(name).slice(0, 80);
  const lower = typed.toLowerCase();
  const nearest =
    known.find((it) => lower.length > 3 && it.includes(lower)) ?? closest(lower, known);
  const isNear =
    nearest !== undefined &&
    (nearest.includes(lower) || distance(lower, nearest) <= Math.max(2, nearest.length / 3));
  const hint = isNear && lower !== '' ? `did you mean "${nearest}"?` : `known: ${known.join(', ')}`;
  return new InputError(`unknown ${what} "${typed}"; ${hint}`);
}

/** Returns `name` if it is one of `known`. */
export function requireName<N extends string>(what: string, name: string, known: readonly N[]): N {
  if (!known.includes(name as N)) throw unknownName(what, name, known);
  return name as N;
}

/** Returns `value` if it is a whole number from `least` to `most`. */
export function requireInteger(
  what: string,
  value: number,
  least: number,
  most: number = Number.MAX_SAFE_INTEGER,
): number {
  if (Number.isSafeInteger(value) && value >= least && value <= most) return value;
  let range = ` from ${least} to ${most}`;
  if (most === Number.MAX_SAFE_INTEGER) range = least === -most ? '' : ` of at least ${least}`;
  throw new InputError(`${what} must be a whole number${range}, not ${inspect(value)}`);
}

/** Returns `options` if it is an object. For options whose keys are checked where they are passed on. */
export function requireOptions<O extends object>(options: O): O {
  if (typeof options === 'object' && options !== null) return options;
  throw new InputError(`options must be an object, not ${inspect(options)}`);
}

/** Refuses a key of `options` that is not `known`, since a misspelt option would pass in silence. */
export function requireKnownKeys(options: object, known: readonly string[]): void {
  for (const key of Object.keys(requireOptions(options))) requireName('option', key, known);
}

const brief = (value: unknown): string => inspect(value, { depth: -1, maxStringLength: 40 });

/** Returns `value` if it is `what`, judged by one `member`, so that a user's stand-in passes too. */
export function requireShape<T extends object>(what: string, value: T, member: keyof T): T {
  if (typeof value === 'object' && value?.[member] !== undefined) return value;
  throw new InputError(`expected ${what}, not ${brief(value)}`);
}

/** Returns `rt` if it is a runtime. */
export function requireRuntime<R extends { spawn: unknown }>(rt: R): R {
  if (typeof rt?.spawn === 'function') return rt;
  throw new InputError(`a runtime is a scenario's argument, or liveRuntime(), not ${brief(rt)}`);
}

/** Returns `bytes` if it is a `Uint8Array`. */
export function requireBytes(what: string, bytes: Uint8Array): Uint8Array {
  if (isUint8Array(bytes)) return bytes;
  throw new InputError(`${what} must be a Uint8Array, not ${brief(bytes)}`);
}

export function requireDuration(ms: number): number {
  if (Number.isFinite(ms) && ms >= 0) return ms;
  throw new InputError(`a duration must be 0 or more milliseconds, not ${inspect(ms)}`);
}
