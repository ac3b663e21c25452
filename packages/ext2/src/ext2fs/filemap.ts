// A node's pointer to its pager, where pagers live by references to their ports.
//
// * The pointer is a weak reference, under `node_to_page_lock`. Whoever uses the pager takes a hard one there.
// * A mapping needs a send right. The kernel keeps one too, from `init` until `terminate`.
// * So a pager ends once its object has left the kernel, and the next mapping makes a new one.

import type { Message, Pager, PagerOptions, PagerPort } from '@pagersim/pager';
import { defineEvent, type Mutex, reportAccesses } from '@pagersim/sim';
import type { Node } from '../diskfs/node.js';
import type { MountedVolume } from '../diskfs/nodes.js';
import { PortInfo } from '../diskfs/port-info.js';

/** Makes the node's pager, which is to call `terminated` each time that its object ends. */
export type CreatePager = (attributes: PagerOptions['attributes'], terminated: () => void) => Pager;

export interface CountedPager {
  readonly pager: Pager;
  readonly info: PortInfo;
  /** What to map. */
  readonly port: PagerPort;
}

type FilemapNode = Node<MountedVolume & { readonly nodeToPageLock: Mutex }>;

function pagerEvent(name: string, text: string): ReturnType<typeof defineEvent<{ node: string }>> {
  return defineEvent<{ node: string }>(name, {
    text: ({ node }) => `${text} ${node}`,
    about: ({ node }) => [node, `the pager of ${node}`],
  });
}

const Created = pagerEvent('pager-created', 'creates a pager for');
const Forgotten = pagerEvent('pager-forgotten', 'clears the pointer to the pager of');

export class Filemap {
  protected current: CountedPager | undefined = undefined;
  /** The node's part of `file_pager_bucket`. */
  private readonly bucket = new Set<CountedPager>();
  protected readonly lock: Mutex;

  constructor(
    protected readonly node: FilemapNode,
    private readonly createPager: CreatePager,
  ) {
    this.lock = node.volume.nodeToPageLock;
    reportAccesses(this);
  }

  /** `diskfs_get_filemap`: the pager, with a send right that the caller must deallocate. */
  async getRight(): Promise<CountedPager> {
    const counted = await this.lock.runExclusive(() => {
      if (this.current?.info.hard === 0) this.node.volume.rt.mark('a dying pager is used again');
      this.current?.info.ref();
      return this.current ?? this.create();
    });
    counted.info.makeSendRight();
    await counted.info.deref();
    return counted;
  }

  /** Lends the pager to `use`, if there is one. */
  async borrow(use: (pager: Pager) => Promise<void>): Promise<void> {
    const counted = await this.lock.runExclusive(() => {
      this.current?.info.ref();
      return this.current;
    });
    if (counted !== undefined) await this.lend(counted, use);
  }

  /** Lends each of the node's pagers that is in use, even one that the node has forgotten. */
  async iterate(use: (pager: Pager) => Promise<void>): Promise<void> {
    for (const counted of [...this.bucket]) {
      if (counted.info.hard === 0) continue;
      counted.info.ref();
      await this.lend(counted, use);
    }
  }

  /** Needs the lock. */
  protected remember(counted: CountedPager): void {
    counted.info.refWeak();
    this.current = counted;
  }

  /** `pager_clear_user_data`. */
  protected clean(counted: CountedPager): Promise<void> {
    this.bucket.delete(counted);
    return this.node.volume.nodes.releaseLight(this.node);
  }

  private async lend(counted: CountedPager, use: (pager: Pager) => Promise<void>): Promise<void> {
    try {
      await use(counted.pager);
    } finally {
      await counted.info.deref();
    }
  }

  /** `pager_dropweak`. */
  private dropWeak(counted: CountedPager): Promise<void> {
    const { volume, name } = this.node;
    return this.lock.runExclusive(() => {
      if (this.current !== counted) return;
      if (volume.design.recheckDropweak && counted.info.hard > 0) return;
      volume.rt.emit(Forgotten, { node: name });
      this.current = undefined;
      counted.info.derefWeak();
    });
  }

  private create(): CountedPager {
    const { node } = this;
    const { rt } = node.volume;
    const pager = this.createPager({ mayCache: true, copyStrategy: 'delay' }, () =>
      info.deallocateSendRight(),
    );
    const info: PortInfo = new PortInfo(rt, `the pager of ${node.name}`, {
      queue: (handler) => pager.workers.submit(pager, handler),
      dropWeak: () => this.dropWeak(counted),
      clean: () => this.clean(counted),
    });
    const { pageSize, unit, server } = pager;
    const send = (message: Message): void => {
      if (message.kind === 'init') info.copySendRight();
      pager.send(message);
    };
    const counted: CountedPager = { pager, info, port: { pageSize, unit, server, send } };
    rt.emit(Created, { node: node.name });
    node.lightReferences++;
    this.bucket.add(counted);
    this.remember(counted);
    return counted;
  }
}
