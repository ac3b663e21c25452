// Faults in how ext2fs keeps extended attributes, and so translators.

import { fsOps } from '../scenarios/fs/ops-scenario.js';
import { calls, type Finding } from './finding.js';

export const ATTRIBUTE_FINDINGS = {
  'shared-xattrs-changed': {
    summary:
      "a block of attributes is changed in place even if other inodes share it, so setting one file's translator sets theirs",
    kind: 'not-linearizable',
    functions: ['ext2_set_xattr', 'diskfs_set_translator'],
    repair: 'unshare-xattrs',
    create: (options) =>
      fsOps({ ...options, workload: calls('setxattr e user.y 10, getxattr f user.y') }),
  },
  'shorter-xattr-refused': {
    summary:
      'an attribute cannot be given a shorter value, since the difference of the sizes is unsigned',
    kind: 'not-linearizable',
    functions: ['xattr_entry_replace', 'ext2_set_xattr'],
    repair: 'shrink-xattrs',
    create: (options) =>
      fsOps({ ...options, workload: calls('setxattr b user.x 400, setxattr b user.x 10') }),
  },
  'refused-xattr-overwrites-data': {
    summary:
      "an attribute that does not fit frees its new block and leaves the dirty page, which is then written over another file's data",
    kind: 'lost-write',
    functions: ['ext2_set_xattr', 'ext2_free_blocks'],
    repair: 'fit-xattrs-first',
    create: (options) =>
      fsOps({ ...options, workload: calls('setxattr b user.x 4096, writeFile c 10') }),
  },
} as const satisfies Record<string, Finding>;
