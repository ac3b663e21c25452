import { once } from 'node:events';
import { existsSync, statSync } from 'node:fs';
import { createServer } from 'node:net';
import { IoError, isIoError } from '@pagersim/sim';

/** Node has no `flock`. These names are as good: one process has each, and loses it when it dies. */
const PREFIXES: Partial<Record<NodeJS.Platform, string>> = { linux: '\0', win32: '\\\\.\\pipe\\' };

/** Keeps other commands from writing to the image, while `use` runs. */
export async function withLock<T>(image: string, use: () => Promise<T>): Promise<T> {
  const prefix = PREFIXES[process.platform];
  const stats = existsSync(image) ? statSync(image, { bigint: true }) : undefined;
  if (prefix === undefined || stats === undefined) return use();
  const holder = createServer((caller) => caller.destroy()).unref();
  try {
    await once(holder.listen(`${prefix}pagersim-image-${stats.dev}-${stats.ino}`), 'listening');
  } catch (error) {
    if (!isIoError(error)) throw error;
    if (error.code === 'EADDRINUSE')
      throw new IoError('EBUSY', `another command is writing to ${image}`);
    // A sandbox may forbid such names, which is no reason to refuse the only writer.
  }
  return use().finally(() => holder.close());
}
