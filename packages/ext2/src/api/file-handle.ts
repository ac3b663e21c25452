import type { ReadStream, WriteStream } from 'node:fs';
import { createInterface, type Interface } from 'node:readline';
import { type Latch, reportAccesses } from '@pagersim/sim';
import { FsError } from '../diskfs/errors.js';
import { withHandle } from '../diskfs/handles.js';
import type { Node } from '../diskfs/node.js';
import type { ByteString } from '../format/entries.js';
import { BAD_TYPE, integerOf, refuse, requireUnaborted } from './argument-errors.js';
import {
  bytesOf,
  type Data,
  decode,
  type Encoding,
  type Mode,
  type OpenFlags,
  optionsOf,
  positionOf,
  sizeOf,
  type TimeLike,
  textOf,
  viewsOf,
} from './arguments.js';
import { modeSetter, ownerSetter, type Setter, setAttributes, timesSetter } from './attributes.js';
import { FileMapping, type MmapOptions } from './file-mapping.js';
import type { Gate } from './gate.js';
import { changeFile, readRest, requireFile } from './open.js';
import { type StatOptions, type StatsOf, statsOf } from './stats.js';
import {
  type ReadStreamOptions,
  readStream,
  type WriteStreamOptions,
  writeStream,
} from './streams.js';
import {
  getCall,
  listCall,
  removeCall,
  type SetXattrOptions,
  setCall,
  type XattrCall,
  type XattrName,
} from './xattr.js';

/** Null, or none, is the handle's own position, which the call moves. */
export type Position = number | bigint | null | undefined;

/** A part of a buffer, and its place in the file. */
export interface Span {
  readonly offset?: number | null | undefined;
  readonly length?: number | null | undefined;
  readonly position?: Position;
}

/** What `writeFile` takes: all at once, or in pieces, as from a stream. */
export type Contents = Data | Iterable<Data> | AsyncIterable<Data>;

/** An encoding, or options that have one. */
export type WithEncoding<E, Others = unknown> =
  E | ({ readonly encoding?: E | undefined } & Others);

/** A string if `E` is an encoding of text. */
export type Decoded<E> = E extends BufferEncoding ? string : Buffer;

interface Abortable {
  readonly signal?: AbortSignal | undefined;
}

/** The method of `Gate` that a call goes through. */
type GateMethod = 'run' | 'change';

const DEFAULT_READ_BYTES = 16 * 1024;

function partOf(buffer: ArrayBufferView, { offset, length }: Span): Buffer {
  if (!ArrayBuffer.isView(buffer)) refuse(BAD_TYPE, 'a buffer', 'bytes', buffer);
  const bytes = bytesOf(buffer);
  const start = integerOf('an offset', offset ?? 0, 0, bytes.length);
  const room = bytes.length - start;
  return bytes.subarray(start, start + integerOf('a length', length ?? room, 0, room));
}

function changeInode<T>(node: Node, change: () => Promise<T>): Promise<T> {
  return withHandle(node.volume, 'call', () => node.withLock('write', change));
}

/** @internal */
export function isPieces(contents: Contents): contents is Iterable<Data> | AsyncIterable<Data> {
  if (typeof contents !== 'object' || contents === null || ArrayBuffer.isView(contents))
    return false;
  return Symbol.iterator in contents || Symbol.asyncIterator in contents;
}

/** An open file or directory, as in node:fs/promises. The file lasts until it is closed, even without a name. */
export class FileHandle {
  private position = 0;
  private underWay = 0;
  /** Set by `close`, and opened by the last call under way. */
  private atRest: Latch | undefined = undefined;

  /** @internal */
  constructor(
    private readonly gate: Gate,
    private readonly path: ByteString,
    private readonly flags: OpenFlags,
  ) {
    reportAccesses(this);
  }

  read<B extends ArrayBufferView>(
    buffer: B,
    offset?: Span | number | null,
    length?: number | null,
    position?: Position,
  ): Promise<{ bytesRead: number; buffer: B }>;
  read<B extends ArrayBufferView = Buffer>(
    options?: Span & { readonly buffer?: B },
  ): Promise<{ bytesRead: number; buffer: B }>;
  async read(
    target?: ArrayBufferView | (Span & { buffer?: ArrayBufferView }) | null,
    offset?: Span | number | null,
    length?: number | null,
    position?: Position,
  ): Promise<{ bytesRead: number; buffer: ArrayBufferView }> {
    const first = target ?? {};
    if (typeof first !== 'object') refuse(BAD_TYPE, 'a buffer', 'bytes', first);
    const buffer = ArrayBuffer.isView(first)
      ? first
      : (first.buffer ?? Buffer.alloc(DEFAULT_READ_BYTES));
    const given =
      typeof offset === 'object' && offset !== null ? offset : { offset, length, position };
    const span = ArrayBuffer.isView(first) ? given : first;
    const { bytesRead } = await this.readv([partOf(buffer, span)], span.position);
    return { bytesRead, buffer };
  }

