import { isIoError, type Mutex, reportAccesses } from '@pagersim/sim';
import { DamageError } from '../format/errors.js';
import type { Kind } from '../format/inode.js';
import type { Volume } from './diskfs.js';
import { withHandle } from './handles.js';
import type { Node } from './node.js';

/** A volume with its nodes: what a call of the file system works on. */
export interface MountedVolume<N extends Node = Node> extends Volume {
  readonly nodes: Nodes<N>;
  readonly owner: { readonly uid: number; readonly gid: number };
  readonly umask: number;
  /** The safeguard `ordered-renames`. */
  readonly ordersRenames: boolean;
  /** `diskfs_user_read_node`. Throws a `DamageError` unless a name may lead to it. */
  readNode(ino: number): Promise<N>;
  /** `diskfs_alloc_node`. */
  allocNode(parent: N, kind: Kind, permissions: number): Promise<N>;
  /** `diskfs_free_node`. */
  freeNode(node: N): Promise<void>;
  /** `diskfs_sync_everything`, or with `file` as much as `file_sync` needs. */
  sync(file?: Node): Promise<void>;
  /** @internal Makes `file` survive a crash under its names, whatever `file_sync` does. */
  syncWithNames(file: Node): Promise<void>;
  /** @internal `renamedirlock`. */
  readonly renameDirectoryLock: Mutex;
}

/** To forget a new node only costs a sync. */
const MAX_UNSYNCED = 100_000;

/** The node cache. It has the nodes in memory: those in use, and up to `maxIdle` that were lately. */
export class Nodes<N extends Node = Node> {
  private readonly byNumber = new Map<number, N>();
  /** Those with no reference, oldest first. */
  private readonly idle = new Set<N>();
  /** Those with no link and no hard reference. */
  private readonly erasing = new Set<N>();
  /** The nodes made since the last sync began. Nobody has been promised that they survive a crash. */
  private readonly unsynced = new Set<number>();
  /** Held while an inode is read, so that it gets one node. */
  private readonly loading: Mutex;

  constructor(
    private readonly volume: MountedVolume<N>,
    private readonly maxIdle: number,
  ) {
    this.loading = volume.rt.mutex('nodecache_lock');
    reportAccesses(this);
  }

  /** `diskfs_cached_lookup`: the node that a directory entry names, with a reference. */
  async get(ino: number): Promise<N> {
    const node = this.byNumber.get(ino);
    if (node !== undefined) return this.holdLinked(node);
    return this.loading.runExclusive(async () =>
      this.holdLinked(this.byNumber.get(ino) ?? (await this.load(ino))),
    );
  }

  /** A new node with a reference. It has no link yet, so releasing it frees it. */
  async create(parent: N, kind: Kind, permissions: number): Promise<N> {
    const node = await this.volume.allocNode(parent, kind, permissions);
    this.byNumber.set(node.ino, node);
    if (this.unsynced.size >= MAX_UNSYNCED) this.unsynced.clear();
    this.unsynced.add(node.ino);
    node.touch();
    return this.hold(node);
  }

  /** @internal Takes a node that no name leads to, and gives it a reference. */
  insert(node: N): N {
    this.byNumber.set(node.ino, node);
    return this.hold(node);
  }

  /** @internal With no references. */
  inMemory(): N[] {
    return [...this.byNumber.values()];
  }

  has(ino: number): boolean {
    return this.byNumber.has(ino);
  }

  /** Whether a change to a name of `node` must reach the device in order, lest a crash lose it. */
  needsOrder(node: N): boolean {
    const { ordersRenames, journal } = this.volume;
    return ordersRenames && journal === undefined && this.mayBeSynced(node);
  }

  /** @internal Whether anybody may have been promised that `node` survives a crash. */
  mayBeSynced({ ino }: N): boolean {
    return !this.unsynced.has(ino);
  }

  /** One more reference. */
  hold(node: N): N {
    if (node.references++ === 0) this.idle.delete(node);
    return node;
  }

  /** `diskfs_nput`. The last reference to a node without links frees it. Call it without any node's lock. */
  async release(node: N): Promise<void> {
    if (this.dropReference(node)) await this.dropRemoved(node);
    for (const oldest of this.idle) {
      if (this.idle.size <= this.maxIdle) break;
      await this.evict(oldest);
    }
  }

  /** @internal `diskfs_nrele_light`. Its caller may be a pager's worker, which has nobody to tell of an error. */
  async releaseLight(node: N): Promise<void> {
    if (--node.lightReferences > 0 || !this.erasing.has(node)) return;
    this.volume.rt.mark('a pager frees its node');
    try {
      await this.erase(node);
    } catch (error) {
      if (!isIoError(error)) throw error;
    }
  }

