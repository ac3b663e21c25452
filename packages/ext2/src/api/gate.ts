import { type Condition, isIoError, reportAccesses } from '@pagersim/sim';
import { Call, type Extent } from '../diskfs/call.js';
import { FsError } from '../diskfs/errors.js';
import type { Node } from '../diskfs/node.js';
import type { Volume } from '../ext2fs/ext2fs.js';
import type { ByteString } from '../format/entries.js';
import { DamageError } from '../format/errors.js';
import { textOf } from './arguments.js';

/** What an error says of the call that met it. */
export type Subject = readonly [syscall: string, path?: ByteString, dest?: ByteString];

type Body<T> = (call: Call) => Promise<T>;

/** What the gate needs of a `FileMapping`. */
interface GateMapping {
  readonly isWriter: boolean;
  end(call: Call): Promise<void>;
}

/** Counting calls in and out commutes, so `dpor` is told by hand that it is a read, and that `close` writes. */
const CALLS = 'the calls under way';

function described(error: unknown, [syscall, ...given]: Subject): unknown {
  const [path, dest] = given.map((it) => (it === undefined ? it : textOf(it)));
  const subject =
    syscall +
    (path === undefined ? '' : ` '${path}'`) +
    (dest === undefined ? '' : ` -> '${dest}'`);
  if (error instanceof DamageError) return new DamageError(`${error.damage} (${subject})`);
  if (!(error instanceof FsError) || error.syscall !== undefined) return error;
  return Object.assign(
    new FsError(error.code, `${error.description}, ${subject}`),
    { syscall },
    path === undefined ? {} : { path },
    dest === undefined ? {} : { dest },
  );
}

/** Every call of the API passes here, so that its nodes are let go, its errors named, and `unmount` waits. */
export class Gate {
  /** The node of each open handle. */
  readonly opened: Map<object, Node> = new Map();
  readonly mappings: Set<GateMapping> = new Set();
  /** The open handles and the calls that write for as long as their caller likes. */
  readonly writers: Set<object> = new Set();
  private underWay = 0;
  /** New calls wait. */
  private isInhibited = false;
  private heldBack = 0;
  isOpen = true;
  private readonly emptied: Condition;

  constructor(readonly volume: Volume) {
    this.emptied = volume.rt.condition('the end of all calls');
    reportAccesses(this, { except: ['underWay'] });
  }

  async run<T>(subject: Subject, body: Body<T>): Promise<T> {
    const { rt } = this.volume;
    rt.uses(CALLS, 'read');
    if (!this.isOpen)
      throw described(new FsError('ENODEV', 'the file system is unmounted'), subject);
    while (this.isInhibited) {
      this.heldBack++;
      await this.emptied.wait();
      rt.uses(CALLS);
      this.heldBack--;
    }
    this.underWay++;
    try {
      return await new Call(this.volume).run(body);
    } catch (error) {
      throw described(error, subject);
    } finally {
      rt.uses(CALLS, 'read');
      this.underWay--;
      if (!this.isOpen || this.isInhibited) this.emptied.broadcast();
    }
  }

  /** `ports_inhibit_class_rpcs`: a call that waits for those under way, and holds new ones back. Mappings go on. */
  alone(subject: Subject, body: () => Promise<void>): Promise<void> {
    const { rt } = this.volume;
    return this.run(subject, async () => {
      rt.uses(CALLS);
      this.isInhibited = true;
      try {
        for (; this.underWay > 1; rt.uses(CALLS)) {
          // Such a call may be waiting for one that is held back.
          this.requireNoWriter();
          await this.emptied.wait();
        }
        await body();
      } finally {
        rt.uses(CALLS);
        this.isInhibited = false;
        this.emptied.broadcast();
      }
    });
  }

  requireNoWriter(): void {
    if (this.writers.size > 0) throw new FsError('EBUSY', 'a file is open for writing');
    if ([...this.mappings].some(({ isWriter }) => isWriter))
      throw new FsError('EBUSY', 'a file is mapped for writing');
  }

  /** A call that may write. A refusal leaves all in order; after any other failure nobody can tell. */
  change<T>(subject: Subject, body: Body<T>): Promise<T> {
    return this.run(subject, async (call) => {
      try {
        return await body(call);
      } catch (error) {
        if (isIoError(error) && !(error instanceof FsError)) this.volume.hyper.abort(error);
        throw error;
      }
    });
  }

  /** A call that finds names. */
  readNames<T>(subject: Subject, body: Body<T>, extent: Extent = 'request'): Promise<T> {
    return this.run(subject, (call) => call.onNames('read', extent, () => body(call)));
  }

  /** A call that changes them. */
  changeNames<T>(subject: Subject, body: Body<T>, extent: Extent = 'request'): Promise<T> {
    return this.change(subject, (call) => call.onNames('write', extent, () => body(call)));
  }

  /** Refuses new calls, waits for those under way, and closes the mappings, the handles and the volume. Once only. */
  async close(): Promise<void> {
    const { volume } = this;
    volume.rt.uses(CALLS);
    this.isOpen = false;
    for (; this.underWay + this.heldBack > 0; volume.rt.uses(CALLS)) await this.emptied.wait();
    const call = new Call(volume);
    for (const node of this.opened.values()) call.adopt(node);
    this.opened.clear();
    try {
      for (const mapping of this.mappings) await mapping.end(call);
      await call.end();
    } finally {
      await volume.close();
    }
  }
}
