import type { BlockDevice } from '@pagersim/sdhw';
import { type Runtime, requireKnownKeys } from '@pagersim/sim';
import { DiskCache } from '../cache/disk-cache.js';
import { Layout } from '../format/layout.js';
import { Volume, type VolumeOptions } from './ext2fs.js';
import { FileBlocks } from './file-blocks.js';
import { FilePager } from './file-pager.js';
import { Metadata } from './metadata.js';

/** The classes that a file system is built from. Give a subclass to try your own logic. */
export interface Classes {
  readonly cache: typeof DiskCache;
  readonly metadata: typeof Metadata;
  readonly filePager: typeof FilePager;
  readonly fileBlocks: typeof FileBlocks;
}

/** Options of `FileSystem.mount`. */
export interface MountOptions extends VolumeOptions {
  /** Which partition of an MBR or a GPT. Default: the only one with ext2, or the whole device. */
  readonly partition?: number | undefined;
  readonly classes?: Partial<Classes> | undefined;
}

export const MOUNT_OPTIONS: readonly (keyof MountOptions)[] = [
  'readOnly',
  'partition',
  'slots',
  'pages',
  'kernel',
  'idleNodes',
  'clusterPages',
  'lifeboat',
  'aboveJournal',
  'profile',
  'uid',
  'gid',
  'umask',
  'classes',
];

const CLASSES: Classes = {
  cache: DiskCache,
  metadata: Metadata,
  filePager: FilePager,
  fileBlocks: FileBlocks,
};

export async function mount(
  rt: Runtime,
  device: BlockDevice,
  options: MountOptions,
): Promise<Volume> {
  const layout = await Layout.read(device);
  requireKnownKeys(options.classes ?? {}, Object.keys(CLASSES));
  return new Volume(rt, device, layout, options, { ...CLASSES, ...options.classes }).open();
}
