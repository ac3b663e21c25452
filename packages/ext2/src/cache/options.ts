import type { Kernel } from '@pagersim/pager';
import type { BlockDevice } from '@pagersim/sdhw';
import { InputError, requireInteger } from '@pagersim/sim';
import type { Layout } from '../format/layout.js';
import type { Profile, ProfileName } from '../profiles.js';

/** Sixteen times Hurd's window. */
const MAX_SLOTS = 2 ** 20;

/** Options of a `DiskCache`. */
export interface DiskCacheOptions {
  readonly device: BlockDevice;
  /** From `Layout.read` on the same bytes. */
  readonly layout: Layout;
  /** How many slots can be remapped. The fixed ones come on top. */
  readonly slots: number;
  /** Default: `safe`. */
  readonly profile?: Profile | ProfileName;
  /** Default: one that never evicts. */
  readonly kernel?: Kernel;
  /** How long a reclaim sleeps, if it does. Default: 1,000, as in Hurd. */
  readonly reclaimSleepMs?: number;
}

export const CACHE_OPTIONS: readonly (keyof DiskCacheOptions)[] = [
  'device',
  'layout',
  'slots',
  'profile',
  'kernel',
  'reclaimSleepMs',
];

/** Returns `slots` if a window can have that many beside the fixed blocks of `layout`. */
export function requireSlots(slots: number, layout: Layout): number {
  if (slots < 1) {
    const fixed = `the ${layout.fixedBlocks.size} fixed blocks (superblock and group descriptors)`;
    throw new InputError(
      `the window is too small: beside ${fixed}, slots must be at least 1, not ${slots}`,
    );
  }
  return requireInteger('slots', slots, 1, MAX_SLOTS);
}
