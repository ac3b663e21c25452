import { accessSync, constants, type Stats, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { InputError, IoError, isIoError } from '@pagersim/sim';
import writeFileAtomic from 'write-file-atomic';

function statOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

/** Call this before the work, so that none is lost to a wrong path. `inputs` must not be overwritten. */
export function requireOutput(
  flag: string,
  path: string,
  inputs: readonly (string | undefined)[],
): void {
  const stats = statOf(path);
  const isSame = (other: Stats | undefined): boolean =>
    other !== undefined && other.dev === stats?.dev && other.ino === stats.ino;
  const input = inputs.find((it) => it !== undefined && isSame(statOf(it)));
  if (input !== undefined) throw new InputError(`${flag} would overwrite ${input}`);
  if (path === '' || path.endsWith('/') || stats?.isDirectory())
    throw new InputError(`${flag} needs a file, and "${path}" is a directory`);
  if (statOf(dirname(path))?.isDirectory() !== true)
    throw new InputError(`${flag}: there is no directory ${dirname(path)}`);
  try {
    accessSync(stats === undefined ? dirname(path) : path, constants.W_OK);
  } catch (error) {
    throw isIoError(error)
      ? new InputError(`${flag}: cannot write ${path} (${error.code})`)
      : error;
  }
}

/** Whole or not at all. A device or a pipe is written in place, since a rename would replace it. */
export function writeOutput(path: string, text: string): void {
  try {
    if (statOf(path)?.isFile() === false) writeFileSync(path, text);
    else writeFileAtomic.sync(path, text);
  } catch (error) {
    throw isIoError(error) ? new IoError(error.code, `cannot write ${path}`) : error;
  }
}
