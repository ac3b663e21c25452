import type { Kernel, MemoryObject, Pager } from '@pagersim/pager';
import type { Storage } from './storage.js';

const NEWEST_OBJECT = 'the newest object';

/** Maps the pager: once for the whole run, or for each access, so that objects end and begin meanwhile. */
export class Mapper {
  private newest: MemoryObject | undefined = undefined;
  private mayCache = false;

  constructor(
    private readonly kernel: Kernel,
    private readonly pager: Pager,
    private readonly storage: Storage,
    private readonly unmaps: boolean,
  ) {}

  /** The newest object, which may be gone. */
  get memory(): MemoryObject {
    this.kernel.rt.uses(NEWEST_OBJECT, 'read');
    return this.newest as MemoryObject;
  }

  async begin(): Promise<void> {
    const memory = await this.map();
    if (this.unmaps) await memory.unmap();
  }

  whileMapped(use: () => Promise<void>): Promise<void> {
    return this.unmaps ? this.mapFor(use) : use();
  }

  /** One call at a time. */
  async allowCaching(mayCache: boolean): Promise<void> {
    this.mayCache = mayCache;
    await this.pager.changeAttributes({ mayCache, copyStrategy: 'delay' }, true);
    const { memory } = this;
    this.kernel.rt.assert(
      memory.isGone || memory.attributes?.mayCache === mayCache,
      'a waiting changeAttributes has returned, but the kernel has the old attributes',
    );
  }

  /** Gives an object that has one mapping, and ends with it. */
  async end(): Promise<MemoryObject> {
    if (this.unmaps) await this.map();
    if (this.mayCache) await this.allowCaching(false);
    return this.memory;
  }

  private async mapFor(use: () => Promise<void>): Promise<void> {
    const memory = await this.map();
    await use();
    await memory.unmap();
  }

  private async map(): Promise<MemoryObject> {
    const memory = await this.kernel.map(this.pager);
    this.kernel.rt.uses(NEWEST_OBJECT);
    if (memory !== this.newest) this.storage.noteNewObject();
    this.newest = memory;
    return memory;
  }
}
