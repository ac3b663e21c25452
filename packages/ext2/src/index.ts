// What the other packages may use. Users get only public.ts.

export { requireSlots } from './cache/options.js';
export type { Volume } from './ext2fs/ext2fs.js';
export { type CountedPager, type CreatePager, Filemap } from './ext2fs/filemap.js';
export { JournalFeatureError } from './format/errors.js';
export {
  COMPAT_HAS_JOURNAL,
  featureNames,
  formatName,
  INCOMPAT_RECOVER,
  readOnlyFeatures,
  unreadableFeatures,
} from './format/features.js';
export { findPartitions } from './format/find-volume.js';
export { checkMkfs } from './format/mkfs.js';
export { decodeSuperblock, isClean, SBLOCK_OFFS } from './format/superblock.js';
export { wrappingOf } from './format/wrapping.js';
export { FS_SAFEGUARDS, FS_VARIANTS } from './fs-design.js';
export { LateCopyJournal } from './journal/late-copy.js';
export { Log } from './journal/log.js';
export { type Examination, examine } from './journal/replay.js';
export { JOURNAL_SAFEGUARDS } from './journal-design.js';
export { onPartBuilt, type Part } from './parts.js';
export { pagerDesignOf } from './profiles.js';
export * from './public.js';
