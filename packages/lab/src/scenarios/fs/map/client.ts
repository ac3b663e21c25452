import type { FileHandle, FileSystem } from '@pagersim/ext2';
import type { BlockDevice } from '@pagersim/sdhw';
import type { Runtime } from '@pagersim/sim';
import { WORK } from '../image.js';
import { byteOf } from '../model.js';
import { runsIn } from '../runs.js';
import { describeTime } from '../status.js';
import type { Change, Extent, FileHistory } from './file-history.js';
import { Excused, type Excuses, type Judge } from './judge.js';
import { MappedFile, type MappingKind } from './mapped-file.js';
import type { Call } from './registers.js';
import { type MapStep, REACH_BYTES } from './workload.js';

interface Opened {
  readonly handle: FileHandle;
  readonly writes: boolean;
  readonly release: () => void;
}

const pathOf = ({ name }: FileHistory): string => `${WORK}/${name}`;

/** Ends quietly if a call has failed with a good excuse. */
export async function excusing(step: Promise<void>): Promise<void> {
  try {
    await step;
  } catch (error) {
    if (!(error instanceof Excused)) throw error;
  }
}

/** One thread of `fs-map`. It tells the judge of each call, and of what came of it. */
export class MapClient {
  private readonly handles = new Map<FileHistory, Opened>();
  private readonly mappings = new Map<FileHistory, MappedFile>();

  constructor(
    private readonly rt: Runtime,
    private readonly judge: Judge,
    private readonly fs: FileSystem,
    private readonly medium: BlockDevice,
  ) {}

  /** Throws `Excused`. */
  async perform(step: MapStep): Promise<void> {
    const { action, path = 'a', position = 0, length = 1, shared = true, writable = true } = step;
    const file = this.judge.files[path];
    const extent = { position, length, byte: byteOf(step.id) };
    switch (action) {
      case 'open':
        await this.close(file);
        return void this.handles.set(file, await this.open(file, writable));
      case 'close':
        return this.close(file);
      case 'read':
        return this.withHandle(file, false, (handle) => this.read(file, handle, extent));
      case 'write':
        return this.withHandle(file, true, (handle) => this.write(file, handle, extent));
      case 'truncate':
        return this.withHandle(file, true, (handle) => this.truncate(file, handle, position));
      case 'fsync':
        return this.withHandle(file, false, (handle) => this.sync(file, () => handle.sync()));
      case 'sync':
        return this.sync(undefined, () => this.fs.sync());
      case 'stat':
        return this.stat(file);
      case 'unlink':
        return this.unlink(file);
      case 'mmap':
        return void (await this.map(file, { shared, writable }));
      case 'munmap':
        return this.unmap(file);
      case 'load':
        return (await this.mappingOf(file, false)).load(position, length);
      case 'store':
        return (await this.mappingOf(file, true)).store(extent);
      case 'msync':
        if (!this.mappings.has(file)) return;
        await this.mappings.get(file)?.sync();
        return this.stat(file);
      case 'setReadOnly':
        return this.setReadOnly(step.readOnly === true);
      case 'remount':
        return this.remount();
    }
  }

  /** Closes and unmaps all that it has. */
  async leave(): Promise<void> {
    for (const file of this.handles.keys()) await excusing(this.close(file));
    for (const file of this.mappings.keys()) await excusing(this.unmap(file));
  }

  // Handles and mappings.

  private async open(file: FileHistory, writes: boolean): Promise<Opened> {
    const { judge, fs } = this;
    const what = `an open of ${file.name} for ${writes ? 'writing' : 'reading'}`;
    const release = judge.hold(file, writes);
    const call = judge.timeline.begin();
    try {
      const handle = await judge.run(what, call, () => fs.open(pathOf(file), writes ? 'r+' : 'r'), {
        ...this.ofName(file, call),
        ...(writes && this.ofChange(call)),
      });
      judge.requireClear(file.isRemoved, call, what, 'it has been removed');
      if (writes) this.requireWritable(call, what);
      return { handle, writes, release };
    } catch (error) {
      if (error instanceof Excused) release();
      throw error;
    }
  }

