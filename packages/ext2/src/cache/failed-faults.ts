// In Hurd a failed fault on the window is a signal, and its handler ends the server.

import type { MemoryObject, PagerPort } from '@pagersim/pager';
import { isIoError } from '@pagersim/sim';

/** By pager, and not by pointer, since a port may make pointers of its own. */
const ABORTING = new WeakSet<PagerPort>();

/** From now on, a failed fault on the window of `pager` ends the server. */
export function abortOnFailedFaults(pager: PagerPort): void {
  ABORTING.add(pager);
}

/** A load or a store in the window. What `use` throws is no failed fault. */
export function accessWindow<T>(
  window: MemoryObject,
  how: 'load' | 'store',
  slot: number,
  use: (bytes: Uint8Array) => T,
): Promise<T> {
  if (!ABORTING.has(window.port)) return window[how](slot, use);
  let isServed = false;
  return window[how](slot, (bytes) => {
    isServed = true;
    return use(bytes);
  }).catch((error: unknown) => {
    if (isServed || !isIoError(error)) throw error;
    const message = `a fault on slot ${slot} fails, which ends the server: ${error.message}`;
    return window.kernel.rt.fail('abort', message, { about: [`slot ${slot}`] });
  });
}
