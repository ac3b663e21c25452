// Faults in how libdiskfs locks nodes.

import { fsOps } from '../scenarios/fs/ops-scenario.js';
import { calls, type Finding } from './finding.js';

export const NAME_FINDINGS = {
  'rename-onto-parent-hangs': {
    summary: 'a rename of a directory onto its own parent locks that parent twice',
    kind: 'deadlock',
    functions: ['diskfs_rename_dir', 'diskfs_lookup_hard', 'diskfs_cached_lookup_context'],
    repair: 'names-lock',
    create: (options) => fsOps({ ...options, workload: calls('rename g/a g') }),
  },
  'crossed-renames-deadlock': {
    summary:
      'two renames of files onto each other, in two directories, lock the files in opposite orders',
    kind: 'deadlock',
    functions: ['diskfs_S_dir_rename'],
    repair: 'names-lock',
    create: (options) =>
      fsOps({
        ...options,
        evictions: 0,
        workload: calls('link b d/a, rename a d/a', 'lstat a, lstat a, rename d/a a'),
      }),
  },
  'rename-locks-child-first': {
    summary:
      "a rename of a directory locks the old parent and then the new one, which may be the old one's parent, against every lookup",
    kind: 'deadlock',
    functions: ['diskfs_rename_dir', 'diskfs_S_dir_lookup'],
    repair: 'names-lock',
    create: (options) =>
      fsOps({
        ...options,
        evictions: 0,
        workload: calls('rename g/a c', 'lstat g, lstat g, lstat g'),
      }),
  },
  'rename-is-not-atomic': {
    summary:
      'a rename makes the new name, lets go, and then removes the old; so it can fail after it has replaced a file',
    kind: 'not-linearizable',
    functions: ['diskfs_S_dir_rename'],
    repair: 'names-lock',
    create: (options) =>
      fsOps({ ...options, evictions: 0, workload: calls('rename a b', 'unlink a') }),
  },
  'rename-into-removed-directory': {
    summary: 'a file is moved into a directory that has just been removed, and is lost',
    kind: 'inconsistent-image',
    functions: ['diskfs_S_dir_rename', 'diskfs_S_dir_rmdir', 'diskfs_direnter_hard'],
    repair: 'names-lock',
    create: (options) =>
      fsOps({ ...options, evictions: 0, workload: calls('rename b d/a', 'lstat a, rmdir d') }),
  },
  'rename-source-replaced': {
    summary:
      'a rename of a directory asserts that its source is the node that it first found, but holds no lock in between',
    kind: 'abort',
    functions: ['diskfs_rename_dir', 'diskfs_S_dir_rename'],
    repair: 'names-lock',
    create: (options) =>
      fsOps({ ...options, evictions: 0, workload: calls('rename d c', 'rename g/a d') }),
  },
  'failed-mkdir-keeps-lock': {
    summary:
      'a mkdir on a full disk leaves its new node locked for good, and every later sync of the file system waits for it',
    kind: 'deadlock',
    functions: ['diskfs_create_node', 'diskfs_init_dir', 'diskfs_node_iterate'],
    repair: 'release-failed-nodes',
    create: (options) =>
      fsOps({ ...options, fullDisk: true, workload: calls('write 4096 12288, mkdir c, sync') }),
  },
  'reclaim-hangs-on-node-pokels': {
    summary:
      "a call finds every slot held by nodes' pokels, which reclaim does not sync; the periodic sync would, but waits for that call's node",
    kind: 'deadlock',
    functions: ['disk_cache_return_unused', 'write_all_disknodes', 'diskfs_node_iterate'],
    repair: 'reclaim-syncs-pokels',
    smallWindow: 2,
    create: (options) =>
      fsOps({
        ...options,
        evictions: 0,
        workload: calls(`write 57344 10, write ${1038 * 4096} 10`),
      }),
  },
  'slots-held-while-waiting': {
    summary:
      'a thread keeps slots while it waits for one more, so a small window can fill with such waits; a limit of the design',
    kind: 'livelock',
    functions: ['block_getblk', 'trunc_indirect', 'ext2_set_xattr', 'disk_cache_block_ref'],
    repair: 'one-reference',
    smallWindow: 1,
    create: (options) => fsOps({ ...options, workload: calls('setxattr b user.x 10') }),
  },
} as const satisfies Record<string, Finding>;
