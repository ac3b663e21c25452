import { requireShape } from '@pagersim/sim';
import type { Node } from '../diskfs/node.js';
import { deviceNumber, type Kind } from '../format/inode.js';

/** The tests of kind that `Stats` and `Dirent` share. */
export abstract class FileType {
  constructor(readonly kind: Kind) {}

  isFile(): boolean {
    return this.kind === 'file';
  }

  isDirectory(): boolean {
    return this.kind === 'directory';
  }

  isSymbolicLink(): boolean {
    return this.kind === 'symlink';
  }

  isBlockDevice(): boolean {
    return this.kind === 'block-device';
  }

  isCharacterDevice(): boolean {
    return this.kind === 'character-device';
  }

  isFIFO(): boolean {
    return this.kind === 'fifo';
  }

  isSocket(): boolean {
    return this.kind === 'socket';
  }
}

/** An entry of a directory, as in node:fs. */
export class Dirent<Name extends string | Buffer = string> extends FileType {
  constructor(
    readonly name: Name,
    readonly parentPath: Name,
    kind: Kind,
  ) {
    super(kind);
  }

  /** Node's older name for `parentPath`. */
  get path(): Name {
    return this.parentPath;
  }
}

/** An inode, as in node:fs. Times in nanoseconds are there even without `bigint`. */
export class Stats<N extends number | bigint = number> extends FileType {
  readonly dev: N;
  readonly ino: N;
  readonly mode: N;
  readonly nlink: N;
  readonly uid: N;
  readonly gid: N;
  readonly rdev: N;
  readonly size: N;
  readonly blksize: N;
  /** In units of 512 bytes. */
  readonly blocks: N;
  readonly atimeMs: N;
  readonly mtimeMs: N;
  readonly ctimeMs: N;
  readonly birthtimeMs: N;
  readonly atimeNs: bigint;
  readonly mtimeNs: bigint;
  readonly ctimeNs: bigint;
  readonly birthtimeNs: bigint;
  readonly atime: Date;
  readonly mtime: Date;
  readonly ctime: Date;
  readonly birthtime: Date;

  /** @internal */
  constructor(node: Node, bigint: boolean) {
    super(requireShape('a call of stat', node, 'inode').kind);
    const { kind, ino, inode, volume } = node;
    const count = (value: number): N => (bigint ? BigInt(value) : value) as N;
    const time = (ns: bigint): [bigint, N, Date] => {
      const whole = ns / 1_000_000n;
      const ms = Number(whole) + Number(ns % 1_000_000n) / 1e6;
      return [ns, (bigint ? whole : ms) as N, new Date(Number(whole))];
    };
    this.dev = count(0);
    this.ino = count(ino);
    this.mode = count(inode.mode);
    this.nlink = count(inode.links);
    this.uid = count(inode.uid);
    this.gid = count(inode.gid);
    this.rdev = count(kind.endsWith('-device') ? deviceNumber(inode) : 0);
    this.size = count(inode.size);
    this.blksize = count(volume.layout.blockSize);
    this.blocks = count(inode.sectors);
    [this.atimeNs, this.atimeMs, this.atime] = time(inode.atime);
    [this.mtimeNs, this.mtimeMs, this.mtime] = time(inode.mtime);
    [this.ctimeNs, this.ctimeMs, this.ctime] = time(inode.ctime);
    [this.birthtimeNs, this.birthtimeMs, this.birthtime] = time(inode.birthtime);
  }
}

/** Options of `stat`. */
export interface StatOptions<Big extends boolean> {
  readonly bigint?: Big | undefined;
}

/** What `stat` gives for those options. */
export type StatsOf<Big extends boolean> = Stats<Big extends true ? bigint : number>;

/** @internal Needs the node's lock. */
export async function statsOf<Big extends boolean>(
  node: Node,
  options: StatOptions<Big> | undefined,
): Promise<StatsOf<Big>> {
  await node.update();
  return new Stats(node, options?.bigint ?? false);
}
