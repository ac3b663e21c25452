import { isIoError } from '@pagersim/sim';
import type { Handle, HandleKind } from '../journal/journal.js';
import type { Volume } from './diskfs.js';
import { FsError } from './errors.js';

/** Stops `handle` once `body` has ended. A change that has failed half way must not be committed. */
export async function underHandle<T>(
  { hyper }: Volume,
  handle: () => Handle | undefined,
  body: () => Promise<T>,
): Promise<T> {
  try {
    return await body();
  } catch (error) {
    if (isIoError(error) && !(error instanceof FsError)) hyper.abort(error);
    throw error;
  } finally {
    await handle()?.stop();
  }
}

/** Runs `body` within one transaction, if there is a journal. It is to write `bytes` of data. */
export function withHandle<T>(
  volume: Volume,
  kind: HandleKind,
  body: () => Promise<T>,
  bytes?: number,
): Promise<T> {
  const started = volume.journal?.start(kind, bytes);
  return started?.then((handle) => underHandle(volume, () => handle, body)) ?? body();
}