  async readv<B extends readonly ArrayBufferView[]>(
    buffers: B,
    position?: Position,
  ): Promise<{ bytesRead: number; buffers: B }> {
    const parts = viewsOf(buffers);
    const wanted = parts.reduce((sum, { length }) => sum + length, 0);
    const asked = positionOf(position);
    const bytesRead = await this.reading(async (node) => {
      const start = asked ?? this.position;
      // Moved before the first wait, since other readers share the lock.
      if (asked === undefined)
        this.position = Math.max(start, Math.min(start + wanted, node.inode.size));
      let done = 0;
      for (const part of parts) done += await node.read(start + done, part);
      return done;
    });
    return { bytesRead, buffers };
  }

  /** From the handle's position to the end. */
  async readFile<E extends BufferEncoding | null = null>(
    options?: WithEncoding<E, Abortable>,
  ): Promise<Decoded<E>> {
    const { encoding, signal } = optionsOf<{ encoding?: E | undefined } & Abortable>(options);
    requireUnaborted(signal);
    const bytes = await this.reading((node) => {
      const start = this.position;
      this.position = Math.max(start, node.inode.size);
      return readRest(node, start);
    });
    return decode(bytes, encoding ?? 'buffer') as Decoded<E>;
  }

  /** If the disk fills part of the way, the count is short. The next write then fails. */
  write<B extends ArrayBufferView>(
    buffer: B,
    offset?: Span | number | null,
    length?: number | null,
    position?: Position,
  ): Promise<{ bytesWritten: number; buffer: B }>;
  write(
    text: string,
    position?: Position,
    encoding?: BufferEncoding,
  ): Promise<{ bytesWritten: number; buffer: string }>;
  async write(
    buffer: Data,
    second?: Span | Position,
    third?: number | BufferEncoding | null,
    position?: Position,
  ): Promise<{ bytesWritten: number; buffer: Data }> {
    let bytes: Buffer;
    let span: Span;
    if (typeof buffer === 'string') {
      span = { position: second as Position };
      bytes = bytesOf(buffer, third as BufferEncoding | undefined);
    } else {
      span =
        typeof second === 'object' && second !== null
          ? second
          : ({ offset: second, length: third, position } as Span);
      bytes = partOf(buffer, span);
    }
    return { bytesWritten: await this.store(bytes, positionOf(span.position)), buffer };
  }

  async writev<B extends readonly ArrayBufferView[]>(
    buffers: B,
    position?: Position,
  ): Promise<{ bytesWritten: number; buffers: B }> {
    const bytes = Buffer.concat(viewsOf(buffers));
    return { bytesWritten: await this.store(bytes, positionOf(position)), buffers };
  }

  /** Writes at the handle's position, all or with an error. */
  async writeFile(
    contents: Contents,
    options?: WithEncoding<BufferEncoding | null, Abortable>,
  ): Promise<void> {
    const { encoding, signal } = optionsOf<
      { encoding?: BufferEncoding | null | undefined } & Abortable
    >(options);
    requireUnaborted(signal);
    if (!isPieces(contents))
      return void (await this.store(bytesOf(contents, encoding), undefined, 'all'));
    await this.counted('write', async () => {
      for await (const piece of contents) {
        requireUnaborted(signal);
        const bytes = bytesOf(piece, encoding);
        await this.onNode('change', 'write', (node) => this.storeIn(node, bytes, undefined, 'all'));
      }
    });
  }

  /** As in Node, this is `writeFile`: the handle's flags say where the bytes go. */
  appendFile(
    contents: Contents,
    options?: WithEncoding<BufferEncoding | null, Abortable>,
  ): Promise<void> {
    return this.writeFile(contents, options);
  }

  async truncate(size = 0): Promise<void> {
    const length = sizeOf(size);
    await this.use('change', 'ftruncate', (node) => {
      this.requireWritable(node, 'EINVAL');
      return changeFile(node, () => node.truncate(length));
    });
  }

  stat<Big extends boolean = false>(options?: StatOptions<Big>): Promise<StatsOf<Big>> {
    return this.use('run', 'fstat', (node) => node.withLock('read', () => statsOf(node, options)));
  }

  async chmod(mode: Mode): Promise<void> {
    await this.set('fchmod', modeSetter(mode));
  }

  async chown(uid: number, gid: number): Promise<void> {
    await this.set('fchown', ownerSetter(uid, gid));
  }

  async utimes(atime: TimeLike, mtime: TimeLike): Promise<void> {
    await this.set('futime', timesSetter(atime, mtime));
  }

  async getxattr<E extends Encoding | null = null>(
    name: XattrName,
    options?: WithEncoding<E>,
  ): Promise<Decoded<E>> {
    return this.onXattrs(getCall(name, options));
  }

