// Bugs that need a kernel other than today's.

import { type MemoryObject, type Message, Pager } from '@pagersim/pager';
import { libpager } from '../scenarios/libpager/scenario.js';
import type { Bug } from './bug.js';
import { pageWorkload } from './libpager.js';
import { type TaskBuffer, TaskMemory } from './task-memory.js';

class DropsEarlyInit extends Pager {
  protected override async init(object: MemoryObject): Promise<void> {
    if (this.state !== 'normal') return super.init(object);
    this.noteEarlyInit(object);
    this.passTurn();
  }

  protected noteEarlyInit(_object: MemoryObject): void {
    this.rt.mark('an init is dropped as a duplicate');
  }
}

class QueuesEarlyInit extends DropsEarlyInit {
  private readonly early = this.rt.queue<MemoryObject>('early inits');

  protected override noteEarlyInit(object: MemoryObject): void {
    this.early.push(object);
  }

  protected override async terminate(): Promise<void> {
    await super.terminate();
    if (this.early.length > 0) this.send({ kind: 'init', object: await this.early.take() });
  }
}

const PAGES_OF_MEMORY = 2;

/** libpager, whose buffers take memory. */
function pagerWithBuffers(extendsPageouts: boolean): typeof Pager {
  return class extends Pager {
    private readonly task = new TaskMemory(this.rt, PAGES_OF_MEMORY, extendsPageouts);
    private readonly received = new Map<Message, TaskBuffer>();

    override send(message: Message): void {
      if (message.kind === 'data-return')
        this.received.set(message, this.task.receive(message.pages.length));
      super.send(message);
    }

    protected override async handle(message: Message): Promise<void> {
      await super.handle(message);
      const buffer = this.received.get(message);
      if (buffer !== undefined) this.task.deallocate(buffer);
    }

    protected override async readAndSupply(page: number): Promise<void> {
      const buffer = this.task.allocate();
      await this.task.touch(buffer, this.object.kernel);
      await super.readAndSupply(page);
      this.task.giveAway(buffer);
    }
  };
}

export const KERNEL_BUGS = {
  'init-overtakes-terminate': {
    upstream: '9aac0366',
    inferred: false,
    summary:
      "a new object's init comes before the old one's terminate, and is dropped as a duplicate, so the new mapping never works (this trigger is inferred)",
    fix: 'the init is kept until the terminate',
    kind: 'deadlock',
    create: (fixed) =>
      libpager({
        pager: fixed ? QueuesEarlyInit : DropsEarlyInit,
        kernel: { initOvertakes: true },
        unmaps: true,
        evictions: 0,
        workload: pageWorkload('store 0', 'load 0'),
      }),
  },
  'pageout-buffers-merged': {
    upstream: 'Mach b4d07d3c',
    inferred: false,
    summary:
      "a page-out's buffer is merged with the pager's next allocation, so releasing it frees no page, and memory runs out (this trigger is inferred)",
    fix: "a page-out's object is never extended",
    kind: 'deadlock',
    create: (fixed) =>
      libpager({
        pager: pagerWithBuffers(!fixed),
        evictions: 2,
        workload: pageWorkload('store 0, load 2', 'store 1, load 0'),
      }),
  },
} as const satisfies Record<string, Bug>;
