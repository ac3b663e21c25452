// The memory of a pager's own task, under a budget that counts the pages on their way out.
//
// A page that the kernel returns arrives in a small anonymous object, and is free once that object ends.
// `vm_allocate` may extend the object before it in place of making one. Unmapping a part frees nothing.

import type { Kernel } from '@pagersim/pager';
import { type Condition, defineEvent, type Runtime, reportAccesses } from '@pagersim/sim';

interface AnonymousObject {
  readonly isForPageout: boolean;
  pages: number;
  buffers: number;
}

/** A range of the task's addresses. */
export interface TaskBuffer {
  readonly object: AnonymousObject;
}

const MemoryNote = defineEvent<string>('memory-note', { text: (what) => what });

export class TaskMemory {
  /** In the order of their addresses. */
  private readonly buffers: TaskBuffer[] = [];
  private pages = 0;
  private readonly freed: Condition;

  constructor(
    private readonly rt: Runtime,
    /** For the task's pages and the kernel's together. */
    private readonly budget: number,
    private readonly extendsPageouts: boolean,
  ) {
    this.freed = rt.condition('a free page');
    reportAccesses(this);
  }

  /** A message has brought these pages. */
  receive(pages: number): TaskBuffer {
    this.pages += pages;
    return this.map(reportAccesses({ isForPageout: true, pages, buffers: 0 }));
  }

  /** `vm_allocate` of a page. It takes addresses, and no memory yet. */
  allocate(): TaskBuffer {
    const before = this.buffers.at(-1)?.object;
    if (before === undefined || (before.isForPageout && !this.extendsPageouts))
      return this.map(reportAccesses({ isForPageout: false, pages: 0, buffers: 0 }));
    if (before.isForPageout)
      this.rt.emit(MemoryNote, 'allocates a buffer, which joins the object of a page-out');
    return this.map(before);
  }

  /** The first store to the buffer. It waits for a free page, while the kernel evicts what it can. */
  async touch({ object }: TaskBuffer, kernel: Kernel): Promise<void> {
    const isFull = (): boolean => this.pages + kernel.residentPages >= this.budget;
    while (isFull()) {
      await kernel.pageOutAll();
      if (isFull()) await this.freed.wait();
    }
    object.pages++;
    this.pages++;
  }

  /** A supply has taken the buffer's page out of the task. */
  giveAway(buffer: TaskBuffer): void {
    buffer.object.pages--;
    this.pages--;
    this.deallocate(buffer);
  }

  /** `vm_deallocate`. */
  deallocate(buffer: TaskBuffer): void {
    const { object } = buffer;
    this.buffers.splice(this.buffers.indexOf(buffer), 1);
    if (--object.buffers === 0) this.pages -= object.pages;
    else if (object.isForPageout)
      this.rt.emit(MemoryNote, 'releases a buffer, but its object lives on, and no page is freed');
    this.freed.broadcast();
  }

  private map(object: AnonymousObject): TaskBuffer {
    const buffer = { object };
    object.buffers++;
    this.buffers.push(buffer);
    return buffer;
  }
}
