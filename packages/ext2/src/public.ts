/// <reference types="node" preserve="true" />

export type { Data, Encoding, Mode, PathLike, TimeLike } from './api/arguments.js';
export { type Contents, FileHandle } from './api/file-handle.js';
export { FileMapping, type MmapOptions } from './api/file-mapping.js';
export { FileSystem, type StatFs, type WriteFileOptions } from './api/file-system.js';
export { Dir } from './api/listing.js';
export { Dirent, Stats } from './api/stats.js';
export type { ReadStreamOptions, WriteStreamOptions } from './api/streams.js';
export type { SetXattrOptions, XattrName } from './api/xattr.js';
export { BlockRef } from './cache/block-ref.js';
export type { BlockStore } from './cache/block-store.js';
export { DiskCache, Pokel } from './cache/disk-cache.js';
export type { DiskCacheOptions } from './cache/options.js';
export { PeriodicSync } from './cache/periodic-sync.js';
export {
  DC_DONT_REUSE,
  DC_FIXED,
  DC_INCORE,
  DC_NO_BLOCK,
  DC_REMAPPING,
  DC_UNTOUCHED,
  type Slot,
} from './cache/slots.js';
export type { Victims } from './cache/victims.js';
export { FsError } from './diskfs/errors.js';
export * from './events.js';
export * from './ext2fs/events.js';
export type { Node } from './ext2fs/ext2fs.js';
export { FileBlocks } from './ext2fs/file-blocks.js';
export { FilePager } from './ext2fs/file-pager.js';
export { type DiskNode, Metadata } from './ext2fs/metadata.js';
export type { Classes, MountOptions } from './ext2fs/mount.js';
export { DamageError, ImageError } from './format/errors.js';
export { type FoundVolume, findVolume } from './format/find-volume.js';
export type { Inode, Kind } from './format/inode.js';
export { type GroupDescriptor, Layout, type Location } from './format/layout.js';
export { type MkfsOptions, mkfs } from './format/mkfs.js';
export type { Superblock } from './format/superblock.js';
export type { FileSystemDesign } from './fs-design.js';
export type { CopyOptions, CopyReport, Omission } from './host/copying.js';
export { extract } from './host/extract.js';
export { put } from './host/put.js';
export { type ReplayReport, replayJournal } from './journal/replay.js';
export type { JournalDesign } from './journal-design.js';
export { PROFILES, type Profile, type ProfileName } from './profiles.js';
export {
  type ProfileChanges,
  profile,
  SAFEGUARDS,
  type Switch,
  type SwitchName,
  VARIANTS,
} from './safeguards.js';
