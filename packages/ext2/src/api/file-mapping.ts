import type { Region } from '@pagersim/pager';
import { isIoError, type Latch, reportAccesses, requireKnownKeys } from '@pagersim/sim';
import type { Call } from '../diskfs/call.js';
import { FsError } from '../diskfs/errors.js';
import type { MappingKind, Node } from '../diskfs/node.js';
import type { MountedVolume } from '../diskfs/nodes.js';
import type { ByteString } from '../format/entries.js';
import { integerOf, switchOf } from './argument-errors.js';
import { bytesOf, type Data, type OpenFlags, settingsOf } from './arguments.js';
import type { Gate } from './gate.js';
import { MAX_READ_BYTES } from './open.js';

/** Options of `mmap`. */
export interface MmapOptions {
  /** Whether stores reach the file. Otherwise they are seen through this mapping alone. Default: true. */
  readonly shared?: boolean | undefined;
  /** Default: whether the handle writes. A private mapping may be writable though its handle is not. */
  readonly writable?: boolean | undefined;
  /** How many bytes, from the first. It may be more than the file has. Default: the file's size. */
  readonly length?: number | undefined;
}

/** What a process would get as a signal. */
function fault(code: string, description: string, signal: 'SIGBUS' | 'SIGSEGV'): FsError {
  return Object.assign(new FsError(code, `${description} (${signal})`), { signal });
}

/**
 * A file's pages, as a process has them after `mmap`. Its loads and stores take no lock of the file system.
 * It lasts until `unmap`, even if its handle is closed and the file removed.
 */
export class FileMapping {
  private isMapped = true;
  private hasStored = false;
  private underWay = 0;
  /** Set by `unmap`, and opened by the last access under way. */
  private atRest: Latch | undefined = undefined;

  private constructor(
    private readonly gate: Gate,
    private readonly path: ByteString,
    private readonly node: Node,
    private readonly region: Region,
    /** In bytes. */
    readonly length: number,
    private readonly kind: MappingKind,
    private readonly isWritable: boolean,
  ) {
    reportAccesses(this);
  }

  /** @internal `io_map`, and `vm_map`. */
  static async create(
    gate: Gate,
    [path, flags, node]: readonly [ByteString, OpenFlags, Node],
    options: MmapOptions | undefined,
  ): Promise<FileMapping> {
    const given: MmapOptions = settingsOf(options);
    requireKnownKeys(given, ['shared', 'writable', 'length']);
    const isShared = switchOf('shared', given.shared ?? true);
    const isWritable = switchOf('writable', given.writable ?? flags.writes);
    const length = integerOf('a length', given.length ?? node.inode.size, 0);
    if (node.kind !== 'file') throw new FsError('ENODEV', `a ${node.kind} cannot be mapped`);
    if (!flags.reads) throw new FsError('EACCES', 'a mapping needs a handle that reads');
    if (isShared && isWritable && !flags.writes)
      throw new FsError('EACCES', 'a shared, writable mapping needs a handle that writes');
    if (length === 0) throw new FsError('EINVAL', 'a mapping needs a length above 0');
    if (isShared && isWritable) await node.volume.hyper.beginChange();

    const { nodes, design, pageSize }: MountedVolume = gate.volume;
    const kind = isShared ? (isWritable ? 'writers' : 'readers') : 'copies';
    const region = await node.mapClient(kind, Math.ceil(length / pageSize));
    // Otherwise the pager keeps the node.
    if (!design.portReferences) nodes.hold(node);
    const mapping = new FileMapping(gate, path, node, region, length, kind, isWritable);
    gate.mappings.add(mapping);
    return mapping;
  }

  /** @internal Whether it can change the file. */
  get isWriter(): boolean {
    return this.kind === 'writers';
  }

  /** Loads bytes, page by page. A page that lies wholly past the end of the file gives `EIO`. */
  async read(position: number, length: number): Promise<Buffer> {
    this.requireRange(position, length);
    const bytes = Buffer.alloc(integerOf('a length', length, 0, MAX_READ_BYTES));
    await this.copy(position, bytes, (page, start, part) =>
      this.region.load(page, (data) => part.set(data.subarray(start, start + part.length))),
    );
    return bytes;
  }

  /** Stores bytes, page by page. It never changes the size. A store to a hole on a full disk gives `ENOSPC`. */
  async write(position: number, data: Data, encoding?: BufferEncoding): Promise<void> {
    const bytes = bytesOf(data, encoding);
    this.requireRange(position, bytes.length);
    if (!this.isWritable) throw fault('EFAULT', 'the mapping is not writable', 'SIGSEGV');
    // After a failed change nothing is sure to be written.
    if (this.isWriter) this.gate.volume.hyper.requireWritable();
    await this.copy(position, bytes, (page, start, part) =>
      this.region.store(page, (into) => {
        into.set(part, start);
        this.hasStored = this.isWriter;
      }),
    );
  }

  /** `msync`: afterwards the file survives a loss of power, with the stores so far. */
  sync(): Promise<void> {
    return this.counted(() =>
      this.gate.change(['msync', this.path], ({ volume }) => {
        this.stampIfStored();
        return volume.sync(this.node);
      }),
    );
  }

  /** Waits for the accesses under way. It syncs nothing, and a second call does nothing. */
  async unmap(): Promise<void> {
    await this.awaitRest();
    if (this.isMapped && this.gate.isOpen)
      await this.gate.run(['munmap', this.path], (call) => this.end(call));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.unmap();
  }

  /** @internal Its reference to the node passes to `call`. */
  async end(call: Call): Promise<void> {
    await this.awaitRest();
    if (!this.isMapped) return;
    this.isMapped = false;
    const { gate, node } = this;
    this.stampIfStored();
    node.unmapClient(this.kind);
    gate.mappings.delete(this);
    if (!gate.volume.design.portReferences) call.adopt(node);
    await this.region.unmap();
  }

  private stampIfStored(): void {
    if (this.hasStored && this.gate.volume.design.mappedTimes) this.node.stamp('content');
    this.hasStored = false;
  }

  private async awaitRest(): Promise<void> {
    this.atRest ??= this.gate.volume.rt.latch('the end of the accesses to a mapping');
    if (this.underWay > 0) await this.atRest.wait();
  }

  private requireRange(position: number, length: number): void {
    if (integerOf('a position', position, 0) + integerOf('a length', length, 0) > this.length)
      throw fault('EFAULT', `the mapping ends at byte ${this.length}`, 'SIGSEGV');
  }

  private async counted(body: () => Promise<void>): Promise<void> {
    if (this.atRest !== undefined) throw fault('EFAULT', 'the file is not mapped', 'SIGSEGV');
    this.underWay++;
    try {
      await body();
    } finally {
      if (--this.underWay === 0) (this.atRest as Latch | undefined)?.open();
    }
  }

  private copy(
    position: number,
    bytes: Buffer,
    move: (page: number, start: number, part: Buffer) => Promise<void>,
  ): Promise<void> {
    const { pageSize } = this.gate.volume;
    return this.counted(async () => {
      for (let done = 0; done < bytes.length; ) {
        const at = position + done;
        const part = bytes.subarray(done, done + pageSize - (at % pageSize));
        try {
          await move(Math.floor(at / pageSize), at % pageSize, part);
        } catch (error) {
          if (!isIoError(error)) throw error;
          const cause = error.message.replace(`${error.code}: `, '');
          throw fault(error.code, `${cause}, at byte ${at} of a mapping`, 'SIGBUS');
        }
        done += part.length;
      }
    });
  }
}
