import type { BlockDevice } from '@pagersim/sdhw';
import type { DiskCache } from '../../cache/disk-cache.js';
import type { Volume } from '../../diskfs/diskfs.js';
import { FsError } from '../../diskfs/errors.js';
import type { Node } from '../../diskfs/node.js';
import type { IndexCache } from './name-index.js';

interface DirectoryVolume extends Volume {
  readonly device: BlockDevice;
  readonly cache: DiskCache;
  /** @internal */
  readonly indexCache: IndexCache;
}

export type DirectoryNode = Node<DirectoryVolume>;

type Use<T> = (bytes: Uint8Array) => T;

/** The blocks of a directory, reached through its file pager. The caller holds the volume's `names`. */
export class DirectoryBlocks {
  constructor(readonly node: DirectoryNode) {}

  get count(): number {
    return this.node.volume.layout.boffsBlock(this.node.inode.size);
  }

  load<T>(block: number, use: Use<T>): Promise<T> {
    return this.access('load', block, use);
  }

  async change(block: number, change: Use<unknown>): Promise<void> {
    this.node.expectChange(this.node.volume.layout.boffs(block), 1);
    await this.access('store', block, change);
    this.node.stamp('content');
    if (this.node.volume.design.eagerUpdates) await this.node.fileUpdate(false);
  }

  /** Adds whole blocks: all of them, or none if the disk is full. */
  append(bytes: Uint8Array): Promise<void> {
    const { node } = this;
    return node.underLock('write', async () => {
      const { size, mtime, ctime } = node.inode;
      try {
        await node.writeAll(size, bytes);
      } catch (error) {
        if (error instanceof FsError && node.inode.size > size) {
          await node.truncate(size);
          Object.assign(node.inode, { mtime, ctime });
        }
        throw error;
      }
      if (node.volume.design.eagerUpdates) await node.fileUpdate(false);
    });
  }

  /** Afterwards every block, and the pointers and the size that lead to it, survive a loss of power. */
  async commit(): Promise<void> {
    const { cache, device, hyper, journal } = this.node.volume;
    // A transaction needs no order within it.
    if (journal !== undefined) return;
    await this.node.writeBack();
    await cache.syncPokels(true);
    await device.flush();
    // libpager tells no sync of a failed write.
    if (hyper.fault !== undefined) throw hyper.fault;
  }

  private access<T>(how: 'load' | 'store', block: number, use: Use<T>): Promise<T> {
    const { pager, volume } = this.node;
    const { layout, pageSize } = volume;
    const start = layout.boffs(block) % pageSize;
    const page = Math.floor(layout.boffs(block) / pageSize);
    return pager.withMapping(({ memory }) =>
      memory[how](page, (bytes) => use(bytes.subarray(start, start + layout.blockSize))),
    );
  }
}
