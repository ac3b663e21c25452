import { createReadStream } from 'node:fs';
import { InputError, isIoError } from '@pagersim/sim';

const MAX_LINE_LENGTH = 2 ** 20;
const OPEN_FAILURES: Readonly<Record<string, string>> = {
  ENOENT: 'no such file',
  EISDIR: 'it is a directory',
  EACCES: 'permission denied',
};

/** By its byte-order mark, or else by where the zeros of ASCII in UTF-16 fall. */
function encodingOf([first, second]: Buffer): string {
  if (first === 0x1f && second === 0x8b)
    throw new InputError('it is compressed; unpack it, or pipe it in as -');
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || (first === 0 && second !== 0)
    ? 'utf-16be'
    : 'utf-8';
}

/** The lines of a text file, or of stdin for `-`, some thousands at a time. */
export async function* linesOf(path: string): AsyncGenerator<string[]> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let rest = '';
  try {
    for await (const chunk of path === '-' ? process.stdin : createReadStream(path)) {
      decoder ??= new TextDecoder(encodingOf(chunk));
      // A carriage return at the very end waits for the line feed that may follow it.
      const lines = (rest + decoder.decode(chunk, { stream: true })).split(/\r*\n|\r(?!$)/);
      rest = lines.pop() as string;
      yield lines;
      if (rest.length > MAX_LINE_LENGTH)
        throw new InputError('it has a line of over 1 MiB, so it is not a trace');
    }
  } catch (error) {
    throw isIoError(error) ? new InputError(OPEN_FAILURES[error.code] ?? error.message) : error;
  }
  yield [rest + (decoder?.decode() ?? '')];
}