  private async close(file: FileHistory): Promise<void> {
    const opened = this.handles.get(file);
    this.handles.delete(file);
    if (opened !== undefined) await this.closeHandle(file, opened);
  }

  private async closeHandle(file: FileHistory, { handle, release }: Opened): Promise<void> {
    const { judge } = this;
    await excusing(
      judge.run(`a close of ${file.name}`, judge.timeline.begin(), () => handle.close()),
    );
    release();
  }

  private async withHandle(
    file: FileHistory,
    writes: boolean,
    use: (handle: FileHandle) => Promise<void>,
  ): Promise<void> {
    const kept = this.handles.get(file);
    if (kept !== undefined && (kept.writes || !writes)) return use(kept.handle);
    const opened = await this.open(file, writes);
    await excusing(use(opened.handle));
    await this.closeHandle(file, opened);
  }

  private async map(file: FileHistory, kind: MappingKind): Promise<MappedFile> {
    const { rt, judge, mappings } = this;
    const writes = kind.shared && kind.writable;
    await this.unmap(file);
    await this.withHandle(file, writes, async (handle) => {
      const call = judge.timeline.begin();
      const mapping = await judge.run(
        `an mmap of ${file.name}`,
        call,
        () => handle.mmap({ ...kind, length: REACH_BYTES }),
        writes ? this.ofChange(call) : {},
      );
      // Until now the handle has stood for it.
      const release = judge.hold(file, writes);
      mappings.set(file, new MappedFile(rt, judge, file, kind, mapping, { call, release }));
    });
    const mapped = mappings.get(file);
    if (mapped === undefined) throw new Excused();
    return mapped;
  }

  private async mappingOf(file: FileHistory, writable: boolean): Promise<MappedFile> {
    const mapped = this.mappings.get(file);
    if (mapped !== undefined && (mapped.kind.writable || !writable)) return mapped;
    return this.map(file, { shared: mapped?.kind.shared ?? true, writable });
  }

  private async unmap(file: FileHistory): Promise<void> {
    const mapped = this.mappings.get(file);
    this.mappings.delete(file);
    await mapped?.unmap();
  }

  // Calls on a file.

  private async read(file: FileHistory, handle: FileHandle, extent: Extent): Promise<void> {
    const { judge } = this;
    const { position, length } = extent;
    const what = `a read of ${length} bytes at ${position} from ${file.name}`;
    const call = judge.timeline.begin();
    const read = () => handle.read(Buffer.alloc(length), { position });
    const { buffer, bytesRead } = await judge.run(what, call, read, {}, [file, position]);
    const sizes = file.sizes(call);
    if (!sizes.some((size) => bytesRead === Math.max(0, Math.min(length, size - position))))
      judge.fail(
        'wrong-size',
        `${what} gives ${bytesRead}, but its size is ${sizes.join(' or ')}`,
        file,
      );
    const sight = {
      what: `${what} gives`,
      start: position,
      runs: runsIn(buffer.subarray(0, bytesRead)),
    };
    judge.requireValues(file, sight, (at) => file.values(at, call));
  }

  private async write(file: FileHistory, handle: FileHandle, extent: Extent): Promise<void> {
    const { judge } = this;
    const { position, length, byte } = extent;
    const what = `a write of ${length} times ${byte} at ${position} to ${file.name}`;
    const change: Change = { ...extent, kind: 'write', call: judge.timeline.begin() };
    const { bytesWritten } = await this.change(file, what, change, () =>
      handle.write(Buffer.alloc(length, byte), { position }),
    );
    if (bytesWritten === length) return;
    const { call } = change;
    if (!judge.wasFull(call.step) && !judge.health.hasFailed)
      judge.fail('false-enospc', `${what} stores only ${bytesWritten}, but blocks were free`, file);
    file.changes.push({ ...change, length: bytesWritten, call: { ...call } });
    call.fate = judge.health.hasFailed ? 'in doubt' : 'passing';
  }

