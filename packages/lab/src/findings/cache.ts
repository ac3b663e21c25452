// Faults in the disk cache and its pokels.

import { threads } from '../bugs/bug.js';
import { remap } from '../scenarios/remap/scenario.js';
import type { Finding } from './finding.js';

export const CACHE_FINDINGS = {
  'sync-misses-taken-pokes': {
    summary:
      "a waiting sync finds a pokel's list taken by another sync, and returns before those blocks are written",
    kind: 'early-sync',
    functions: ['_pokel_exec', 'pokel_sync', 'sync_global'],
    repair: 'sync-awaits-detached',
    create: (options) =>
      remap({ ...options, blocks: 1, finalSync: true, workload: threads('poke-sync-nowait A') }),
  },
  'flush-discards-other-block': {
    summary:
      "a flush drops its reference first, so the slot can be remapped and modified, and that block's change is thrown away",
    kind: 'lost-write',
    functions: ['flush_global_ptr', 'ext2_free_xattr_block', 'diskfs_set_translator'],
    repair: 'flush-holds-ref',
    besides: ['sync-awaits-detached', 'one-reclaimer'],
    smallWindow: 1,
    create: (options) =>
      remap({ ...options, blocks: 2, threads: 2, ops: 1, evictions: 0, flushes: true }),
  },
  'metadata-write-error-dropped': {
    summary: 'a waiting sync returns as if it had succeeded when the write of its block has failed',
    kind: 'early-sync',
    functions: ['_pager_do_write_request', 'sync_global_ptr', 'pokel_sync'],
    repair: 'keep-failed-writes',
    create: (options) =>
      remap({
        ...options,
        blocks: 1,
        evictions: 0,
        writeErrors: true,
        workload: threads('sync A'),
      }),
  },
  'failed-write-spoils-slot': {
    summary:
      'a failed write marks its page as invalid for good, so the next fault on that slot ends the server, for any block',
    kind: 'abort',
    functions: ['_pager_do_write_request', '_pager_S_memory_object_data_request', 'fault_handler'],
    repair: 'keep-failed-writes',
    create: (options) =>
      remap({
        ...options,
        blocks: 1,
        evictions: 8,
        writeErrors: true,
        workload: threads('sync-nowait A, read A, read A'),
      }),
  },
  'failed-read-ends-server': {
    summary:
      'a block of metadata that cannot be read ends the server, even where the fault is to be caught',
    kind: 'abort',
    functions: ['fault_handler', 'pager_get_error', 'disk_cache_block_ref'],
    repair: 'unwind-faults',
    create: (options) =>
      remap({ ...options, blocks: 1, evictions: 0, ioErrors: true, workload: threads('read A') }),
  },
} as const satisfies Record<string, Finding>;
