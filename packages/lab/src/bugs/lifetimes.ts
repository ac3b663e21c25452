// Slips in when ext2fs's pagers may be used. Each overrides one method, or two that belong together.

import {
  type CountedPager,
  type CreatePager,
  Filemap,
  FilePager,
  Metadata,
  profile,
  SAFEGUARDS,
  type SwitchName,
} from '@pagersim/ext2';
import type { Workers } from '@pagersim/pager';
import { fsMap } from '../scenarios/fs/map/scenario.js';
import type { FsMapAction, FsMapWorkload } from '../scenarios/fs/map/workload.js';
import { type Bug, parseScripts } from './bug.js';

/** Until 1995 the node's pointer was no reference, and only the pager's clean-up cleared it. */
class BareFilemap extends Filemap {
  protected override remember(counted: CountedPager): void {
    this.current = counted;
  }

  protected override async clean(counted: CountedPager): Promise<void> {
    await this.lock.runExclusive(() => {
      this.current = undefined;
    });
    await super.clean(counted);
  }
}

class DyingPagerHandedOut extends FilePager {
  protected override createFilemap(createPager: CreatePager): Filemap {
    return new BareFilemap(this.node, createPager);
  }
}

class PagingDuringRemount extends Metadata {
  override async reloadGlobalState(_unparked: Workers, read: () => Promise<void>): Promise<void> {
    await this.cache.globalPokel.flush();
    await this.cache.pager.flush(true);
    await read();
  }
}

/** A workload of `fs-map`, with one script a thread, such as `open reading, load 4096, truncate b 0, setReadOnly on`. */
export function accesses(...scripts: string[]): FsMapWorkload {
  return parseScripts(scripts, (action, ...words) => {
    const position = words.find((word) => /^\d/.test(word));
    return {
      action: action as FsMapAction,
      ...(words.includes('b') && { path: 'b' as const }),
      ...(words.includes('reading') && { writable: false }),
      ...(words.includes('on') && { readOnly: true }),
      ...(position !== undefined && { position: Number(position), length: 10 }),
    };
  });
}

/** Today's design with every repair, so that an entry shows its own fault alone. */
const REPAIRED = profile('hurd', { with: Object.keys(SAFEGUARDS) as SwitchName[] });

/** Pages of `a` that take no read of the device. */
const HOLES = [2, 3, 4, 5, 6, 7, 8, 9, 10, 11];

export const LIFETIME_BUGS = {
  'dying-pager-handed-out': {
    upstream: '9cd6b737',
    inferred: false,
    summary: "a node's pager is handed to a new mapping while its last reference is being dropped",
    fix: "the node's pointer is a weak reference, and is cleared only if the pager is still unused",
    kind: 'use-after-free',
    create: (fixed) =>
      fsMap({
        profile: REPAIRED,
        classes: fixed ? {} : { filePager: DyingPagerHandedOut },
        evictions: 24,
        workload: accesses(`open reading${', read 0'.repeat(5)}`),
      }),
  },
  'paging-during-remount': {
    upstream: '7a2c17fc',
    inferred: false,
    summary:
      "a remount unmaps the superblock and reads it anew, while a mapping's fault is being served (this trigger is inferred)",
    fix: 'the workers are parked meanwhile',
    kind: 'abort',
    create: (fixed) =>
      fsMap({
        profile: REPAIRED,
        classes: fixed ? {} : { metadata: PagingDuringRemount },
        evictions: 0,
        workload: accesses(
          `mmap reading${HOLES.map((page) => `, load ${page * 4096}`).join('')}`,
          `mmap reading${', remount'.repeat(3)}`,
        ),
      }),
  },
} as const satisfies Record<string, Bug>;
