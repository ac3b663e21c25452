import type { BlockDevice } from '@pagersim/sdhw';
import { type Runtime, requireKnownKeys } from '@pagersim/sim';
import { DiskCache } from '../cache/disk-cache.js';
import { readOnlyFeatures } from '../format/features.js';
import type { Layout } from '../format/layout.js';
import { Log } from '../journal/log.js';
import { examine } from '../journal/replay.js';
import { ReplayedView } from '../journal/replayed-view.js';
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
  'lateCopyJournal',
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

/** A volume that is only read, with its journal replayed in memory. */
class ReplayedVolume extends Volume {
  override async reload(): Promise<void> {
    await (this.device as ReplayedView).refresh();
    await super.reload();
  }
}

export async function mount(
  rt: Runtime,
  device: BlockDevice,
  options: MountOptions,
): Promise<Volume> {
  const onlyReads = ({ superblock }: Layout): boolean =>
    Boolean(options.readOnly) || readOnlyFeatures(superblock).length > 0;
  const { layout, recovery } = await examine(device, onlyReads);
  requireKnownKeys(options.classes ?? {}, Object.keys(CLASSES));
  const classes = { ...CLASSES, ...options.classes };
  if (recovery !== undefined && onlyReads(layout)) {
    const view = new ReplayedView(device, recovery.overlay);
    return new ReplayedVolume(rt, view, layout, options, classes).open();
  }
  if (recovery !== undefined) await recovery.apply();
  const log = onlyReads(layout) ? undefined : await Log.open(device, layout);
  return new Volume(rt, device, layout, options, classes, log).open();
}
