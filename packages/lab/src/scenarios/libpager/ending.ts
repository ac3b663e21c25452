// The ways in which a memory object ends. After each, the storage has every page and the user has been told.

import type { MemoryObject, Pager } from '@pagersim/pager';
import { isIoError, type Runtime } from '@pagersim/sim';
import type { PageOracle } from './page-oracle.js';
import { HOLE, PAGE_BYTES, PAGES, type Storage, setValue } from './storage.js';

export interface Subject {
  readonly rt: Runtime;
  readonly pager: Pager;
  readonly memory: MemoryObject;
  readonly storage: Storage;
  readonly oracle: PageOracle;
}

/** A client may be in a fault at any moment. This one's store changes nothing, and may fail. */
async function storeLate({ memory, oracle }: Subject, page: number): Promise<void> {
  try {
    await memory.store(page, (bytes) => oracle.requireLatest(page, bytes));
  } catch (error) {
    if (!isIoError(error)) throw error;
  }
}

async function shutDown(subject: Subject): Promise<void> {
  const { rt, pager, storage, oracle } = subject;
  for (let page = 0; page < PAGES; page++) storage.excuseNotification(page);
  // Mostly the hole, whose store may be in an unlock as well.
  const weights = Array.from({ length: PAGES }, (_, at) => (at === HOLE ? 6 : 1));
  const page = rt.choose(PAGES, 'the page of a late client', weights);
  const late = rt.spawn('late client', () => storeLate(subject, page));
  await pager.shutdown();
  oracle.requireStored('a shutdown has returned');
  await late.join();
}

/** The kernel keeps an object that may be cached, but only for as long as it has a page of it. */
async function outliveMapping({ rt, pager, memory, storage }: Subject): Promise<void> {
  const allowCaching = async (mayCache: boolean): Promise<void> => {
    await pager.changeAttributes({ mayCache, copyStrategy: 'delay' }, true);
    rt.assert(
      memory.attributes?.mayCache === mayCache || (!mayCache && memory.isGone),
      'a waiting changeAttributes has returned, but the kernel has the old attributes',
    );
  };
  await allowCaching(true);
  await memory.unmap();
  await pager.workers.drain();
  rt.assert(
    !storage.isCleared || memory.isGone,
    'the user was told of an end, but the object is cached',
  );
  await allowCaching(false);
}

/** Only the first `data_initialize` of a page is written. No thread uses this one. */
async function initializeTwice({ pager, memory, storage }: Subject): Promise<void> {
  for (const value of [1, 2])
    await memory.initialize(PAGES, setValue(new Uint8Array(PAGE_BYTES), value));
  await memory.unmap();
  await pager.workers.drain();
  const stored = storage.valueOf(PAGES);
  if (stored !== 1)
    storage.fail('lost-write', PAGES, `% was initialized to 1, but is stored as ${stored}`);
}

const ENDINGS = [
  ({ memory }: Subject): Promise<void> => memory.unmap(),
  shutDown,
  outliveMapping,
  initializeTwice,
];
const WEIGHTS = [4, 2, 1, 1];

/** Call this when the threads have ended. */
export async function endObject(subject: Subject): Promise<void> {
  const { rt, pager, storage, oracle } = subject;
  // Ending the object writes every page, which would make good a sync that did nothing.
  if (rt.chance(0.3, 'a pause before the end')) {
    await rt.idle();
    oracle.requireDeferred();
  }
  await ENDINGS[rt.choose(ENDINGS.length, 'how the object ends', WEIGHTS)]?.(subject);
  // Such a kernel may not have queued its `terminate` yet.
  if (subject.memory.kernel.options.initOvertakes) await rt.idle();
  await pager.workers.drain();
  rt.assert(storage.isCleared, 'the object has ended, but its user was not told');
  oracle.requireStored('the object has ended');
  storage.requireNotified();
}
