// The choices in which `safe`'s journal differs from today's Hurd's. They matter only on an image that has one.

/** A profile's choices for the journal. One that is left out is as in `safe`. */
export interface JournalDesign {
  /**
   * A commit bars new calls, and takes its blocks from a sync. No block is written in place before its
   * commit. Otherwise a poke names a block, which is copied late and written in place by its pager.
   */
  readonly sealedCommits?: boolean;
  /** A commit first copies every changed node and the free counts. It needs `sealedCommits`, like the next six. */
  readonly commitWritesNodes?: boolean;
  /** The blocks of directories are logged. */
  readonly logDirectories?: boolean;
  /** Data that replaces a file's committed data is logged. */
  readonly logOverwrites?: boolean;
  /** A block whose freeing is not yet committed is logged, whoever has it now. */
  readonly logReusedBlocks?: boolean;
  /** File data is written before the commit that points to it. */
  readonly orderedData?: boolean;
  /** Replay passes over the older copies of a block that has been freed. */
  readonly revokeRecords?: boolean;
  /** Inodes that have no name, and are not yet freed, are on the superblock's list. */
  readonly orphanList?: boolean;
  /** A full lifeboat grows, and no block is written in place for lack of room there. */
  readonly growingLifeboat?: boolean;
  /** `fsync` commits. */
  readonly fsyncCommits?: boolean;
  /** The device is flushed before the log lets go of a transaction. */
  readonly flushBeforeTail?: boolean;
  /** A commit that could not be written stops all changes, and fails every sync. */
  readonly reportLogErrors?: boolean;
}

/** A `Switch` of the journal. */
export interface JournalSwitch {
  readonly summary: string;
  readonly on: JournalDesign;
  readonly off: JournalDesign;
}

function flag(key: keyof JournalDesign, summary: string): JournalSwitch {
  return { summary, on: { [key]: true }, off: { [key]: false } };
}

export const JOURNAL_SAFEGUARDS = {
  'sealed-commits': flag(
    'sealedCommits',
    'a commit has whole calls, and no block goes home before it',
  ),
  'commit-writes-nodes': flag('commitWritesNodes', 'a commit has every changed inode and count'),
  'log-directories': flag('logDirectories', "a directory's blocks go through the journal"),
  'log-overwrites': flag('logOverwrites', 'so does data that replaces committed data'),
  'log-reused-blocks': flag('logReusedBlocks', 'so does a block whose freeing is not committed'),
  'ordered-data': flag('orderedData', 'new data is written before its commit'),
  'revoke-records': flag('revokeRecords', 'replay leaves a freed block alone'),
  'orphan-list': flag('orphanList', 'replay frees the files that had no name'),
  'growing-lifeboat': flag('growingLifeboat', 'a full lifeboat lets no block past the journal'),
  'fsync-commits': flag('fsyncCommits', 'fsync commits the running transaction'),
  'flush-before-tail': flag('flushBeforeTail', 'the log keeps a block until it is safely home'),
  'report-log-errors': flag('reportLogErrors', 'a sync fails if its commit was not written'),
} as const;

function designOf(setting: 'on' | 'off'): Required<JournalDesign> {
  return Object.assign({}, ...Object.values(JOURNAL_SAFEGUARDS).map((it) => it[setting]));
}

export const SAFE_JOURNAL: Required<JournalDesign> = designOf('on');
export const HURD_JOURNAL: Required<JournalDesign> = designOf('off');
