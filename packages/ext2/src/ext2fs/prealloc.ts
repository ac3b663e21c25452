import { type Mutex, reportAccesses } from '@pagersim/sim';
import type { Node } from '../diskfs/node.js';
import type { MountedVolume } from '../diskfs/nodes.js';
import type { Allocator } from './allocator.js';

/** `EXT2_DEFAULT_PREALLOC_BLOCKS`: the block that was asked for, and those after it. */
const PREALLOC_BLOCKS = 8;

/**
 * The blocks that one file has reserved. The bitmap shows them as used. Hurd takes them under the
 * allocation lock, but gives them back under none, so each look at the two fields is a step here.
 */
export class Preallocation {
  private block = 0;
  private count = 0;
  private readonly name: string;
  /** The safeguard `locked-prealloc`. */
  private readonly lock: Mutex | undefined;

  constructor(private readonly node: Node<MountedVolume & { readonly allocator: Allocator }>) {
    const { rt, design } = node.volume;
    this.name = `the preallocation of ${node.name}`;
    this.lock = design.lockedPrealloc ? rt.mutex(this.name) : undefined;
    reportAccesses(this, { except: ['name'] });
  }

  /** `ext2_alloc_block`. */
  take(goal: number): Promise<number> {
    const { volume, ino } = this.node;
    return this.guarded(async () => {
      if (this.count !== 0 && (goal === this.block || goal + 1 === this.block)) {
        volume.rt.mark('a preallocated block is used');
        await volume.rt.access(this.name);
        this.count--;
        return this.block++;
      }
      await this.giveBack();
      const [first, count] = await volume.allocator.allocateBlocks(ino, goal, PREALLOC_BLOCKS);
      [this.block, this.count] = [first + 1, count - 1];
      return first;
    });
  }

  /** `ext2_discard_prealloc`. */
  async discard(): Promise<void> {
    if (this.count !== 0) await this.guarded(() => this.giveBack());
  }

  private async giveBack(): Promise<void> {
    const { volume, ino, name } = this.node;
    const { count } = this;
    if (count === 0) return;
    await volume.rt.access(this.name);
    this.count = 0;
    // The count is unsigned in the C, whose loop then runs out of the bitmap and the window.
    if (count < 0)
      volume.rt.fail('abort', `${name} gives back ${count} preallocated blocks`, {
        about: [name, this.name],
      });
    await volume.allocator.releaseReserved(ino, this.block, count);
  }

  private guarded<T>(section: () => Promise<T>): Promise<T> {
    return this.lock?.runExclusive(section) ?? section();
  }
}
