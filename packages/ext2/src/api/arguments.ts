// The arguments of node:fs, in all the forms that it takes them.

import { constants } from 'node:fs';
import { inspect } from 'node:util';
import { InputError, requireInteger } from '@pagersim/sim';
import type { ByteString } from '../format/entries.js';
import { PERMISSION_BITS } from '../format/inode.js';

/** A path from the image's root. A string stands for its UTF-8; bytes are taken as they are. */
export type PathLike = string | Uint8Array;
/** A number, or octal digits. */
export type Mode = number | string;
/** Seconds since 1970, a date, or as a bigint nanoseconds. */
export type TimeLike = number | string | Date | bigint;
/** What can be written at once. */
export type Data = string | ArrayBufferView;
/** How names and contents are given back. `buffer` keeps a name that is not UTF-8. */
export type Encoding = BufferEncoding | 'buffer';

/** What the flags of `open` ask for. */
export interface OpenFlags {
  readonly reads: boolean;
  readonly writes: boolean;
  readonly has: (
    flag: 'O_CREAT' | 'O_EXCL' | 'O_TRUNC' | 'O_APPEND' | 'O_SYNC' | 'O_DIRECTORY' | 'O_NOFOLLOW',
  ) => boolean;
}

const { O_RDONLY, O_WRONLY, O_RDWR, O_CREAT, O_EXCL, O_TRUNC, O_APPEND, O_SYNC = 0 } = constants;
const ACCESS_BITS = O_WRONLY | O_RDWR;
const BY_LETTER: Readonly<Record<string, number>> = {
  r: O_RDONLY,
  w: O_WRONLY | O_CREAT | O_TRUNC,
  a: O_WRONLY | O_CREAT | O_APPEND,
  x: O_EXCL,
  s: O_SYNC,
};

function refuse(what: string, expected: string, value: unknown): never {
  throw new InputError(`${what} must be ${expected}, not ${inspect(value, { depth: 0 })}`);
}

function bitsOf(flags: string): number {
  if (!/^(r|rs|sr|w|wx|xw|a|ax|xa|as|sa)\+?$/.test(flags))
    refuse('flags', 'like r, r+, w, wx or a', flags);
  const bits = [...flags].reduce((all, letter) => all | (BY_LETTER[letter] ?? 0), 0);
  return flags.endsWith('+') ? (bits & ~ACCESS_BITS) | O_RDWR : bits;
}

export function flagsOf(flags: string | number): OpenFlags {
  const bits = typeof flags === 'number' ? requireInteger('flags', flags, 0) : bitsOf(flags);
  return {
    reads: (bits & ACCESS_BITS) !== O_WRONLY,
    writes: (bits & ACCESS_BITS) !== O_RDONLY,
    has: (flag) => (bits & constants[flag]) !== 0,
  };
}

export function bytesOf(data: Data, encoding?: BufferEncoding | null): Buffer {
  if (typeof data === 'string') return Buffer.from(data, requireEncoding(encoding ?? 'utf8'));
  if (!ArrayBuffer.isView(data)) refuse('data', 'a string or bytes', data);
  return Buffer.from(data.buffer, data.byteOffset, data.byteLength);
}

export function pathOf(path: PathLike): ByteString {
  if (typeof path !== 'string' && !(path instanceof Uint8Array))
    refuse('a path', 'a string or bytes', path);
  const bytes = bytesOf(path).toString('latin1');
  if (bytes.includes('\0')) refuse('a path', 'without a zero byte', path);
  return bytes;
}

export function decode(bytes: Buffer | ByteString, encoding: Encoding): string | Buffer {
  const buffer = typeof bytes === 'string' ? Buffer.from(bytes, 'latin1') : bytes;
  return encoding === 'buffer' ? buffer : buffer.toString(requireEncoding(encoding));
}

/** For messages. */
export function textOf(path: ByteString): string {
  return decode(path, 'utf8') as string;
}

/** Options, which may be given as just their encoding. */
export function optionsOf<O extends object>(options: O | string | null | undefined): O {
  return (typeof options === 'string' ? { encoding: options } : (options ?? {})) as O;
}

export function modeOf(mode: Mode): number {
  return requireInteger(
    'a mode',
    typeof mode === 'string' && /^[0-7]+$/.test(mode) ? Number.parseInt(mode, 8) : (mode as number),
    0,
    0o177777,
  );
}

export function permissionsOf(mode: Mode): number {
  return modeOf(mode) & PERMISSION_BITS;
}

export function nanosecondsOf(time: TimeLike): bigint {
  if (typeof time === 'bigint') return time;
  const seconds = time instanceof Date ? time.getTime() / 1000 : Number(time);
  if (!Number.isFinite(seconds)) refuse('a time', 'seconds or a date', time);
  // A double holds no more than microseconds of a date.
  const whole = Math.floor(seconds);
  return BigInt(whole) * 1_000_000_000n + BigInt(Math.round((seconds - whole) * 1e6)) * 1000n;
}

/** Undefined for the handle's own position. */
export function positionOf(position: number | bigint | null | undefined): number | undefined {
  if (position === null || position === undefined || Number(position) === -1) return undefined;
  return requireInteger(
    'a position',
    typeof position === 'bigint' ? Number(position) : position,
    0,
  );
}

export function requireEncoding(encoding: string): BufferEncoding {
  return Buffer.isEncoding(encoding) ? encoding : refuse('an encoding', "one of Node's", encoding);
}
