// The syncs of a volume: of one file, and of everything.
//
// With `eagerUpdates` they go as Hurd's do. Otherwise a node is written only by a sync, data first. A sealed
// commit does all of that itself.

import type { BlockDevice } from '@pagersim/sdhw';
import type { DiskCache } from '../cache/disk-cache.js';
import type { Node } from '../diskfs/node.js';
import type { MountedVolume } from '../diskfs/nodes.js';
import type { Allocator } from './allocator.js';
import type { Metadata } from './metadata.js';

export interface SyncVolume extends MountedVolume {
  readonly device: BlockDevice;
  readonly cache: DiskCache;
  readonly metadata: Metadata;
  readonly allocator: Allocator;
}

async function syncMetadata({ allocator, cache, device }: SyncVolume): Promise<void> {
  await allocator.recordCounts();
  // Every pokel: another node's may hold the end of a pointer to a block that is now a synced file's.
  await cache.syncPokels(true);
  await device.flush();
}

function commitSuffices({ journal, design }: SyncVolume): boolean {
  const { sealedCommits, orderedData, commitWritesNodes } = design;
  return journal !== undefined && sealedCommits && orderedData && commitWritesNodes;
}

/** `write_all_disknodes`. */
function writeAllDiskNodes({ nodes }: SyncVolume): Promise<void> {
  return nodes.iterate(
    () => true,
    (node) =>
      node.withLock('write', async () => {
        await node.syncIndirectBlocks(true);
        await node.writeDiskNode(false);
      }),
  );
}

async function syncPagers({ nodes, metadata }: SyncVolume, wait: boolean): Promise<void> {
  await nodes.iterate(
    () => true,
    (node) => node.syncPagers(wait),
  );
  await metadata.syncGlobal(wait);
}

/** `journal_sync_everything`. */
export async function syncForCheckpoint(volume: SyncVolume): Promise<void> {
  await writeAllDiskNodes(volume);
  await syncPagers(volume, true);
  await volume.device.flush();
}

/** Makes `file` survive a crash under its names, so every directory goes too. A call on names may hold its nodes' locks. */
export async function syncWithNames(volume: SyncVolume, file: Node): Promise<void> {
  const { nodes, design } = volume;
  const isWanted = (node: Node): boolean => node === file || node.kind === 'directory';
  nodes.noteSync();
  if (design.namesLock && !design.eagerUpdates) await nodes.writeBack(isWanted);
  else await nodes.iterate(isWanted, (node) => node.fileUpdate(true));
  await syncMetadata(volume);
}

/** What `file_sync` does once it has waited for the node. Call it without the node's lock. */
export async function syncFile(volume: SyncVolume, file: Node): Promise<void> {
  const { design, metadata, device, nodes, journal } = volume;
  if (journal !== undefined) {
    if (!design.fsyncCommits || !commitSuffices(volume)) await file.fileUpdate(true);
    return design.fsyncCommits ? journal.commit() : undefined;
  }
  if (design.fsyncWritesNames) return syncWithNames(volume, file);
  nodes.noteSync();
  await file.fileUpdate(true);
  if (!design.fsyncWritesInode) return;
  await metadata.syncGlobal(true);
  await device.flush();
}

/** `diskfs_sync_everything`, and then `diskfs_set_hypermetadata`. */
export async function syncEverything(volume: SyncVolume, wait: boolean): Promise<void> {
  const { nodes, design, metadata, device, allocator, journal } = volume;
  if (wait) nodes.noteSync();
  if (!design.eagerUpdates && !commitSuffices(volume)) {
    await nodes.writeBack(() => true);
    await syncMetadata(volume);
  }
  if (!design.eagerUpdates) return journal?.commit();
  await writeAllDiskNodes(volume);
  await journal?.commit();
  await syncPagers(volume, wait);
  if (wait && journal === undefined) await device.flush();
  await allocator.recordCounts();
  await metadata.syncGlobal(wait);
  if (wait) await device.flush();
}
