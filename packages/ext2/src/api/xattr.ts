// The calls on extended attributes, which a path and a handle share. Making one checks its arguments.

import { types } from 'node:util';
import { requireKnownKeys } from '@pagersim/sim';
import type { XattrFlags } from '../diskfs/diskfs.js';
import type { Node } from '../diskfs/node.js';
import type { ByteString } from '../format/entries.js';
import { BAD_TYPE, BAD_VALUE, refuse, switchOf } from './argument-errors.js';
import { bytesOf, type Data, decode, type Encoding, optionsOf } from './arguments.js';

/** Such as `user.note`. A string stands for its UTF-8. */
export type XattrName = string | Uint8Array;

/** Options of `setxattr`. */
export interface SetXattrOptions extends XattrFlags {
  /** Of a value that is a string. Default: `utf8`. */
  readonly encoding?: BufferEncoding | null | undefined;
}

/** @internal */
export interface XattrCall<T> {
  /** Without the `l` or `f` before it. */
  readonly syscall: string;
  /** The method of `Gate` that it goes through. */
  readonly method: 'run' | 'change';
  /** Needs the node's lock: for a change, exclusively. */
  readonly on: (node: Node) => Promise<T>;
}

type EncodingOptions =
  { readonly encoding?: Encoding | null | undefined } | Encoding | null | undefined;

const encodingOf = (options: EncodingOptions, usual: Encoding): Encoding =>
  optionsOf<{ encoding?: Encoding | null | undefined }>(options).encoding ?? usual;

function nameOf(name: XattrName): ByteString {
  if (typeof name !== 'string' && !types.isUint8Array(name))
    refuse(BAD_TYPE, "an attribute's name", 'a string or bytes', name);
  const bytes = bytesOf(name).toString('latin1');
  if (bytes.includes('\0')) refuse(BAD_VALUE, "an attribute's name", 'without a zero byte', name);
  return bytes;
}

function reading<T>(syscall: string, read: (node: Node) => Promise<T>): XattrCall<T> {
  return { syscall, method: 'run', on: read };
}

function changing(syscall: string, change: (node: Node) => Promise<void>): XattrCall<void> {
  return { syscall, method: 'change', on: change };
}

/** @internal */
export function getCall<T>(name: XattrName, options: EncodingOptions): XattrCall<T> {
  const [key, encoding] = [nameOf(name), encodingOf(options, 'buffer')];
  return reading('getxattr', async ({ xattrs }) => decode(await xattrs.get(key), encoding) as T);
}

/** @internal */
export function listCall<T>(options: EncodingOptions): XattrCall<T[]> {
  const encoding = encodingOf(options, 'utf8');
  return reading('listxattr', async ({ xattrs }) =>
    (await xattrs.list()).map((name) => decode(name, encoding) as T),
  );
}

/** @internal */
export function setCall(
  name: XattrName,
  value: Data,
  options: SetXattrOptions | BufferEncoding | null | undefined,
): XattrCall<void> {
  const given = optionsOf<SetXattrOptions>(options);
  // A misspelt flag would replace a value that it was to protect.
  requireKnownKeys(given, ['create', 'replace', 'encoding']);
  const flags = {
    create: switchOf('create', given.create),
    replace: switchOf('replace', given.replace),
  };
  const [key, bytes] = [nameOf(name), Buffer.from(bytesOf(value, given.encoding))];
  return changing('setxattr', ({ xattrs }) => xattrs.set(key, bytes, flags));
}

/** @internal */
export function removeCall(name: XattrName): XattrCall<void> {
  const key = nameOf(name);
  return changing('removexattr', ({ xattrs }) => xattrs.remove(key));
}

/** @internal */
export function translatorCall<T>(options: EncodingOptions): XattrCall<T[] | undefined> {
  const encoding = encodingOf(options, 'utf8');
  return reading('getxattr', async ({ xattrs }) => {
    const line = (await xattrs.translator()).toString('latin1');
    if (line === '') return undefined;
    const words = line.replace(/\0$/, '').split('\0');
    return words.map((word) => decode(word, encoding) as T);
  });
}
