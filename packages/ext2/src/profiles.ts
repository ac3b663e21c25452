import type { Dispatch, PagerDesign } from '@pagersim/pager';
import { type FileSystemDesign, HURD_FILE_SYSTEM, SAFE_FILE_SYSTEM } from './fs-design.js';

/** Every design choice in which the versions of the disk cache and its libpager differ. */
export interface Profile extends PagerDesign, FileSystemDesign {
  readonly dispatch: Dispatch;
  /** Who asks for notifications: the read callback for each page, or the pager for all. */
  readonly notifyBy: 'page' | 'pager';
  /**
   * The transition flag, and its protocol. `DC_REMAPPING`: a hit takes its reference and waits.
   * `DC_UNTOUCHED`: a hit waits and starts again, and a remap whose touch read nothing is undone.
   */
  readonly transition: 'DC_REMAPPING' | 'DC_UNTOUCHED';
  /** Whether a hit on a slot in transition waits at all. */
  readonly remappingWait: boolean;
  /** A waiting `returnSome` between changing the tables and the touch. */
  readonly returnAfterRemap: boolean;
  readonly victim: 'hint' | 'free-list';
  /** Reclaim begins by touching every page, in case the kernel forgot to report an eviction. */
  readonly touchAll: boolean;
  /** The pokels that reclaim syncs, to get their references back. */
  readonly reclaimSyncs: 'none' | 'global' | 'all';
  /** When reclaim sleeps for a second. `starving`: only if it found nothing to return. */
  readonly reclaimSleeps: 'always' | 'starving';
  /** A thread that finds no slot waits for a reclaim under way, whose work its own touches would undo. */
  readonly oneReclaimer: boolean;
  /** What `syncGlobalPtr` and `flushGlobalPtr` do with the caller's reference. */
  readonly syncGlobalPtr: 'keeps' | 'drops' | 'drops-first';
  /** A waiting pokel sync also covers the pokes that other syncs have detached. */
  readonly syncAwaitsDetached: boolean;
  /** A block that could not be written is kept in memory, and written by a later sync. */
  readonly keepFailedWrites: boolean;
  /** A read that fails clears `DC_INCORE` again, since no page has come and no notification will. */
  readonly freeFailedReads: boolean;
  /**
   * What a failed fault on the window does. `abort`: it ends the server. `jump`: it is thrown, and
   * the cache cleans nothing up. `unwind`, the default: it is thrown, and its reference is given back.
   */
  readonly failedFault?: 'abort' | 'jump' | 'unwind';
  /** The fixed blocks come by a fault each, a pokel is a list of ranges, and reclaim returns runs as it scans. */
  readonly piecewiseCache?: boolean;
  /** A rename reaches the device in an order in which no crash loses either file. */
  readonly orderedRenames?: boolean;
}

/** What a profile has of the cache's optional fields, if it leaves them out. */
export const CACHE_DEFAULTS = { failedFault: 'unwind', piecewiseCache: false } as const;

const RC1: Profile = {
  // Only today's file system has been read, so the older profiles show the faults of their caches alone.
  ...SAFE_FILE_SYSTEM,
  ...CACHE_DEFAULTS,
  dispatch: 'overlapping',
  notifyBy: 'page',
  precious: true,
  forceRead: 'all',
  transition: 'DC_REMAPPING',
  remappingWait: true,
  returnAfterRemap: true,
  victim: 'hint',
  touchAll: true,
  reclaimSyncs: 'none',
  reclaimSleeps: 'always',
  oneReclaimer: false,
  syncGlobalPtr: 'keeps',
  preciousShortcut: false,
  notifyAfterWrite: false,
  dropLateNotify: false,
  syncAwaitsWrites: false,
  returnAwaitsNotify: false,
  unlockKeepsTurn: false,
  offerAwaitsRequests: false,
  recordErrorFirst: true,
  awaitMemory: true,
  syncAwaitsDetached: false,
  keepFailedWrites: false,
  freeFailedReads: false,
  orderedRenames: false,
};

const HURD_2013: Profile = {
  ...RC1,
  notifyBy: 'pager',
  forceRead: 'off',
  transition: 'DC_UNTOUCHED',
  returnAfterRemap: false,
  reclaimSyncs: 'global',
  reclaimSleeps: 'starving',
  syncGlobalPtr: 'drops',
};

const HURD: Profile = {
  ...HURD_2013,
  ...HURD_FILE_SYSTEM,
  dispatch: 'serial',
  victim: 'free-list',
  syncGlobalPtr: 'drops-first',
  failedFault: 'abort',
  piecewiseCache: true,
  recordErrorFirst: false,
  awaitMemory: false,
};

const SAFE: Profile = {
  ...RC1,
  notifyAfterWrite: true,
  dropLateNotify: true,
  syncAwaitsWrites: true,
  returnAwaitsNotify: true,
  unlockKeepsTurn: true,
  offerAwaitsRequests: true,
  syncAwaitsDetached: true,
  keepFailedWrites: true,
  freeFailedReads: true,
  orderedRenames: true,
  reclaimSyncs: 'all',
  oneReclaimer: true,
  reclaimSleeps: 'starving',
};

/** The four profiles. All but `safe` keep the faults of the code that they describe. */
export const PROFILES = {
  safe: { design: SAFE, summary: "RC1's mechanisms, with the repairs that search shows they need" },
  rc1: { design: RC1, summary: "Ognyan Kulev's patch for large stores, as his notes describe it" },
  'hurd-2013': { design: HURD_2013, summary: 'the patch as merged: no PM_FORCEREAD, DC_UNTOUCHED' },
  hurd: { design: HURD, summary: 'Hurd in 2026: serial dispatch and a free list' },
} as const;

/** The part of a profile that is libpager's. */
export function pagerDesignOf(profile: Profile): PagerDesign {
  return {
    forceRead: profile.forceRead,
    precious: profile.precious,
    preciousShortcut: profile.preciousShortcut,
    notifyAfterWrite: profile.notifyAfterWrite,
    dropLateNotify: profile.dropLateNotify,
    syncAwaitsWrites: profile.syncAwaitsWrites,
    returnAwaitsNotify: profile.returnAwaitsNotify,
    unlockKeepsTurn: profile.unlockKeepsTurn,
    offerAwaitsRequests: profile.offerAwaitsRequests,
    recordErrorFirst: profile.recordErrorFirst ?? true,
    awaitMemory: profile.awaitMemory ?? true,
  };
}

/** The name of a profile. */
export type ProfileName = keyof typeof PROFILES;
