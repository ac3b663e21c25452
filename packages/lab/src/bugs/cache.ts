// Slips in the disk cache and its helpers. Each overrides one method.

import {
  type BlockRef,
  DC_INCORE,
  DiskCache,
  type DiskCacheOptions,
  type DiskNode,
  LateCopyJournal,
  Metadata,
  Notified,
} from '@pagersim/ext2';
import type { Runtime } from '@pagersim/sim';
import { correctionsOf } from '../rig/corrections.js';
import { fsOps } from '../scenarios/fs/ops-scenario.js';
import { type Bug, hurd2013, smallRemap, threads } from './bug.js';

class FreeListMissesEviction extends DiskCache {
  protected override notifyPageout(index: number): Promise<void> {
    const slot = this.slotAt(index);
    return this.lock.runExclusive(() => {
      this.rt.emit(Notified, { slot: index, block: slot.block });
      slot.flags &= ~DC_INCORE;
    });
  }
}

/** The last slot leaves the window, and stays at the tail of the free list. */
class PhantomSlot extends DiskCache {
  constructor(rt: Runtime, options: DiskCacheOptions) {
    super(rt, { ...options, slots: options.slots + 1 });
    this.slots.pop();
  }
}

class SyncWrongOffset extends Metadata {
  /** A cleared pointer is outside the window, and the kernel has no page there. */
  protected override syncSlotOf(_cleared: BlockRef, wait: boolean): Promise<void> {
    return this.cache.pager.syncSome(this.cache.slots.length, 1, wait);
  }
}

class PokelDroppedWithNode extends Metadata {
  override async dropNode({ indirPokel }: DiskNode): Promise<void> {
    this.cache.pokels.delete(indirPokel);
  }
}

class CopiesUnderLock extends LateCopyJournal {
  protected override whileCopying(copy: () => Promise<void>): Promise<void> {
    return copy();
  }
}

export const CACHE_BUGS = {
  'free-list-misses-eviction': {
    upstream: 'b50c419c',
    inferred: false,
    summary:
      'only a dropped reference feeds the free list, so a slot that is evicted afterwards is never found',
    fix: 'the notification feeds it too',
    kind: 'livelock',
    create: (fixed) =>
      smallRemap({
        profile: 'hurd',
        cache: fixed ? DiskCache : FreeListMissesEviction,
        workload: threads('read A, read B'),
      }),
  },
  'phantom-slot': {
    upstream: 'c595ceac',
    inferred: false,
    summary:
      'start-up puts one slot too many on the free list, so a block is mapped past the window',
    fix: 'the list begins with the slots of the window',
    kind: 'abort',
    create: (fixed) =>
      smallRemap({
        profile: 'hurd',
        cache: fixed ? DiskCache : PhantomSlot,
        workload: threads('read A, read B'),
      }),
  },
  'sync-wrong-offset': {
    upstream: '895dcfe9',
    inferred: false,
    summary:
      'from 2016 to 2026, sync_global_ptr took its range from a pointer that it had already cleared',
    fix: 'the range is taken first',
    kind: 'early-sync',
    create: (fixed) =>
      smallRemap({
        profile: 'hurd',
        metadata: fixed ? Metadata : SyncWrongOffset,
        workload: threads('sync A'),
      }),
  },
  'pokel-dropped-with-node': {
    upstream: 'cd24cb88',
    inferred: false,
    summary: "a node's pokes are forgotten with the node, so no sync writes them",
    fix: 'they pass to the global pokel',
    kind: 'lost-write',
    create: (fixed) =>
      smallRemap({
        profile: hurd2013(),
        metadata: fixed ? Metadata : PokelDroppedWithNode,
        workload: threads('node-poke A'),
      }),
  },
  'fault-under-lock': {
    upstream: 'd80222b9',
    inferred: false,
    summary:
      'the journal copies a block from the cache under its lock, which the disk pager takes to answer that fault',
    fix: 'the copy is made without the lock',
    kind: 'deadlock',
    create: async (fixed) => {
      const scenario = await fsOps({
        profile: 'hurd',
        with: ['sync-awaits-detached'],
        journal: true,
        logBlocks: 256,
        lifeboat: 128,
        slots: 8,
        evictions: 8,
        lateCopyJournal: fixed ? LateCopyJournal : CopiesUnderLock,
        workload: [[{ action: 'mkdir', path: 'c' }]],
      });
      return Object.assign(scenario, { corrections: correctionsOf('fs-ops', 'fault-under-lock') });
    },
  },
} as const satisfies Record<string, Bug>;
