import { createReadStream } from 'node:fs';
import { InputError, isIoError } from '@pagersim/sim';
import { encodingOf } from '../encoding.js';

const MAX_LINE_LENGTH = 2 ** 20;
const OPEN_FAILURES: Readonly<Record<string, string>> = {
  ENOENT: 'no such file',
  EISDIR: 'it is a directory',
  EACCES: 'permission denied',
};

function decoderOf(start: Buffer): InstanceType<typeof TextDecoder> {
  if (start[0] === 0x1f && start[1] === 0x8b)
    throw new InputError('it is compressed; unpack it, or pipe it in as -');
  return new TextDecoder(encodingOf(start));
}

/** The lines of a text file, or of stdin for `-`, some thousands at a time. */
export async function* linesOf(path: string): AsyncGenerator<string[]> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let rest = '';
  try {
    for await (const chunk of path === '-' ? process.stdin : createReadStream(path)) {
      decoder ??= decoderOf(chunk);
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
