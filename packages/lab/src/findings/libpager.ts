// Faults in libpager.

import { pageWorkload } from '../bugs/libpager.js';
import { type LibpagerOptions, libpager } from '../scenarios/libpager/scenario.js';
import type { Finding } from './finding.js';

/** The scenario has no window, so it takes no slots. */
function scripted(options: LibpagerOptions, ...scripts: string[]): Finding['create'] {
  return ({ profile }) =>
    libpager({ profile, evictions: 0, workload: pageWorkload(...scripts), ...options });
}

export const LIBPAGER_FINDINGS = {
  'memcpy-asks-wrong-page': {
    summary:
      "after a failed fault, a copy that begins in the second half of the page asks for the next page's error; finding none, it ends the server or reports success",
    kind: 'abort',
    functions: ['pager_memcpy', 'pager_get_error'],
    repair: 'record-error-first',
    create: scripted({}, 'copy-in-part 2'),
  },
  'error-recorded-late': {
    summary:
      'the kernel hears of a failed read before its error is recorded, so the copy that faulted can find none, and ends the server',
    kind: 'abort',
    functions: ['_pager_S_memory_object_data_request', 'pager_memcpy'],
    repair: 'record-error-first',
    create: scripted({ readErrors: true }, 'copy-out 0'),
  },
  'error-cleared-by-load': {
    summary:
      "a write gets ENOSPC, and another thread's load of that page clears the error before the write has asked for it; the server ends",
    kind: 'abort',
    functions: ['_pager_S_memory_object_data_request', 'pager_memcpy', 'pager_get_error'],
    repair: 'record-error-first',
    create: scripted({ racingOffers: true }, 'copy-in 2', 'load 2'),
  },
  'message-lost-without-memory': {
    summary: 'a message that cannot be queued is dropped, and with it a dirty page or a request',
    kind: 'lost-write',
    functions: ['pager_demuxer', '_pager_pagemap_resize', '_pager_lock_object'],
    repair: 'await-memory',
    create: scripted({ lowMemory: true }, 'store 0'),
  },
} as const satisfies Record<string, Finding>;