  /** As in Linux, the handle need not be open for writing. */
  async setxattr(
    name: XattrName,
    value: Data,
    options?: SetXattrOptions | BufferEncoding | null,
  ): Promise<void> {
    await this.onXattrs(setCall(name, value, options));
  }

  async listxattr<E extends Encoding = 'utf8'>(options?: WithEncoding<E>): Promise<Decoded<E>[]> {
    return this.onXattrs(listCall(options));
  }

  async removexattr(name: XattrName): Promise<void> {
    await this.onXattrs(removeCall(name));
  }

  /** `fsync`: afterwards the file, and the way to it, survive a loss of power. */
  sync(): Promise<void> {
    const { volume } = this.gate;
    return this.use('change', 'fsync', async (node) => {
      // Hurd waits for a call under way, and then lets go.
      if (!volume.design.namesLock) await node.withLock('write', async () => undefined);
      await volume.sync(node);
    });
  }

  datasync(): Promise<void> {
    return this.sync();
  }

  /**
   * Maps the file, for loads and stores that go straight to its pages.
   *
   * @example
   * const mapping = await handle.mmap();
   * await mapping.write(0, 'hello');
   * await mapping.sync();
   * await mapping.unmap();
   */
  mmap(options?: MmapOptions): Promise<FileMapping> {
    const { gate, path, flags } = this;
    return this.use('run', 'mmap', (node) =>
      FileMapping.create(gate, [path, flags, node], options),
    );
  }

  createReadStream(options: ReadStreamOptions = {}): ReadStream {
    return readStream(textOf(this.path), async () => this, options);
  }

  createWriteStream(options: WriteStreamOptions = {}): WriteStream {
    return writeStream(textOf(this.path), async () => this, options);
  }

  readLines(options: ReadStreamOptions = {}): Interface {
    return createInterface({ input: this.createReadStream(options), crlfDelay: Infinity });
  }

  /** Waits for the calls under way. A second close does nothing. */
  async close(): Promise<void> {
    const { gate } = this;
    this.atRest ??= gate.volume.rt.latch('the end of the calls on a handle');
    if (this.underWay > 0) await this.atRest.wait();
    const node = gate.opened.get(this);
    if (node === undefined || !gate.isOpen) return;
    await gate.run(['close', this.path], async (call) => {
      gate.opened.delete(this);
      gate.writers.delete(this);
      call.adopt(node);
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  private store(bytes: Buffer, asked: number | undefined, extent?: 'all'): Promise<number> {
    return this.use('change', 'write', (node) => this.storeIn(node, bytes, asked, extent));
  }

  private async storeIn(
    node: Node,
    bytes: Buffer,
    asked: number | undefined,
    extent?: 'all',
  ): Promise<number> {
    this.requireWritable(node, 'EBADF');
    let done = 0;
    await changeFile(
      node,
      async () => {
        const start = this.flags.has('O_APPEND') ? node.inode.size : (asked ?? this.position);
        do {
          done += await node.write(start + done, bytes.subarray(done));
          if (asked === undefined) this.position = start + done;
        } while (extent === 'all' && done < bytes.length);
      },
      bytes.length,
    );
    if (this.flags.has('O_SYNC')) await this.gate.volume.sync(node);
    return done;
  }

  private set(syscall: string, setter: Setter): Promise<void> {
    return this.use('change', syscall, (node) =>
      changeInode(node, () => setAttributes(node, setter)),
    );
  }

  private onXattrs<T>({ syscall, method, on }: XattrCall<T>): Promise<T> {
    return this.use(method, `f${syscall}`, (node) =>
      method === 'run' ? node.withLock('read', () => on(node)) : changeInode(node, () => on(node)),
    );
  }

  private reading<T>(section: (node: Node) => Promise<T>): Promise<T> {
    return this.use('run', 'read', (node) => {
      if (!this.flags.reads) throw new FsError('EBADF');
      return requireFile(node).locked('read', () => section(node));
    });
  }

  private requireWritable(node: Node, code: string): void {
    if (!this.flags.writes) throw new FsError(code);
    node.volume.hyper.requireWritable();
  }

  private use<T>(
    method: GateMethod,
    syscall: string,
    body: (node: Node) => Promise<T>,
  ): Promise<T> {
    return this.counted(syscall, () => this.onNode(method, syscall, body));
  }

  /** Makes `close` wait for `call`. */
  private async counted<T>(syscall: string, call: () => Promise<T>): Promise<T> {
    if (this.atRest !== undefined)
      throw Object.assign(new FsError('EBADF', 'file closed'), { syscall });
    this.underWay++;
    try {
      return await call();
    } finally {
      if (--this.underWay === 0) (this.atRest as Latch | undefined)?.open();
    }
  }

  private onNode<T>(
    method: GateMethod,
    syscall: string,
    body: (node: Node) => Promise<T>,
  ): Promise<T> {
    const { gate } = this;
    return gate[method]([syscall, this.path], () => body(gate.opened.get(this) as Node));
  }
}
