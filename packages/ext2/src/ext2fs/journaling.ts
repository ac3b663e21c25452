// What the journal needs of a volume, and the list of orphans.
//
// An orphan is an inode that has no name and is not yet freed. The superblock names the first, and the time
// of deletion of each names the next. Whoever replays the log frees them.

import { copyBytes, isIoError } from '@pagersim/sim';
import type { DiskCache } from '../cache/disk-cache.js';
import { Call } from '../diskfs/call.js';
import { withHandle } from '../diskfs/handles.js';
import type { Node } from '../diskfs/node.js';
import type { MountedVolume } from '../diskfs/nodes.js';
import { DamageError } from '../format/errors.js';
import { THE_JOURNAL } from '../journal/events.js';
import type { JournalHost } from '../journal/journal.js';
import type { Hyper } from './hyper.js';
import { type SyncVolume, syncForCheckpoint } from './sync.js';

interface JournaledVolume extends SyncVolume {
  readonly hyper: Hyper;
  /** Throws a `DamageError` unless it can be an orphan. */
  readOrphan(ino: number): Promise<Node>;
}

/** No handle is open, so the list is made anew from the nodes. */
async function listOrphans({ nodes, hyper, rt }: JournaledVolume): Promise<void> {
  let next = 0;
  for (const node of nodes.inMemory()) {
    if (node.inode.links > 0) continue;
    rt.mark('an orphan is listed');
    if (node.inode.dtime !== next) node.touch();
    [node.inode.dtime, next] = [next, node.ino];
  }
  await hyper.recordFirstOrphan(next);
}

async function syncMetadata(volume: JournaledVolume): Promise<void> {
  const { design, nodes, allocator, cache } = volume;
  if (design.orphanList) await listOrphans(volume);
  if (design.commitWritesNodes) {
    for (const node of nodes.inMemory()) await node.recordForCommit();
    await allocator.recordCounts();
  }
  await cache.syncPokels(true);
  // Another thread may have changed a block, and not yet have poked it.
  await cache.pager.sync(true);
  await cache.store.settle();
}

async function copyOf(cache: DiskCache, block: number): Promise<Uint8Array> {
  const abort = (why: string): never =>
    cache.rt.fail('abort', `the journal is to copy block ${block}, ${why}`, {
      about: [`block ${block}`, THE_JOURNAL],
    });
  const slot = cache.slots.findIndex((it) => it.block === block);
  if (slot < 0) abort('but bptr asserts that it has a slot');
  try {
    return await cache.memory.load(slot, copyBytes);
  } catch (error) {
    if (!isIoError(error)) throw error;
    return abort('and the fault fails');
  }
}

/** It may be made before the volume's parts are. */
export function journalHostOf(volume: JournaledVolume, noteTransaction: () => void): JournalHost {
  const { rt, layout, pageSize, design } = volume;
  return {
    ...{ rt, layout, pageSize, design, noteTransaction },
    get fault(): Error | undefined {
      return volume.hyper.fault;
    },
    abort: (error) => volume.hyper.abort(error),
    syncData(): Promise<void> {
      volume.nodes.noteSync();
      return volume.nodes.iterate(
        (node) => node.isDirty && (design.orderedData || node.kind === 'directory'),
        (node) => node.syncData(),
      );
    },
    syncMetadata: () => syncMetadata(volume),
    syncEverything: () => syncForCheckpoint(volume),
    copyOf: (block) => copyOf(volume.cache, block),
  };
}

/** Frees the orphans of a replayed image. Linux also lists a file that it was truncating, which has links. */
export async function releaseOrphans(volume: JournaledVolume): Promise<void> {
  const orphans = new Map<number, Node>();
  for (let ino = volume.layout.superblock.lastOrphan ?? 0; ino !== 0; ) {
    if (orphans.has(ino)) throw new DamageError(`the list of orphans has inode ${ino} twice`);
    const node = await volume.readOrphan(ino);
    orphans.set(ino, node);
    ino = node.inode.dtime;
  }
  if (orphans.size === 0) return;
  const { nodes }: MountedVolume = volume;
  await new Call(volume).run((call) =>
    withHandle(volume, 'call', async () => {
      await volume.hyper.beginChange();
      for (const node of orphans.values()) call.adopt(nodes.insert(node));
      for (const node of orphans.values()) {
        node.inode.dtime = 0;
        node.touch();
        if (node.inode.links > 0 && node.kind === 'file')
          await node.withLock('write', () => node.pager.shrink(node.inode.size));
      }
      await volume.hyper.recordFirstOrphan(0);
    }),
  );
  await volume.sync();
}
