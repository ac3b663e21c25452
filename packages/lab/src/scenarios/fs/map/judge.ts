// The rules of `fs-map`. It knows the calls of all threads, and nothing of the file system's insides.

import type { BlockDevice } from '@pagersim/sdhw';
import { defineEvent, type FailureKind, isIoError, type Runtime } from '@pagersim/sim';
import {
  followWrites,
  requireConsistent,
  requireRecovered,
  requireRepairable,
} from '../consistency.js';
import { type FsImage, MACH_PAGE_BYTES, OLD_BYTE } from '../image.js';
import { Inspector } from '../inspector.js';
import { onWrite } from '../medium.js';
import { DeviceHealth } from '../mounting.js';
import type { CrashState } from '../power.js';
import { recover } from '../recovery.js';
import { byteAt, edgesOf, type Runs, sizeOf } from '../runs.js';
import { watchSpace } from '../space.js';
import { RECENT, type Status } from '../status.js';
import { type Change, FileHistory } from './file-history.js';
import { checkPromises, promisesOf, type Sync } from './promises.js';
import { CALLS, type Call, Flag, overlap, precedes, type Span, Timeline } from './registers.js';
import { FILE_NAMES, type FileName } from './workload.js';

/** For each error that a call can rightly give, whether it could now. */
export type Excuses = Readonly<Record<string, () => boolean>>;

/** Ends a step of which a call has failed with a good excuse. */
export class Excused extends Error {}

/** A handle or a mapping, from before it is made until it is gone. */
interface Hold {
  readonly call: Call;
  readonly file: FileHistory;
  readonly writes: boolean;
}

/** Bytes that somebody has seen in a file. */
export interface Sight {
  /** Such as `a load of a gives`. */
  readonly what: string;
  readonly start: number;
  readonly runs: Runs;
}

const Began = defineEvent<{ what: string }>('fs-map-began', {
  text: ({ what }) => `begins ${what}`,
  about: () => [CALLS],
});
const Ended = defineEvent<{ what: string; code: string | undefined }>('fs-map-ended', {
  text: ({ what, code }) => (code === undefined ? `ends ${what}` : `gets ${code} from ${what}`),
  about: () => [CALLS],
});

export class Judge {
  readonly timeline: Timeline;
  readonly files: Readonly<Record<FileName, FileHistory>>;
  readonly isReadOnly: Flag = new Flag();
  readonly syncs: Sync[] = [];
  readonly health: DeviceHealth;
  /** Whether the disk has been full since a step. */
  readonly wasFull: (since: number) => boolean;
  private readonly holds: Hold[] = [];
  private readonly written: ReadonlySet<number>;

  constructor(
    private readonly rt: Runtime,
    private readonly image: FsImage,
  ) {
    const { tree, census, layout } = image;
    const pageSize = Math.max(MACH_PAGE_BYTES, layout.blockSize);
    const historyOf = (name: FileName): FileHistory => {
      const runs = tree.inodes[tree.names[name] as number] as Runs;
      return new FileHistory(name, census.names[name] as number, runs, pageSize);
    };
    this.files = { a: historyOf('a'), b: historyOf('b') };
    this.timeline = new Timeline(rt);
    this.health = new DeviceHealth(rt);
    this.wasFull = watchSpace(rt, image);
    this.written = followWrites(rt);
    onWrite(rt, (block) => {
      if (this.isReadOnly.mayBe(false, this.timeline.now())) return;
      rt.fail('read-only-write', `block ${block} is written, although the volume is read-only`, {
        about: [CALLS, `block ${block}`],
      });
    });
  }

  fail(kind: FailureKind, message: string, file?: FileHistory, position?: number): never {
    const about = [CALLS];
    if (file !== undefined) about.push(`inode ${file.ino}`);
    if (file !== undefined && position !== undefined)
      about.push(`inode ${file.ino} page ${file.pageOf(position)}`);
    return this.rt.fail(kind, message, { about });
  }

  /** Runs `perform` as `call`, which has just begun, and ends it. An error must have an excuse. */
  async run<T>(
    what: string,
    call: Call,
    perform: () => Promise<T>,
    excuses: Excuses = {},
    subject: readonly [file?: FileHistory, position?: number] = [],
  ): Promise<T> {
    const { rt, timeline } = this;
    rt.emit(Began, { what });
    let result: T;
    try {
      result = await perform();
    } catch (error) {
      if (!isIoError(error)) throw error;
      const { code } = error;
      const isOfDevice = (code === 'EIO' || code === 'EROFS') && this.health.hasFailed;
      timeline.end(call, isOfDevice ? 'in doubt' : 'passing');
      rt.emit(Ended, { what, code });
      if (isOfDevice || excuses[code]?.()) throw new Excused();
      const kind = code === 'ENOSPC' && code in excuses ? 'false-enospc' : 'false-error';
      return this.fail(kind, `nothing explains why ${what} gives ${error.message}`, ...subject);
    }
    timeline.end(call, 'done');
    rt.emit(Ended, { what, code: undefined });
    return result;
  }

