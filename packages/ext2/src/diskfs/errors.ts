import { getSystemErrorMap } from 'node:util';
import { IoError } from '@pagersim/sim';

let known: Map<string, { errno: number; description: string }> | undefined;

function lookUp(code: string): { errno: number; description: string } | undefined {
  known ??= new Map(
    [...getSystemErrorMap()].map(([errno, [name, description]]) => [name, { errno, description }]),
  );
  // Node's `rm` has a code of its own for a directory.
  return known.get(String(code).replace('ERR_FS_', ''));
}

/** A call that the file system refuses, with the fields of an error of `node:fs`. */
export class FsError extends IoError {
  readonly errno: number | undefined;
  syscall?: string;
  path?: string;
  dest?: string;
  /** Of a failed access to a mapping: what a process would get. */
  declare signal?: 'SIGBUS' | 'SIGSEGV';

  constructor(
    code: string,
    readonly description: string = lookUp(code)?.description ?? 'failed',
  ) {
    super(code, description);
    this.errno = lookUp(code)?.errno;
  }
}