  private truncate(file: FileHistory, handle: FileHandle, size: number): Promise<void> {
    const call = this.judge.timeline.begin();
    const change: Change = { kind: 'truncate', call, position: size, length: Infinity, byte: 0 };
    return this.change(file, `a truncate of ${file.name} to ${size}`, change, () =>
      handle.truncate(size),
    );
  }

  private async change<T>(
    file: FileHistory,
    what: string,
    change: Change,
    perform: () => Promise<T>,
  ): Promise<T> {
    const { judge } = this;
    const { call, position } = change;
    file.changes.push(change);
    const excuses = { ...this.ofChange(call), ENOSPC: () => judge.wasFull(call.step) };
    const result = await judge.run(what, call, perform, excuses, [file, position]);
    this.requireWritable(call, what);
    return result;
  }

  private sync(file: FileHistory | undefined, perform: () => Promise<void>): Promise<void> {
    const { judge } = this;
    const call = judge.timeline.begin();
    judge.syncs.push({ call, ...(file && { file }) });
    return judge.run(file ? `an fsync of ${file.name}` : 'a sync', call, perform);
  }

  private async stat(file: FileHistory): Promise<void> {
    const { judge, fs } = this;
    const [what, kept] = [`a stat of ${file.name}`, this.handles.get(file)];
    const call = judge.timeline.begin();
    const { size, mtimeMs } = await (kept
      ? judge.run(what, call, () => kept.handle.stat())
      : judge.run(what, call, () => fs.stat(pathOf(file)), this.ofName(file, call)));
    judge.requireStatus(file, `${what} gives`, [size, describeTime(mtimeMs / 1000)], call);
  }

  private async unlink(file: FileHistory): Promise<void> {
    const { judge, fs } = this;
    const what = `an unlink of ${file.name}`;
    const call = judge.timeline.begin();
    file.isRemoved.set(call, true);
    const excuses = { ...this.ofName(file, call), ...this.ofChange(call) };
    await judge.run(what, call, () => fs.unlink(pathOf(file)), excuses);
    judge.requireClear(file.isRemoved, call, what, 'it has been removed');
    this.requireWritable(call, what);
  }

  // Calls on the volume.

  private async setReadOnly(readOnly: boolean): Promise<void> {
    const { rt, judge, fs } = this;
    const call = judge.timeline.begin();
    judge.isReadOnly.set(call, readOnly);
    if (readOnly) judge.syncs.push({ call });
    const excuses = { EBUSY: () => judge.mayBeBusy(call) };
    await judge.run(`setReadOnly(${readOnly})`, call, () => fs.setReadOnly(readOnly), excuses);
    const now = judge.timeline.now();
    if (judge.isReadOnly.mayBe(false, now) || judge.health.hasFailed) return;
    rt.mark('the volume is read-only');
    await judge.requireImage(this.medium, 'once it is read-only,', now);
  }

  private async remount(): Promise<void> {
    const { rt, judge, fs } = this;
    const call = judge.timeline.begin();
    judge.isReadOnly.set(call, true);
    await judge.run('a remount', call, () => fs.remount(), { EBUSY: () => judge.mayBeBusy(call) });
    rt.mark('the volume is remounted');
    judge.syncs.push({ call: { ...call } });
    call.fate = 'passing';
  }

  private ofName(file: FileHistory, call: Call): Excuses {
    return { ENOENT: () => file.isRemoved.mayBe(true, call, call) };
  }

  private ofChange(call: Call): Excuses {
    return { EROFS: () => this.judge.isReadOnly.mayBe(true, call) };
  }

  private requireWritable(call: Call, what: string): void {
    this.judge.requireClear(this.judge.isReadOnly, call, what, 'the volume is read-only');
  }
}
