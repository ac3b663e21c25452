import type { Attributes } from '../protocol.js';
import type { Workers } from './workers.js';

/** What a read callback may ask for its page. */
export interface ReadResult {
  /** The first store calls `unlockPage`. */
  readonly writeLock?: boolean;
  /** RC1: call `notifyPageout` when this page is evicted. */
  readonly notifyOnPageout?: boolean;
}

type Eventually<T> = T | Promise<T>;

/**
 * A user's pager. The interlock is never held in a callback. To fail, throw an error with an errno
 * name as its `code`, such as an `IoError`; any other throw is a bug, and fails the run.
 */
export interface PagerCallbacks {
  /** Fills `into`, which holds zeros at first. */
  // biome-ignore lint/suspicious/noConfusingVoidType: most callbacks ask for nothing, and return nothing
  readPage(page: number, into: Uint8Array): Eventually<ReadResult | void>;
  /** Stores `data`. Copy it to keep it: the shortcut gives these bytes back to the kernel. */
  writePage(page: number, data: Uint8Array): Eventually<void>;
  /** Stores the adjacent pages of one message, in place of `writePage` for each. They fail together. */
  writePages?(first: number, pages: readonly Uint8Array[]): Eventually<void>;
  /** Makes a write-locked page writable. Without this callback, that always succeeds. */
  unlockPage?(page: number): Eventually<void>;
  /** The page has left the kernel. */
  notifyPageout?(page: number): Eventually<void>;
  /** The pages that `sync`, `flush` and `return` cover. Without this callback, all. */
  reportExtent?(): { readonly first: number; readonly count: number };
  /** The object has been terminated. No callback follows, unless it is mapped again. */
  clearUserData?(): Eventually<void>;
}

/** The design choices within libpager. With all but `precious` off, it is as Hurd has it. */
export interface PagerDesign {
  /**
   * Which pages have `PM_FORCEREAD`: none, those that a sync or flush marked, or all.
   * With `marked-once` the writer goes by what the request found, and does not look at the mark anew.
   */
  readonly forceRead: 'off' | 'marked' | 'marked-once' | 'all';
  /** Whether a page whose eviction is to be notified is supplied precious. Default: true. */
  readonly precious: boolean;
  /** The shortcut supplies such a page precious too. */
  readonly preciousShortcut: boolean;
  /** A clean return waits for earlier writes of its pages. */
  readonly notifyAfterWrite: boolean;
  /** No notification arrives once the page has been read again. */
  readonly dropLateNotify: boolean;
  /** A waiting call also waits for the writes that began before it. */
  readonly syncAwaitsWrites: boolean;
  /** A waiting call also waits for the notifications of the pages that it returns. */
  readonly returnAwaitsNotify: boolean;
  /** No later message is handled until an unlock has been answered. */
  readonly unlockKeepsTurn: boolean;
  /** An offer waits while its page is read or written, and a request that it answers is not served. */
  readonly offerAwaitsRequests?: boolean | undefined;
  /**
   * A request's error is recorded before the kernel hears of it, and `memcpy` gives the error of its own
   * fault. Default: true. Otherwise `memcpy` asks `getError`, and aborts the server if that has none.
   */
  readonly recordErrorFirst?: boolean | undefined;
  /** An allocation that fails is tried again. Default: true. */
  readonly awaitMemory?: boolean | undefined;
}

export const UPSTREAM_DESIGN: PagerDesign = {
  forceRead: 'off',
  precious: true,
  preciousShortcut: false,
  notifyAfterWrite: false,
  dropLateNotify: false,
  syncAwaitsWrites: false,
  returnAwaitsNotify: false,
  unlockKeepsTurn: false,
  offerAwaitsRequests: false,
  recordErrorFirst: true,
  awaitMemory: true,
};

/** Options of a `Pager`. */
export interface PagerOptions {
  readonly pageSize: number;
  /** What traces call a page. Default: `page`. */
  readonly unit?: string;
  /** Who runs the handlers. Default: overlapping workers of this pager's own. */
  readonly workers?: Workers;
  /** Notify the eviction of every page, as Hurd does since 2013. */
  readonly notifyOnEvict?: boolean;
  /** Default: not cached, copied with delay. */
  readonly attributes?: Attributes;
  readonly design?: Partial<PagerDesign>;
  /** How likely each of libpager's own allocations is to fail: at least 0, and below 1. Default: 0. */
  readonly allocationFailureRate?: number;
}
