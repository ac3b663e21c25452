// Faults of the journal. Most end in the same few kinds, so each has the journal's other safeguards besides.

import { JOURNAL_SAFEGUARDS, type SwitchName } from '@pagersim/ext2';
import { type FsCrashOptions, fsCrash } from '../scenarios/fs/crash-scenario.js';
import { fsOps } from '../scenarios/fs/ops-scenario.js';
import { calls, type Finding } from './finding.js';

type JournalSafeguard = keyof typeof JOURNAL_SAFEGUARDS;

const ROOMY = { journal: true, logBlocks: 256, lifeboat: 128 } as const;

/** The commit thread's syncs overlap the others. */
const SYNCS = 'sync-awaits-detached';

function only(
  repair: JournalSafeguard,
  ...others: SwitchName[]
): Pick<Finding, 'repair' | 'besides'> {
  const all = Object.keys(JOURNAL_SAFEGUARDS) as JournalSafeguard[];
  return { repair, besides: [...all.filter((it) => it !== repair), SYNCS, ...others] };
}

function crash(own: FsCrashOptions, ...scripts: string[]): Finding['create'] {
  return (options) => fsCrash({ ...options, ...ROOMY, ...own, workload: calls(...scripts) });
}

function run(own: FsCrashOptions, ...scripts: string[]): Finding['create'] {
  return (options) => fsOps({ ...options, ...ROOMY, ...own, workload: calls(...scripts) });
}

export const JOURNAL_FINDINGS = {
  'journal-copies-unmapped-block': {
    summary:
      'the last handle copies each poked block through bptr, but holds no reference, and the block may have lost its slot',
    kind: 'abort',
    functions: ['journal_stop_transaction_locked', 'bptr', 'journal_notify_block_changed'],
    repair: 'sealed-commits',
    besides: [SYNCS, 'one-reference', 'reclaim-syncs-pokels'],
    smallWindow: 2,
    create: run({}, 'setxattr a user.x 400', 'setxattr b user.x 400'),
  },
  'lifeboat-loses-block': {
    summary:
      "a poke frees its block's place in the lifeboat, though the kernel may have dropped the page, so the next fault reads older bytes",
    kind: 'stale-read',
    functions: [
      'journal_dirty_block_locked',
      'journal_handle_write_hazard_locked',
      'journal_store_read',
    ],
    repair: 'sealed-commits',
    besides: [SYNCS],
    create: run({ evictions: 12 }, 'unlink b, write 0 10', 'ftruncate 0'),
  },
  'lifeboat-strands-block': {
    summary:
      'a block that enters the lifeboat after the commit has emptied it is never written, so a change is lost with no crash',
    kind: 'not-linearizable',
    functions: [
      'journal_flush_lifeboat_payloads',
      'journal_commit_running_transaction_locked',
      'journal_handle_write_hazard_locked',
    ],
    repair: 'sealed-commits',
    besides: [SYNCS],
    create: run({ evictions: 0 }, 'fchmod 384, sync', 'sync', 'sync'),
  },
  'checkpoint-under-node-lock': {
    summary:
      'a thread that finds the log short of room syncs every node, and so waits for the lock of one that it holds itself',
    kind: 'deadlock',
    functions: [
      'journal_force_checkpoint_locked',
      'journal_sync_everything',
      'write_all_disknodes',
    ],
    repair: 'sealed-commits',
    besides: [SYNCS],
    create: run({ logBlocks: 32 }, 'ftruncate 0, write 0 10, sync, write 53248 10, unlink b'),
  },
  'call-split-by-commit': {
    summary:
      "a poke joins the running transaction, not its caller's, so a commit in the middle of a call has half of it",
    kind: 'inconsistent-image',
    functions: ['journal_notify_block_changed', 'journal_commit_running_transaction_locked'],
    ...only('sealed-commits'),
    create: crash({ evictions: 0 }, 'setxattr b user.x 400'),
  },
  'directories-not-logged': {
    summary:
      "a directory's blocks are written in place by its pager, so a crash can leave a name for an inode whose making was never committed",
    kind: 'inconsistent-image',
    functions: ['diskfs_direnter_hard', 'file_pager_write_page'],
    ...only('log-directories'),
    create: crash({ evictions: 0 }, 'mkdir c, sync'),
  },
  'data-after-commit': {
    summary:
      'a commit does not wait for the data of the blocks that it allocates, so after a crash a file shows what they held before',
    kind: 'inconsistent-image',
    functions: ['journal_commit_running_transaction_locked', 'pager_unlock_page'],
    ...only('ordered-data'),
    create: crash({ evictions: 0 }, 'writeFile c 10, mkdir e'),
  },
  'freed-block-reused-early': {
    summary:
      "a freed block can be given to another file and written before its freeing is committed, so a crash gives the first file the other's data",
    kind: 'inconsistent-image',
    functions: ['ext2_free_blocks', 'ext2_new_block'],
    ...only('log-reused-blocks'),
    create: crash({ evictions: 0 }, 'writeFile b 5000, sync'),
  },
  'no-revoke-records': {
    summary:
      "a logged block that is freed gets no revoke record, so replay puts the old metadata over a file's synced data",
    kind: 'lost-write',
    functions: ['journal_record_freed_blocks', 'journal_forget_freed_blocks'],
    ...only('revoke-records'),
    create: crash(
      { evictions: 0 },
      'write 57344 10, fsync, ftruncate 0, fsync, appendFile b 20000, sync, mkdir e',
    ),
  },
  'no-orphan-list': {
    summary:
      'a file that is removed while open is on no list, so after a crash and replay its inode and blocks stay in use',
    kind: 'inconsistent-image',
    functions: ['diskfs_S_dir_unlink', 'diskfs_drop_node'],
    ...only('orphan-list'),
    create: crash({ evictions: 0 }, 'unlink a, sync, mkdir c'),
  },
  'lifeboat-overflows': {
    summary:
      'when the lifeboat is full a block is written in place before its commit, as the C warns',
    kind: 'inconsistent-image',
    functions: ['journal_handle_write_hazard_locked', 'lifeboat_alloc_slot'],
    ...only('growing-lifeboat', 'recheck-dropweak'),
    create: crash({ lifeboat: 1, evictions: 12 }, 'mkdir c, unlink b, write 57344 10'),
  },
  'fsync-skips-commit': {
    summary:
      'with a journal fsync leaves the metadata to the next commit, and does not ask for one',
    kind: 'lost-write',
    functions: ['diskfs_S_file_sync', 'diskfs_file_update', 'diskfs_write_disknode'],
    ...only('fsync-commits'),
    create: crash({ evictions: 0 }, 'write 53248 2000, fsync'),
  },
  'log-error-dropped': {
    summary:
      'a transaction that cannot be written to the log is thrown away with a warning, and the sync succeeds',
    kind: 'lost-write',
    functions: ['journal_commit_running_transaction_locked', 'diskfs_sync_everything'],
    ...only('report-log-errors', 'unwind-faults', 'keep-failed-writes', 'report-failed-writes'),
    create: crash(
      { ioErrors: true, evictions: 0 },
      'writeFile c 10, sync, mkdir e, sync, mkdir f, sync',
    ),
  },
} as const satisfies Record<string, Finding>;