  /** @internal Whether a removed node has not been freed yet. */
  get hasOrphans(): boolean {
    return [...this.byNumber.values()].some(({ inode }) => inode.links === 0);
  }

  /** @internal A sync begins, which may promise any node. */
  noteSync(): void {
    this.unsynced.clear();
  }

  /** The nodes' part of a sync. `file` is to survive under its names, so every directory goes too. Without one, all. */
  sync(file?: Node): Promise<void> {
    this.noteSync();
    return this.writeBack(
      (node) => file === undefined || node === file || node.kind === 'directory',
    );
  }

  /** Writes back each node that `isWanted`. */
  async writeBack(isWanted: (node: N) => boolean): Promise<void> {
    for (const node of [...this.byNumber.values()]) {
      if (!isWanted(node) || !node.isDirty || !this.isLive(node)) continue;
      try {
        await this.hold(node).writeBack();
      } finally {
        await this.release(node);
      }
    }
  }

  /** @internal `diskfs_node_iterate`, oldest first. It evicts none, so its caller may hold nodes' locks. */
  async iterate(isWanted: (node: N) => boolean, visit: (node: N) => Promise<void>): Promise<void> {
    for (const node of [...this.byNumber.values()]) {
      if (!isWanted(node) || !this.isLive(node)) continue;
      try {
        await visit(this.hold(node));
      } finally {
        if (this.dropReference(node)) await this.dropRemoved(node);
      }
    }
  }

  /** @internal Reads each node anew. One that is idle, and whose inode has been freed or reused, leaves. No call may be under way. */
  async reloadAll(): Promise<void> {
    for (const node of [...this.byNumber.values()]) {
      if (node.inode.links === 0 || (await node.withLock('write', () => node.reload()))) continue;
      if (node.references > 0 || node.mappings.readers + node.mappings.copies > 0)
        throw new DamageError(`${node.name} is in use, but is no longer a ${node.kind}`);
      this.idle.delete(node);
      this.byNumber.delete(node.ino);
      await node.close();
    }
  }

  /** Call this when no node is in use, and all are written back. */
  async closeAll(): Promise<void> {
    for (const node of this.byNumber.values()) await node.close();
    this.byNumber.clear();
    this.idle.clear();
  }

  private isLive(node: N): boolean {
    return this.byNumber.get(node.ino) === node && !this.erasing.has(node);
  }

  /** Drops a reference. True if the caller must erase the node. */
  private dropReference(node: N): boolean {
    if (--node.references > 0) return false;
    (node.inode.links === 0 ? this.erasing : this.idle).add(node);
    return node.inode.links === 0;
  }

  /** The last hard reference to a node without links has gone. Its last light one frees it. */
  private async dropRemoved(node: N): Promise<void> {
    if (!this.volume.design.portReferences) return this.erase(node);
    node.lightReferences++;
    try {
      await node.dropSoftReferences();
    } finally {
      node.lightReferences--;
    }
    if (node.lightReferences === 0) await this.erase(node);
  }

  /** The node stays in the table until it is clean, so that nobody reads an old inode or page. */
  private async evict(node: N): Promise<void> {
    try {
      await this.hold(node).writeBack('return');
    } catch (error) {
      this.dropReference(node);
      throw this.aborting(error);
    }
    if (this.dropReference(node)) return this.erase(node);
    if (node.references > 0 || node.isDirty) return;
    this.idle.delete(node);
    this.byNumber.delete(node.ino);
    await node.close();
  }

  private async erase(node: N): Promise<void> {
    const { hyper } = this.volume;
    // It is read-only, or what the node points to can no longer be trusted. e2fsck frees it.
    if (hyper.refusal !== undefined) return;
    try {
      await withHandle(this.volume, 'inner', async () => {
        await hyper.beginChange();
        await node.erase();
        await node.close();
        this.byNumber.delete(node.ino);
        this.erasing.delete(node);
        await this.volume.freeNode(node);
      });
    } catch (error) {
      throw this.aborting(error);
    }
  }

  private aborting(error: unknown): unknown {
    if (error instanceof Error) this.volume.hyper.abort(error);
    return error;
  }

  private holdLinked(node: N): N {
    if (node.inode.links === 0)
      throw new DamageError(`a directory names ${node.name}, which is deleted`);
    return this.hold(node);
  }

  private async load(ino: number): Promise<N> {
    const node = await this.volume.readNode(ino);
    this.byNumber.set(ino, node);
    return node;
  }
}
