// An unknown compatible feature may be ignored, a read-only compatible one forbids writing, and an
// incompatible one forbids everything. Those of ext4 that are known here allow reading only.

import { ImageError } from './errors.js';

export const COMPAT_HAS_JOURNAL = 0x4;
export const COMPAT_EXT_ATTR = 0x8;
export const COMPAT_SPARSE_SUPER2 = 0x200;
export const INCOMPAT_FILETYPE = 0x2;
export const INCOMPAT_RECOVER = 0x4;
export const INCOMPAT_META_BG = 0x10;
export const INCOMPAT_EXTENTS = 0x40;
export const INCOMPAT_64BIT = 0x80;
export const INCOMPAT_EA_INODE = 0x400;
export const INCOMPAT_CSUM_SEED = 0x2000;
export const INCOMPAT_LARGEDIR = 0x4000;
export const INCOMPAT_INLINE_DATA = 0x8000;
export const INCOMPAT_ENCRYPT = 0x10000;
export const INCOMPAT_CASEFOLD = 0x20000;
export const RO_COMPAT_SPARSE_SUPER = 0x1;
export const RO_COMPAT_LARGE_FILE = 0x2;
export const RO_COMPAT_HUGE_FILE = 0x8;
/** `uninit_bg`. */
export const RO_COMPAT_GDT_CSUM = 0x10;
export const RO_COMPAT_BIGALLOC = 0x200;
export const RO_COMPAT_METADATA_CSUM = 0x400;

interface Features {
  readonly featureCompat: number;
  readonly featureIncompat: number;
  readonly featureRoCompat: number;
}

/** By bit, under the names that mke2fs gives them. */
const NAMES: Readonly<Record<keyof Features, string>> = {
  featureCompat: `dir_prealloc imagic_inodes has_journal ext_attr resize_inode dir_index lazy_bg -
    snapshot_bitmap sparse_super2 fast_commit stable_inodes orphan_file`,
  featureIncompat: `compression filetype needs_recovery journal_dev meta_bg - extent 64bit mmp flex_bg
    ea_inode - dirdata metadata_csum_seed large_dir inline_data encrypt casefold`,
  featureRoCompat: `sparse_super large_file btree_dir huge_file uninit_bg dir_nlink extra_isize - quota
    bigalloc metadata_csum replica read-only project shared_blocks verity orphan_present`,
};

const WRITABLE = ['filetype', 'needs_recovery', 'meta_bg', 'flex_bg', 'sparse_super', 'large_file'];
/** Of the incompatible ones. */
const READABLE = [
  ...WRITABLE,
  'extent',
  '64bit',
  'mmp',
  'ea_inode',
  'metadata_csum_seed',
  'large_dir',
  'inline_data',
  'encrypt',
  'casefold',
];
/** Of those that are not simply compatible, all that Linux's ext3 knew. */
const OF_EXT3 = [
  'filetype',
  'needs_recovery',
  'meta_bg',
  'sparse_super',
  'large_file',
  'btree_dir',
];

function namesOf(features: Features, field: keyof Features): string[] {
  const found: string[] = [];
  const known = NAMES[field].split(/\s+/);
  for (let bit = 0; bit < 32; bit++) {
    const name = known[bit] ?? '-';
    if ((features[field] >>> bit) & 1)
      found.push(name === '-' ? `unknown feature bit ${bit}` : name);
  }
  return found;
}

export function featureNames(features: Features): string[] {
  return (Object.keys(NAMES) as (keyof Features)[]).flatMap((field) => namesOf(features, field));
}

function bindingFeatures(features: Features): string[] {
  return [...namesOf(features, 'featureIncompat'), ...namesOf(features, 'featureRoCompat')];
}

/** The features that keep the image from being changed here. */
export function readOnlyFeatures(features: Features): string[] {
  return bindingFeatures(features).filter((name) => !WRITABLE.includes(name));
}

/** What a file system with these features is called. */
export function formatName(features: Features): 'ext2' | 'ext3' | 'ext4' | 'external journal' {
  const names = featureNames(features);
  if (names.includes('journal_dev')) return 'external journal';
  if (bindingFeatures(features).some((name) => !OF_EXT3.includes(name))) return 'ext4';
  return names.includes('has_journal') ? 'ext3' : 'ext2';
}

/** The features that keep its files from being read here. */
export function unreadableFeatures(features: Features): string[] {
  return namesOf(features, 'featureIncompat').filter((name) => !READABLE.includes(name));
}

export function requireSupported(features: Features): void {
  const missing = unreadableFeatures(features);
  if (missing.length === 0) return;
  throw new ImageError(`its files cannot be read: it uses ${missing.join(', ')}`);
}
