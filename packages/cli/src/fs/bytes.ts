// Names are bytes. These get them in from the command line and out to the terminal without loss.

import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { plainLines } from '../terminal.js';

const parsed = new Map<string, number>();

/** An argument as it was typed. Node has replaced the bytes that are not UTF-8, but Linux still has them. */
export function rawArgument(text: string): Buffer {
  if (!text.includes('\ufffd') || process.platform !== 'linux') return Buffer.from(text);
  const typed = readFileSync('/proc/self/cmdline', 'latin1').split('\0');
  const matches = [...new Set(typed)]
    .map((it) => Buffer.from(it, 'latin1'))
    .filter((it) => it.toString() === text);
  // Two that read the same are told apart by their order.
  const turn = parsed.get(text) ?? 0;
  parsed.set(text, turn + 1);
  return matches[turn] ?? matches[0] ?? Buffer.from(text);
}

const hex = (character: string): string =>
  `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`;

/** One line, with `\xNN` for each byte that is not text. */
export function shown(name: Buffer): string {
  const text = isUtf8(name)
    ? name.toString()
    : name.toString('latin1').replace(/[\x80-\xff]/g, hex);
  return plainLines(text.replace(/[\n\t]/g, hex));
}

/** The JSON fields for a name: itself, and its exact bytes too if it is not UTF-8. */
export function nameFields(key: string, name: Buffer): Record<string, string> {
  return {
    [key]: name.toString(),
    ...(isUtf8(name) ? {} : { [`${key}Base64`]: name.toString('base64') }),
  };
}

export function joined(folder: Buffer, name: Buffer): Buffer {
  return Buffer.concat([folder, Buffer.from(folder.at(-1) === 0x2f ? '' : '/'), name]);
}

/** Such as `1.5 MiB`. */
export function sizeText(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power === 0
    ? `${bytes} bytes`
    : `${(bytes / 1024 ** power).toFixed(1)} ${' KMGT'[power]}iB`;
}
