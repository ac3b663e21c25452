// An unknown compatible feature may be ignored, a read-only compatible one forbids writing, and an
// incompatible one forbids everything.

import { ImageError } from './errors.js';

export const COMPAT_SPARSE_SUPER2 = 0x200;
export const INCOMPAT_FILETYPE = 0x2;
export const INCOMPAT_META_BG = 0x10;
export const RO_COMPAT_SPARSE_SUPER = 0x1;
export const RO_COMPAT_LARGE_FILE = 0x2;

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

const READABLE = ['filetype', 'meta_bg', 'flex_bg'];
const WRITABLE = ['sparse_super', 'large_file'];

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

/** The features that let the image be read here, but not changed. */
export function readOnlyFeatures(features: Features): string[] {
  return namesOf(features, 'featureRoCompat').filter((name) => !WRITABLE.includes(name));
}

export function requireSupported(features: Features): void {
  const missing = [
    // Its class allows reading, but it changes what the size of a group means.
    ...readOnlyFeatures(features).filter((name) => name === 'bigalloc'),
    ...namesOf(features, 'featureIncompat').filter((name) => !READABLE.includes(name)),
  ];
  if (missing.length === 0) return;
  const advice = missing.includes('needs_recovery') ? '; e2fsck replays its journal' : '';
  throw new ImageError(`not plain ext2: it uses ${missing.join(', ')}${advice}`);
}
