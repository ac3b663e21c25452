import type { FileMapping } from '@pagersim/ext2';
import type { Runtime } from '@pagersim/sim';
import { runsIn } from '../runs.js';
import { type Change, covers, type Extent, type FileHistory } from './file-history.js';
import type { Judge } from './judge.js';
import { type Call, type Span, since } from './registers.js';

export interface MappingKind {
  readonly shared: boolean;
  readonly writable: boolean;
}

/** One thread's mapping of a file. Each access is judged as it ends. */
export class MappedFile {
  /** Those that have succeeded. */
  private readonly stores: Change[] = [];
  private readonly name: string;

  constructor(
    private readonly rt: Runtime,
    private readonly judge: Judge,
    private readonly file: FileHistory,
    readonly kind: MappingKind,
    private readonly mapping: FileMapping,
    /** The call of `mmap`, and what tells the judge that the mapping is gone. */
    private readonly made: { readonly call: Call; readonly release: () => void },
  ) {
    this.name = `a ${kind.shared ? 'shared' : 'private'} mapping of ${file.name}`;
  }

  async load(position: number, length: number): Promise<void> {
    const { judge, file } = this;
    const what = `a load of ${length} bytes at ${position} from ${this.name}`;
    const call = judge.timeline.begin();
    const bytes = await this.access(what, call, position, () =>
      this.mapping.read(position, length),
    );
    judge.requireValues(
      file,
      { what: `${what} gives`, start: position, runs: runsIn(bytes) },
      (at) => this.valuesAt(at, call),
      this.stores.flatMap((it) => [it.position, it.position + it.length]),
    );
  }

  async store(extent: Extent): Promise<void> {
    const { judge, file } = this;
    const { position, length, byte } = extent;
    const store: Change = { ...extent, kind: 'store', call: judge.timeline.begin() };
    if (this.kind.shared) file.changes.push(store);
    const what = `a store of ${length} times ${byte} at ${position} to ${this.name}`;
    await this.access(what, store.call, position, () =>
      this.mapping.write(position, Buffer.alloc(length, byte)),
    );
    this.stores.push(store);
    if (position >= file.greatestSize(store.call)) this.rt.mark('a store falls past the end');
  }

  async sync(): Promise<void> {
    const { judge, file } = this;
    const call = judge.timeline.begin();
    if (this.kind.shared) judge.syncs.push({ call, file, stores: [...this.stores] });
    await judge.run(`an msync of ${this.name}`, call, () => this.mapping.sync());
  }

  async unmap(): Promise<void> {
    const { judge } = this;
    try {
      await judge.run(`an munmap of ${this.name}`, judge.timeline.begin(), () =>
        this.mapping.unmap(),
      );
    } finally {
      this.made.release();
    }
  }

  /** A private mapping may have taken its copy of a page at any time. */
  private viewOf(span: Span): Span {
    return this.kind.shared
      ? span
      : since({ ...span, began: Math.min(span.began, this.made.call.began) });
  }

  private valuesAt(position: number, call: Call): number[] {
    const values = this.file.loadedValues(position, this.viewOf(call));
    const own = this.kind.shared ? undefined : this.stores.findLast((it) => covers(it, position));
    if (own === undefined) return values;
    // POSIX does not say what a truncate does to a private copy.
    return position < this.file.leastSize(since(own.call)) ? [own.byte] : [own.byte, ...values];
  }

  private async access<T>(
    what: string,
    call: Call,
    position: number,
    perform: () => Promise<T>,
  ): Promise<T> {
    const { rt, judge, file } = this;
    const pageStart = file.pageOf(position) * file.pageSize;
    const mayBePastEnd = (): boolean => {
      rt.mark('a mapped access fails');
      return file.leastSize(this.viewOf(file.withRivals(call, position))) <= pageStart;
    };
    file.noteAccess(call, position);
    const excuses = { EIO: mayBePastEnd, ENOSPC: () => judge.wasFull(0) };
    const result = await judge.run(what, call, perform, excuses, [file, position]);
    const size = file.greatestSize(this.viewOf(call));
    if (size <= pageStart)
      judge.fail(
        'missing-error',
        `${what} succeeds, although the file ends at ${size}`,
        file,
        position,
      );
    return result;
  }
}
