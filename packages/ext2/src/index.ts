export { BlockRef } from './cache/block-ref.js';
export type { BlockStore } from './cache/block-store.js';
export { DiskCache } from './cache/disk-cache.js';
export { Pokel } from './cache/pokel.js';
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
export { type DiskCacheOptions, requireSlots } from './cache/window.js';
export * from './events.js';
export { type GroupDescriptor, Layout, type Location } from './format/layout.js';
export { ImageError, parseSuperblock, SBLOCK_OFFS, type Superblock } from './format/superblock.js';
export { type DiskNode, Metadata } from './metadata.js';
export { PROFILES, type Profile, type ProfileName } from './profiles.js';
export {
  type ProfileChanges,
  profile,
  SAFEGUARDS,
  type Switch,
  type SwitchName,
  VARIANTS,
} from './safeguards.js';
