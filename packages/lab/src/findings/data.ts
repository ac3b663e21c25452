// Faults in how ext2fs writes, truncates and allocates.

import { fsOps } from '../scenarios/fs/ops-scenario.js';
import { calls, type Finding } from './finding.js';

export const DATA_FINDINGS = {
  'new-block-shows-old-data': {
    summary:
      "a hole's page is evicted between its unlock and the store, and is read again from the new block, which has another file's bytes",
    kind: 'not-linearizable',
    functions: ['pager_unlock_page', 'ext2_getblk', 'file_pager_read_page'],
    repair: 'zero-new-blocks',
    create: (options) =>
      fsOps({
        ...options,
        evictions: 40,
        workload: calls('write 5000 10, write 9000 10, write 13000 10'),
      }),
  },
  'truncate-fills-holes': {
    summary:
      'if a file has a pager, a truncate stores to every page that it cuts off, so it allocates each hole; when the disk is full, the failed store ends the server',
    kind: 'abort',
    functions: ['diskfs_truncate', 'force_delayed_copies', 'poke_pages'],
    repair: 'truncate-skips-holes',
    create: (options) =>
      fsOps({ ...options, fullDisk: true, workload: calls('read 0 10, ftruncate 0') }),
  },
  'truncate-skips-entries': {
    summary:
      'a truncate within the double indirect blocks takes a count of blocks for an index, and leaves blocks past the end with their data',
    kind: 'inconsistent-image',
    functions: ['trunc_indirect', 'trunc_double_indirect', 'trunc_triple_indirect'],
    repair: 'truncate-scales-index',
    create: (options) =>
      fsOps({
        ...options,
        evictions: 0,
        workload: calls(`write ${1038 * 4096} 10, ftruncate ${1037 * 4096}`),
      }),
  },
  'failed-write-grows-file': {
    summary:
      'a write raises the size first; when the disk fills, it reports an error though it has changed the size and some of the data',
    kind: 'not-linearizable',
    functions: ['diskfs_S_io_write', '_diskfs_rdwr_internal'],
    repair: 'short-writes',
    create: (options) =>
      fsOps({ ...options, fullDisk: true, evictions: 0, workload: calls('write 57344 20000') }),
  },
  'size-beyond-reach': {
    summary:
      'a file can be given a size that no pointer reaches, or one of 2 GiB on an image without large_file',
    kind: 'inconsistent-image',
    functions: ['diskfs_grow', 'diskfs_S_file_set_size'],
    repair: 'size-limits',
    create: (options) => fsOps({ ...options, workload: calls(`ftruncate ${2 ** 31}`) }),
  },
  'empty-write-grows-file': {
    summary: 'a write of no bytes, at an offset past the end, makes the file that long',
    kind: 'not-linearizable',
    functions: ['diskfs_S_io_write'],
    repair: 'short-writes',
    create: (options) => fsOps({ ...options, workload: calls('write 100000 0, fstat') }),
  },
  'two-pagers-for-a-file': {
    summary:
      'a node forgets its pager although another thread has just taken it up, so the file gets a second, and fsync and truncate miss the first',
    kind: 'not-linearizable',
    functions: ['pager_dropweak', 'diskfs_get_filemap', 'ports_port_deref'],
    repair: 'recheck-dropweak',
    create: (options) =>
      fsOps({
        ...options,
        evictions: 40,
        workload: calls(
          'read 0 10, write 0 10, read 0 10, write 0 10, read 0 10, write 0 10, read 0 10',
        ),
      }),
  },
} as const satisfies Record<string, Finding>;
