import { defineEvent, type EventType } from '@pagersim/sim';
import { KERNEL_LANE } from './picture.js';

/** One page of an object whose pages are called `unit`. */
export interface PageEvent {
  readonly unit: string;
  readonly page: number;
}

function pageEvent<D extends PageEvent>(
  name: string,
  text: (page: string, data: D) => string,
  routine: boolean | ((data: D) => boolean) = false,
  lane?: string,
): EventType<D> {
  const label = ({ unit, page }: D): string => `${unit} ${page}`;
  return defineEvent(name, {
    text: (data) => text(label(data), data),
    about: (data) => [label(data)],
    routine,
    lane,
  });
}

/** An access found the page missing, and sent `data_request`. */
export const PageFault: EventType<PageEvent> = pageEvent(
  'page-fault',
  (page) => `faults on ${page}`,
  true,
);

/** `data_supply` installed the page, or was refused because it was resident. */
export const PageSupplied: EventType<PageEvent & { precious: boolean; refused: boolean }> =
  pageEvent(
    'page-supplied',
    (page, { precious, refused }) =>
      refused
        ? `supplies ${page} in vain: it is resident already`
        : `supplies ${page}${precious ? ', precious' : ''}`,
    ({ refused }) => !refused,
  );

/** `data_error` failed the access that awaited the page. */
export const PageFailed: EventType<PageEvent & { code: string }> = pageEvent(
  'page-failed',
  (page, { code }) => `answers the fault on ${page} with ${code}`,
);

/** The unlock callback has failed. */
export const UnlockRefused: EventType<PageEvent & { code: string }> = pageEvent(
  'unlock-refused',
  (page, { code }) => `cannot unlock ${page} (${code}), and so flushes it`,
);

/** How a page left the kernel other than by a flush. */
export type Eviction = 'dirty' | 'clean' | 'silent' | 'forgotten' | 'by-sync';

const EVICTIONS: Readonly<Record<Eviction, string>> = {
  dirty: 'dirty, and sends it to the pager',
  clean: 'clean, and tells the pager',
  silent: 'which is not precious, in silence',
  forgotten: 'and forgets to tell the pager',
  'by-sync': 'in a sync, yet reports that it kept a copy',
};

/** The kernel evicted the page. */
export const PageEvicted: EventType<PageEvent & { how: Eviction }> = pageEvent(
  'page-evicted',
  (page, { how }) => `kernel evicts ${page}, ${EVICTIONS[how]}`,
  false,
  KERNEL_LANE,
);

/** A lock request sent the page to the pager. */
export const PageReturned: EventType<PageEvent & { dirty: boolean; kcopy: boolean }> = pageEvent(
  'page-returned',
  (page, { dirty, kcopy }) =>
    `kernel sends ${dirty ? 'dirty' : 'clean'} ${page} to the pager, and ${kcopy ? 'keeps a clean copy' : 'drops it'}`,
  ({ dirty, kcopy }) => kcopy && !dirty,
  KERNEL_LANE,
);

/** A lock request flushed the page without returning it. */
export const PageDiscarded: EventType<PageEvent & { dirty: boolean }> = pageEvent(
  'page-discarded',
  (page, { dirty }) => `kernel discards ${dirty ? 'dirty' : 'clean'} ${page} without a message`,
  false,
  KERNEL_LANE,
);

/** A handler marked the page `PM_PAGINGOUT`. */
export const WriteBegan: EventType<PageEvent> = pageEvent(
  'write-began',
  (page) => `begins to write ${page} (PM_PAGINGOUT)`,
);

/** A handler cleared `PM_PAGINGOUT`. */
export const WriteEnded: EventType<PageEvent & { failed: boolean }> = pageEvent(
  'write-ended',
  (page, { failed }) => (failed ? `could not write ${page}` : `has written ${page}`),
  ({ failed }) => !failed,
);

/** A request met a write, and left the supply to the writer. */
export const ShortcutTaken: EventType<PageEvent> = pageEvent(
  'shortcut-taken',
  (page) => `${page} is wanted while being written: takes the shortcut, reads nothing`,
);

/** The writer served a request from the bytes that it had written. */
export const ShortcutServed: EventType<PageEvent> = pageEvent(
  'shortcut-served',
  (page) => `supplies ${page} from its write buffer`,
);

/** A request met a write, and waits to read after it. */
export const ReadForced: EventType<PageEvent> = pageEvent(
  'read-forced',
  (page) => `${page} is wanted while being written: waits to read it (PM_FORCEREAD)`,
);

/** A notification was left out because the page had been requested again. */
export const NotificationDropped: EventType<PageEvent> = pageEvent(
  'notification-dropped',
  (page) => `drops the notification for ${page}, which is wanted again`,
);