  /** Gives the function to call once the handle or the mapping is gone. */
  hold(file: FileHistory, writes: boolean): () => void {
    const call = this.timeline.begin();
    this.holds.push({ call, file, writes });
    return () => this.timeline.end(call, 'done');
  }

  mayBeBusy(span: Span): boolean {
    return this.holds.some(
      ({ call, file, writes }) =>
        overlap(call, span) && (writes || file.isRemoved.mayBe(true, span)),
    );
  }

  /** Call this when a call that the flag forbids has succeeded. */
  requireClear(flag: Flag, call: Call, what: string, state: string): void {
    if (!flag.mayBe(false, call)) this.fail('missing-error', `${what} succeeds, although ${state}`);
  }

  requireValues(
    file: FileHistory,
    { what, start, runs }: Sight,
    allowed: (position: number) => readonly number[],
    moreEdges: readonly number[] = [],
  ): void {
    const end = start + sizeOf(runs);
    for (const position of new Set([...edgesOf(runs, start), ...file.edges(), ...moreEdges])) {
      if (position < start || position >= end) continue;
      const [value, values] = [byteAt(runs, position - start), allowed(position)];
      if (values.includes(value)) continue;
      const seen = value === OLD_BYTE ? "a free block's old byte" : value;
      const message = `${what} ${seen} at byte ${position}, not ${values.join(' or ')}`;
      this.fail('wrong-data', message, file, position);
    }
  }

  /** A store must show in the time once its mapping is synced; or, if `isFinal`, in any case. */
  requireStatus(
    file: FileHistory,
    what: string,
    [size, mtime]: readonly [number, string],
    span: Span,
    isFinal = false,
  ): void {
    const sizes = file.sizes(span);
    if (!sizes.includes(size))
      this.fail('wrong-size', `${what} a size of ${size}, not ${sizes.join(' or ')}`, file);
    const isSynced = (store: Change): boolean =>
      this.syncs.some(
        ({ call, stores }) =>
          stores?.includes(store) &&
          call.fate === 'done' &&
          precedes(store.call, call) &&
          precedes(call, span),
      );
    const cause = file.changes.find(
      (it) =>
        precedes(it.call, span) &&
        file.isModifying(it) &&
        (it.kind !== 'store' || isFinal || isSynced(it)),
    );
    if (cause !== undefined && mtime !== RECENT)
      this.fail('wrong-time', `${what} its old time of modification, after a ${cause.kind}`, file);
    if (file.changes.length === 0 && mtime === RECENT)
      this.fail('wrong-time', `${what} a new time of modification, but was not changed`, file);
  }

  /** The device is at rest: it is clean and consistent, and has all that was done before `span`. */
  async requireImage(medium: BlockDevice, moment: string, span: Span): Promise<void> {
    const { rt, image, written } = this;
    const { names, inodes, statuses } = await requireConsistent(rt, image, medium, written, moment);
    for (const name of FILE_NAMES) {
      const [file, ino] = [this.files[name], names[name]];
      if (!file.isRemoved.mayBe(ino === undefined, span))
        this.fail('wrong-data', `${moment} ${name} is ${ino ? 'still there' : 'missing'}`, file);
      if (ino === undefined) continue;
      const [runs, what] = [inodes[ino] as Runs, `${moment} ${name} has`];
      const allowed = (position: number): number[] => file.values(position, span);
      this.requireValues(file, { what, start: 0, runs }, allowed);
      this.requireStatus(file, what, [sizeOf(runs), (statuses[ino] as Status).mtime], span, true);
    }
  }

  /** Call this at the moment at which power is lost. */
  async requireSurvivors(pending: Promise<CrashState>): Promise<void> {
    const { rt, image } = this;
    const now = this.timeline.now();
    const promised = Object.values(this.files)
      .filter((file) => !file.isRemoved.mayBe(true, now))
      .map((file) => promisesOf(file, this.syncs));
    const state = await pending;
    const replayed = image.log && (await recover(rt, image, state));
    const inspector = replayed?.inspector ?? new Inspector(state.device, image.layout);
    for (const promises of promised) {
      const { name, ino } = promises.file;
      const fault = await checkPromises(inspector, image.workInode, promises);
      if (fault !== undefined)
        rt.fail('lost-write', `after the crash ${name}, which was synced, ${fault}`, {
          about: [CALLS, 'power', `inode ${ino}`],
        });
    }
    if (replayed === undefined) return requireRepairable(rt, image, state, inspector);
    // A mapped file's data is not logged, so it can reach the medium before the size that takes it in.
    await requireRecovered(rt, image, replayed, true);
  }
}
