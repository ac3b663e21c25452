// Faults that a loss of power or a failing device shows.

import { fsCrash } from '../scenarios/fs/crash-scenario.js';
import { calls, type Finding } from './finding.js';

export const CRASH_FINDINGS = {
  'fsync-skips-inode': {
    summary:
      'fsync writes the inode and flushes the device only if the node is dirty, but most calls have poked it and cleared that mark',
    kind: 'lost-write',
    functions: ['diskfs_S_file_sync', 'diskfs_file_update', 'diskfs_node_update'],
    repair: 'fsync-writes-inode',
    create: (options) =>
      fsCrash({ ...options, evictions: 0, workload: calls('write 53248 2000, fstat, fsync') }),
  },
  'fsync-skips-name': {
    summary:
      'fsync of a new file does not wait for its directory, so a crash can lose the file; POSIX allows that, and ext4 does better',
    kind: 'lost-write',
    functions: ['diskfs_S_file_sync', 'diskfs_direnter_hard'],
    repair: 'fsync-writes-names',
    besides: ['fsync-writes-inode'],
    create: (options) =>
      fsCrash({ ...options, evictions: 0, workload: calls('writeFile c 10, syncFile c') }),
  },
  'rename-loses-file-in-crash': {
    summary:
      "a rename's new entry reaches the device before the file that it names, so a crash leaves neither the old file nor the new; POSIX allows that, and ext4 does better",
    kind: 'lost-write',
    functions: ['diskfs_S_dir_rename', 'diskfs_dirrewrite_hard'],
    repair: 'ordered-renames',
    create: (options) =>
      fsCrash({ ...options, evictions: 0, workload: calls('writeFile c 10, rename c b') }),
  },
  'pointer-before-block': {
    summary:
      'an inode can reach the device before its new indirect block, or still name one that has been freed and used again, as is usual for ext2 with no journal',
    kind: 'stray-pointer',
    functions: ['inode_getblk', 'ext2_alloc_block', 'trunc_indirect'],
    repair: 'ordered-pointers',
    create: (options) =>
      fsCrash({
        ...options,
        workload: calls(`write ${1038 * 4096} 10, writeFile c 10, syncFile c`),
      }),
  },
  'xattr-pointer-before-block': {
    summary:
      'an inode can reach the device before the block of attributes that it names, as is usual for ext2 with no journal',
    kind: 'lost-write',
    functions: ['ext2_set_xattr', 'ext2_free_xattr_block'],
    repair: 'ordered-xattrs',
    create: (options) => fsCrash({ ...options, workload: calls('setxattr b user.x 400, sync') }),
  },
  'write-error-dropped': {
    summary:
      "the device's error in writing a file's page is dropped, so fsync succeeds and the old bytes come back",
    kind: 'lost-write',
    functions: ['file_pager_write_pages', 'file_pager_write_page', 'diskfs_file_update'],
    repair: 'report-failed-writes',
    besides: ['fsync-writes-inode'],
    create: (options) =>
      fsCrash({ ...options, ioErrors: true, evictions: 0, workload: calls('write 0 10, fsync') }),
  },
} as const satisfies Record<string, Finding>;
