// Faults that a client's mapping shows, and those of the clean flag.

import { accesses } from '../bugs/lifetimes.js';
import { fsMap } from '../scenarios/fs/map/scenario.js';
import type { Finding } from './finding.js';

/** In `fs-map`, `a` has two pages, then holes, and ends 1,500 bytes into this page. */
const LAST = 13 * 4096;

export const MAPPING_FINDINGS = {
  'page-outlives-truncate': {
    summary:
      'a truncate flushes the pages before it ends the file, so a mapping can bring one back; once the file has grown, its write finds no block, and the server ends',
    kind: 'abort',
    functions: ['diskfs_truncate', 'force_delayed_copies', 'file_pager_write_pages'],
    repair: 'shrink-before-flush',
    besides: ['truncate-skips-holes'],
    create: (options) =>
      fsMap({
        ...options,
        evictions: 0,
        workload: accesses(`mmap, truncate ${LAST}, truncate ${LAST + 50}, sync`, `store ${LAST}`),
      }),
  },
  'page-out-keeps-stale-block': {
    summary:
      'a page-out of several runs lets go of its lock, but remembers the next block; a truncate in between fails an assertion',
    kind: 'abort',
    functions: ['file_pager_write_pages'],
    repair: 'recheck-write-runs',
    besides: ['truncate-skips-holes', 'report-failed-writes', 'mapped-times'],
    create: (options) =>
      fsMap({
        ...options,
        evictions: 0,
        workload: accesses(
          'truncate 4096',
          `store 100, store 4196, msync${', store 100, store 4196, msync'.repeat(2)}`,
        ),
      }),
  },
  'store-past-end-comes-back': {
    summary:
      "bytes that a mapping stores past the end of the last page are written, and become the file's when it grows",
    kind: 'wrong-data',
    functions: ['diskfs_grow', 'file_pager_write_pages'],
    repair: 'trim-tails',
    create: (options) =>
      fsMap({
        ...options,
        evictions: 0,
        workload: accesses(`store ${LAST + 2000}, truncate ${LAST + 4096}, read ${LAST + 2000}`),
      }),
  },
  'store-keeps-old-time': {
    summary: "a store through a mapping changes the file's times only if it fills a hole",
    kind: 'wrong-time',
    functions: ['file_pager_write_pages', 'pager_unlock_page'],
    repair: 'mapped-times',
    create: (options) => fsMap({ ...options, workload: accesses('store 100, msync') }),
  },
  'write-gets-error-of-mapping': {
    summary:
      "a write that grows a file can get the error that was meant for a mapping's access past the old end",
    kind: 'false-error',
    functions: ['pager_memcpy', 'file_pager_read_page', '_diskfs_rdwr_internal'],
    repair: 'retry-copies',
    besides: ['record-error-first'],
    create: (options) =>
      fsMap({
        ...options,
        evictions: 0,
        workload: accesses(
          `open, write ${LAST + 4096}`,
          `mmap${`, load ${LAST + 4096}`.repeat(4)}`,
        ),
      }),
  },
  'prealloc-freed-while-taken': {
    summary:
      'preallocated blocks are given back with no lock, so a file can take one that is being freed, and the count goes below zero',
    kind: 'abort',
    functions: ['ext2_discard_prealloc', 'ext2_alloc_block', 'write_node'],
    repair: 'locked-prealloc',
    create: (options) =>
      fsMap({
        ...options,
        evictions: 0,
        workload: accesses(
          `truncate ${LAST + 5 * 4096}${[1, 2, 3, 4].map((it) => `, store ${LAST + it * 4096}`).join('')}`,
          `open${', stat'.repeat(8)}`,
        ),
      }),
  },
  'clean-with-removed-file': {
    summary:
      'the image is marked clean, on turning read-only, though a removed file that is still open has its blocks; if it is closed then, they are lost until a forced fsck',
    kind: 'inconsistent-image',
    functions: ['diskfs_set_readonly', 'diskfs_drop_node', 'diskfs_shutdown'],
    repair: 'clean-awaits-orphans',
    besides: ['clean-flag-lock'],
    create: (options) =>
      fsMap({
        ...options,
        evictions: 0,
        workload: accesses('open reading, unlink, setReadOnly on'),
      }),
  },
  'change-passes-clean-flag': {
    summary:
      'after a switch to writable, while one thread clears the clean flag, a second takes that as done, and its changes can reach the device first',
    kind: 'inconsistent-image',
    functions: ['diskfs_check_readonly', 'diskfs_set_hypermetadata'],
    repair: 'clean-flag-lock',
    besides: ['sync-awaits-detached', 'fsync-writes-inode', 'clean-awaits-orphans'],
    create: (options) =>
      fsMap({ ...options, evictions: 0, workload: accesses('open b', `truncate ${LAST}, fsync`) }),
  },
} as const satisfies Record<string, Finding>;
