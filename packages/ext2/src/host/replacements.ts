import type { Dentry } from '../diskfs/call.js';
import { Call } from '../diskfs/call.js';
import { type Replacement, replace, reserveLink } from '../diskfs/names.js';
import type { Node } from '../diskfs/node.js';
import type { Volume } from '../ext2fs/ext2fs.js';

/**
 * These bound the nodes in memory, and what a kill leaves in `lost+found`. With more names, the nodes
 * live long enough to cost the garbage collector more than the shared syncs save.
 */
const MAX_NAMES = 256;
const MAX_BYTES = 128 * 2 ** 20;
/** For a directory that grows, and the top of a file's indirect blocks. */
const SPARE_BLOCKS = 32;

/**
 * Files that are whole, and wait to take the names of others. A replacement takes two syncs, so they
 * share them. All of this needs `names` exclusively.
 */
export class Replacements {
  private waiting: Replacement[] = [];
  private bytes = 0;
  /** Holds the nodes. */
  private readonly call: Call;
  /** The directories whose time the copy has set. */
  private readonly dated = new WeakSet<Node>();

  constructor(private readonly volume: Volume) {
    this.call = new Call(volume);
  }

  async add(node: Node, { parent, name }: Dentry, old: Node): Promise<void> {
    reserveLink(node);
    for (const each of [parent, node, old]) this.call.adopt(this.call.volume.nodes.hold(each));
    this.waiting.push({ parent, name, node, old });
    this.bytes += node.inode.size;
    // A commit must not find a link that has no name, and with a journal there are no syncs to share.
    if (this.volume.journal !== undefined) return this.commit();
    await node.writeBack('return');
    if (this.waiting.length >= MAX_NAMES || this.bytes >= MAX_BYTES) await this.commit();
  }

  keepTimeOf(directory: Node): void {
    this.dated.add(directory);
  }

  /** Frees the old files now, if a new one of this size might not fit beside them. */
  async makeRoom(bytes: number): Promise<void> {
    const { allocator, layout } = this.volume;
    const blocks = (1.01 * bytes) / layout.blockSize + SPARE_BLOCKS;
    if (allocator.freeInodes === 0 || allocator.freeBlocks < blocks) await this.commit();
  }

  async commit(): Promise<void> {
    const { waiting, volume } = this;
    if (waiting.length === 0) return;
    [this.waiting, this.bytes] = [[], 0];
    const parents = waiting.map(({ parent }) => parent).filter((it) => this.dated.has(it));
    const times = new Map(parents.map((parent) => [parent, parent.inode.mtime]));
    await this.call.run(async () => {
      // After a failure, the new files may not be whole on the device.
      if (volume.hyper.refusal === undefined) await replace(volume, waiting);
      for (const [parent, mtime] of times) {
        parent.inode.mtime = mtime;
        parent.touch();
      }
    });
  }
}
