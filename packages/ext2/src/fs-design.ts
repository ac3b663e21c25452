// The choices in which the file system above the disk cache differs between `safe` and today's Hurd.

import { HURD_JOURNAL, type JournalDesign, SAFE_JOURNAL } from './journal-design.js';

/** A profile's choices for the file system. One that is left out is as in `safe`. */
export interface FileSystemDesign extends JournalDesign {
  /** One lock, `names`, covers all directories, and readers share a node. Otherwise each node has a mutex. */
  readonly namesLock?: boolean;
  /** A task holds one reference into the disk cache at a time. */
  readonly oneReference?: boolean;
  /** A new block never shows what its last owner left there. */
  readonly zeroNewBlocks?: boolean;
  /** No pointer on the device leads to an indirect block that is not yet cleared, or is freed. */
  readonly orderedPointers?: boolean;
  /** A block of attributes is replaced, in order, and not changed in place. */
  readonly orderedXattrs?: boolean;
  /** A block of attributes that other inodes share is never changed in place. */
  readonly unshareXattrs?: boolean;
  /** An attribute can be given a shorter value. */
  readonly shrinkXattrs?: boolean;
  /** An attribute that does not fit leaves no dirty page of a block that is free. */
  readonly fitXattrsFirst?: boolean;
  /** A new directory that gets no block is unlocked and freed. */
  readonly releaseFailedNodes?: boolean;
  /** A write sets the size after its copy, and gives the count that it stored before an error. */
  readonly shortWrites?: boolean;
  /** Bytes past the end of a file are never written, and are cleared before it grows. */
  readonly trimTails?: boolean;
  /** A size that no pointer can reach is refused, and one of 2 GiB sets the feature `large_file`. */
  readonly sizeLimits?: boolean;
  /** Truncate needs no space: it stores to no hole. */
  readonly truncateSkipsHoles?: boolean;
  /** Truncate finds the right entry of a double or triple indirect block to begin at. */
  readonly truncateScalesIndex?: boolean;
  /** A node forgets its pager only if nobody has taken that up again. */
  readonly recheckDropweak?: boolean;
  /** Truncate ends the file for its pager before it flushes the pages past the end. */
  readonly shrinkBeforeFlush?: boolean;
  /** A page-out looks its blocks up under the lock that it writes them under. */
  readonly recheckWriteRuns?: boolean;
  /** A read or a write repeats a fault that got an error meant for another thread. */
  readonly retryCopies?: boolean;
  /** A page that could not be written makes every later sync fail. */
  readonly reportFailedWrites?: boolean;
  /** `fsync` writes the inode even if another call has put it in the disk cache, and flushes the device. */
  readonly fsyncWritesInode?: boolean;
  /** `fsync` also writes every changed directory and every pokel. */
  readonly fsyncWritesNames?: boolean;
  /** A store through a mapping changes the file's times by the next sync of that mapping. */
  readonly mappedTimes?: boolean;
  /** A change waits for the thread that is clearing the clean flag. */
  readonly cleanFlagLock?: boolean;
  /** The image is not marked clean while a removed file still has its blocks. */
  readonly cleanAwaitsOrphans?: boolean;
  /** Preallocated blocks are taken and given back under one lock. */
  readonly lockedPrealloc?: boolean;
  /** Inodes and counts reach the disk cache in each call, and a periodic sync locks each node in turn. */
  readonly eagerUpdates?: boolean;
  /** A file's pager lives by references to its port, and a node with links stays in memory. */
  readonly portReferences?: boolean;
  /** A file that gets a block also reserves those that follow it. */
  readonly preallocation?: boolean;
  /** A scenario's own image has blocks of 4 KiB, since today's Hurd mounts no other. */
  readonly pageSizedBlocks?: boolean;
}

/** A `Switch` of the file system. */
export interface FsSwitch {
  readonly summary: string;
  readonly on: FileSystemDesign;
  readonly off: FileSystemDesign;
}

function flag(key: keyof FileSystemDesign, summary: string): FsSwitch {
  return { summary, on: { [key]: true }, off: { [key]: false } };
}

export const FS_SAFEGUARDS = {
  'names-lock': flag('namesLock', 'a call on names takes effect at one moment'),
  'one-reference': flag('oneReference', 'a task holds no slot while it waits for another'),
  'zero-new-blocks': flag('zeroNewBlocks', "a new block never shows its last owner's bytes"),
  'ordered-pointers': flag(
    'orderedPointers',
    'after a crash, no pointer leads to a false indirect block',
  ),
  'ordered-xattrs': flag(
    'orderedXattrs',
    'after a crash, an attribute is the old one or the new one',
  ),
  'unshare-xattrs': flag('unshareXattrs', 'a shared block of attributes is copied, not changed'),
  'shrink-xattrs': flag('shrinkXattrs', 'an attribute can be given a shorter value'),
  'fit-xattrs-first': flag('fitXattrsFirst', 'an attribute that cannot fit gets no block'),
  'release-failed-nodes': flag('releaseFailedNodes', 'a failed mkdir leaves no node locked'),
  'short-writes': flag('shortWrites', 'a write that runs out of space tells what it stored'),
  'trim-tails': flag('trimTails', 'bytes past the end of a file never come back'),
  'size-limits': flag('sizeLimits', 'a file gets no size that its image cannot hold'),
  'truncate-skips-holes': flag('truncateSkipsHoles', 'a truncate needs no space'),
  'truncate-scales-index': flag('truncateScalesIndex', 'a truncate frees every block past the end'),
  'recheck-dropweak': flag('recheckDropweak', 'a file never has two pagers'),
  'shrink-before-flush': flag('shrinkBeforeFlush', 'no page past the end outlives a truncate'),
  'recheck-write-runs': flag('recheckWriteRuns', 'a page-out keeps no block number past its lock'),
  'retry-copies': flag('retryCopies', "a read or a write does not fail with another's error"),
  'report-failed-writes': flag('reportFailedWrites', 'a sync fails if a page was not written'),
  'fsync-writes-inode': flag('fsyncWritesInode', 'fsync always writes the inode, and flushes'),
  'fsync-writes-names': flag('fsyncWritesNames', 'fsync writes the way to the file too'),
  'mapped-times': flag('mappedTimes', "a store through a mapping changes the file's times"),
  'clean-flag-lock': flag('cleanFlagLock', 'no change passes the clearing of the clean flag'),
  'clean-awaits-orphans': flag(
    'cleanAwaitsOrphans',
    'no clean flag while a removed file has blocks',
  ),
  'locked-prealloc': flag('lockedPrealloc', 'one lock guards the preallocated blocks'),
} as const;

export const FS_VARIANTS = {
  'eager-updates': flag('eagerUpdates', 'each call pokes its inode, and a sync locks each node'),
  'port-references': flag('portReferences', "a file's pager lives by references to its port"),
  preallocation: flag('preallocation', 'a file reserves up to seven blocks ahead'),
  'page-sized-blocks': flag('pageSizedBlocks', 'the built-in image has blocks of 4 KiB'),
} as const;

type Whole = Required<FileSystemDesign>;

function designOf(safeguards: 'on' | 'off', variants: 'on' | 'off'): Whole {
  return Object.assign(
    {},
    ...Object.values(FS_SAFEGUARDS).map((it) => it[safeguards]),
    ...Object.values(FS_VARIANTS).map((it) => it[variants]),
  );
}

export const SAFE_FILE_SYSTEM: Whole = { ...designOf('on', 'off'), ...SAFE_JOURNAL };
export const HURD_FILE_SYSTEM: Whole = { ...designOf('off', 'on'), ...HURD_JOURNAL };
