// node:fs/promises on a volume: mounting, the calls on a file's contents, those on names and inodes, and
// unmounting. Each checks its arguments, and then passes the gate.

import { constants, type ReadStream, type WriteStream } from 'node:fs';
import type { BlockDevice } from '@pagersim/sdhw';
import {
  assertHeldExclusively,
  isLive,
  type Latch,
  type Runtime,
  reportAccesses,
  requireKnownKeys,
  requireRuntime,
} from '@pagersim/sim';
import type { DiskCache } from '../cache/disk-cache.js';
import { type Call, type Extent, type Follow, requireNode } from '../diskfs/call.js';
import { FsError } from '../diskfs/errors.js';
import { create, link, removeTree, rename, rmdir, unlink } from '../diskfs/names.js';
import type { Node } from '../diskfs/node.js';
import type { MountedVolume } from '../diskfs/nodes.js';
import { renameByNodes } from '../diskfs/rename-by-nodes.js';
import { MOUNT_OPTIONS, type MountOptions, mount } from '../ext2fs/mount.js';
import type { ByteString } from '../format/entries.js';
import { featureNames } from '../format/features.js';
import { findVolume } from '../format/find-volume.js';
import { type Kind, kindOf } from '../format/inode.js';
import type { Layout } from '../format/layout.js';
import { isClean, MAGIC } from '../format/superblock.js';
import {
  ArgumentError,
  BAD_TYPE,
  BAD_VALUE,
  integerOf,
  refuse,
  requireUnaborted,
  switchOf,
} from './argument-errors.js';
import {
  bytesOf,
  choiceBitsOf,
  type Data,
  decode,
  type Encoding,
  flagsOf,
  type Mode,
  modeOf,
  optionsOf,
  type PathLike,
  pathOf,
  permissionsOf,
  requireEncoding,
  settingsOf,
  sizeOf,
  type TimeLike,
  textOf,
} from './arguments.js';
import { modeSetter, ownerSetter, type Setter, setAttributes, timesSetter } from './attributes.js';
import { copyFile } from './copy-file.js';
import {
  type Contents,
  type Decoded,
  FileHandle,
  isPieces,
  type WithEncoding,
} from './file-handle.js';
import { Gate } from './gate.js';
import { Dir, list, listTree } from './listing.js';
import { type OpenRequest, readRest, withFile } from './open.js';
import { Dirent, type StatOptions, type StatsOf, statsOf } from './stats.js';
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
  translatorCall,
  type XattrCall,
  type XattrName,
} from './xattr.js';

/** Options of `writeFile` and `appendFile`. */
export interface WriteFileOptions {
  readonly encoding?: BufferEncoding | null | undefined;
  readonly flag?: string | number | undefined;
  readonly mode?: Mode | undefined;
  /** Sync the file before the call ends. */
  readonly flush?: boolean | undefined;
  /** It is looked at before the call, and before each piece. */
  readonly signal?: AbortSignal | undefined;
}

/** As in node:fs. */
export interface StatFs<N extends number | bigint = number> {
  readonly type: N;
  readonly bsize: N;
  readonly blocks: N;
  readonly bfree: N;
  readonly bavail: N;
  readonly files: N;
  readonly ffree: N;
}

/** Options of `readdir`. */
export interface ReaddirOptions<Types extends boolean> {
  readonly withFileTypes?: Types | undefined;
  readonly recursive?: boolean | undefined;
}

/** Options of `rmdir`. */
export interface RmdirOptions {
  readonly recursive?: boolean | undefined;
  /** No removal here fails for a passing reason, so these two have no effect. */
  readonly maxRetries?: number | undefined;
  readonly retryDelay?: number | undefined;
}

/** Options of `rm`. */
export interface RmOptions extends RmdirOptions {
  readonly force?: boolean | undefined;
  readonly signal?: AbortSignal | undefined;
}

const SYMLINK_TYPES = ['dir', 'file', 'junction'];

function removalOf(options: RmOptions | undefined): RmOptions {
  const { recursive, force, signal, maxRetries = 0, retryDelay = 0 } = settingsOf(options);
  integerOf('maxRetries', maxRetries, 0);
  integerOf('retryDelay', retryDelay, 0);
  return { recursive: switchOf('recursive', recursive), force: switchOf('force', force), signal };
}

const extentOf = (recursive: boolean | undefined): Extent => (recursive ? 'tree' : 'request');

type NameOptions<E> = WithEncoding<E> | undefined;

const encodingOf = (options: NameOptions<Encoding>): Encoding =>
  optionsOf<{ encoding?: Encoding | undefined }>(options).encoding ?? 'utf8';

/** Makes the directories of `path` that are missing, and gives the first. Needs `names` exclusively. */
async function makeParents(
  call: Call,
  path: ByteString,
  permissions: number,
): Promise<string | undefined> {
  assertHeldExclusively(call.volume.rt, call.volume.names, 'makeParents');
  let first: string | undefined;
  let node = await call.find(path === '' ? path : '/', 'always');
  for (const { 0: name, index } of path.matchAll(/[^/]+/g)) {
    const prefix = path.slice(0, index + name.length);
    await call.restart();
    const dentry = await call.lookup(node, name);
    if (dentry.node === undefined) first ??= textOf(prefix);
    node = dentry.node ?? (await create(call, dentry, { kind: 'directory', permissions }));
    if (node.kind === 'symlink') node = await call.find(prefix, 'always');
  }
  if (node.kind !== 'directory') throw new FsError(path.endsWith('/') ? 'ENOTDIR' : 'EEXIST');
  return first;
}

function requestOf(
  path: PathLike,
  flags?: string | number | null,
  mode?: Mode | null,
): OpenRequest {
  return {
    path: pathOf(path),
    flags: flagsOf(flags ?? 'r'),
    permissions: permissionsOf(mode ?? 0o666),
  };
}

/**
 * A mounted ext2 file system, shaped like node:fs/promises. Any number of tasks may call it at once.
 * Nothing is sure to be on the device before `sync`, a handle's `sync`, or `unmount`.
 */
export class FileSystem {
  private temporaries = 0;
  private unmounted: Latch | undefined = undefined;
  private unmountFailure: unknown = undefined;

  private constructor(
    /** @internal */
    readonly gate: Gate,
    /** Undefined if the file system is the whole device. */
    readonly partition: number | undefined,
    private readonly unlock: (() => void) | undefined,
  ) {
    reportAccesses(this);
  }

  /**
   * Replays a journal that needs it, and writes nothing else until the first change. Throws an `ImageError` for an image that it cannot read, and
   * `EBUSY` if it is to write to a file that has a writer already.
   */
  static async mount(
    rt: Runtime,
    disk: BlockDevice,
    options: MountOptions = {},
  ): Promise<FileSystem> {
    requireRuntime(rt);
    requireKnownKeys(options, MOUNT_OPTIONS);
    const { device, partition } = await findVolume(disk, options.partition);
    // A simulated run may end at any step, and would leave the lock to the next.
    const unlock = options.readOnly || !isLive(rt) ? undefined : device.lockForWriting?.(0);
    try {
      const volume = await mount(rt, device, options);
      if (volume.hyper.refusal !== undefined) unlock?.();
      return new FileSystem(new Gate(volume), partition, unlock);
    } catch (error) {
      unlock?.();
      throw error;
    }
  }

  /** The image as it was when it was mounted. */
  get layout(): Layout {
    return this.gate.volume.layout;
  }

  get cache(): DiskCache {
    return this.gate.volume.cache;
  }

  /** Under the names that mke2fs gives them. */
  get features(): string[] {
    return featureNames(this.gate.volume.hyper.superblock);
  }

  /** Whether the image had been unmounted cleanly, with no error on record. */
  get wasClean(): boolean {
    return isClean(this.gate.volume.hyper.superblock);
  }

  /** Why changes are refused, if they are. */
  get readOnlyReason(): string | undefined {
    return this.gate.volume.hyper.refusal;
  }

  // A file's contents.

  async open(
    path: PathLike,
    flags?: string | number | null,
    mode?: Mode | null,
  ): Promise<FileHandle> {
    const { gate } = this;
    const { nodes }: MountedVolume = gate.volume;
    const request = requestOf(path, flags, mode);
    const handle = new FileHandle(gate, request.path, request.flags);
    await this.withFile(request, async (node) => {
      gate.opened.set(handle, nodes.hold(node));
      if (request.flags.writes) gate.writers.add(handle);
    });
    return handle;
  }

  async readFile<E extends BufferEncoding | null = null>(
    path: PathLike,
    options?: WithEncoding<E, Pick<WriteFileOptions, 'flag' | 'signal'>>,
  ): Promise<Decoded<E>> {
    const {
      encoding,
      flag = 'r',
      signal,
    } = optionsOf<WriteFileOptions>(options as WriteFileOptions);
    requireUnaborted(signal);
    const request = requestOf(path, flag);
    const bytes = await this.withFile(request, (node) => {
      if (!request.flags.reads) throw new FsError('EBADF');
      return readRest(node, 0);
    });
    return decode(bytes, encoding ?? 'buffer') as Decoded<E>;
  }

  /** Contents given at once are written at one moment: nobody sees a part of them. */
  async writeFile(
    path: PathLike,
    contents: Contents,
    options?: WriteFileOptions | BufferEncoding | null,
  ): Promise<void> {
    const given = optionsOf<WriteFileOptions>(options);
    const { encoding, mode, signal } = given;
    const [flag, flush] = [given.flag ?? 'w', switchOf('flush', given.flush ?? undefined)];
    // Before the file is opened, since that empties it.
    requireUnaborted(signal);
    requireEncoding(encoding ?? 'utf8');
    if (isPieces(contents)) {
      const handle = await this.open(path, flag, mode);
      try {
        await handle.writeFile(contents, { encoding, signal });
        if (flush) await handle.sync();
      } finally {
        await handle.close();
      }
      return;
    }
    const [request, bytes] = [requestOf(path, flag, mode), bytesOf(contents, encoding)];
    await this.gate.change(['open', request.path], async (call) => {
      // Blocks that are freed and used again go through the log, which has no room for many.
      if (
        request.flags.has('O_TRUNC') &&
        !request.flags.has('O_EXCL') &&
        call.volume.journal?.logs(bytes.length) === false
      )
        await withFile(call, request, async () => undefined);
      const file = await withFile(call, { ...request, bytes: bytes.length }, async (node) => {
        if (!request.flags.writes) throw new FsError('EBADF');
        await node.writeAll(request.flags.has('O_APPEND') ? node.inode.size : 0, bytes);
        return node;
      });
      if (flush || request.flags.has('O_SYNC')) await call.volume.sync(file);
    });
  }

  appendFile(
    path: PathLike,
    contents: Contents,
    options?: WriteFileOptions | BufferEncoding | null,
  ): Promise<void> {
    const given = optionsOf<WriteFileOptions>(options);
    return this.writeFile(path, contents, { ...given, flag: given.flag ?? 'a' });
  }

  async truncate(path: PathLike, size = 0): Promise<void> {
    const length = sizeOf(size);
    await this.withFile(requestOf(path, 'r+'), (node) => node.truncate(length));
  }

  /** Keeps the mode and the holes. It reads and writes piece by piece. */
  async copyFile(source: PathLike, destination: PathLike, mode = 0): Promise<void> {
    const from = requestOf(source, 'r');
    const bits = choiceBitsOf(mode);
    const to = requestOf(
      destination,
      constants.O_WRONLY |
        constants.O_CREAT |
        (bits & constants.COPYFILE_EXCL ? constants.O_EXCL : 0),
    );
    await this.gate.change(['copyfile', from.path, to.path], (call) => {
      if (bits & constants.COPYFILE_FICLONE_FORCE) throw new FsError('ENOTSUP');
      return copyFile(call, from, to);
    });
  }

  createReadStream(path: PathLike, options?: ReadStreamOptions | BufferEncoding): ReadStream {
    const given = optionsOf<ReadStreamOptions>(options);
    return readStream(path, () => this.open(path, given.flags, given.mode), given);
  }

  createWriteStream(path: PathLike, options?: WriteStreamOptions | BufferEncoding): WriteStream {
    const given = optionsOf<WriteStreamOptions>(options);
    return writeStream(path, () => this.open(path, given.flags ?? 'w', given.mode), given);
  }

  private withFile<T>(request: OpenRequest, use: (node: Node) => Promise<T>): Promise<T> {
    const { flags, path } = request;
    const mayChange = flags.writes || flags.has('O_CREAT') || flags.has('O_TRUNC');
    return this.gate[mayChange ? 'change' : 'run'](['open', path], (call) =>
      withFile(call, request, use),
    );
  }

  // Names and inodes. Each call takes effect at one moment.

  stat<Big extends boolean = false>(
    path: PathLike,
    options?: StatOptions<Big>,
  ): Promise<StatsOf<Big>> {
    return this.statOf('stat', path, 'always', options);
  }

  lstat<Big extends boolean = false>(
    path: PathLike,
    options?: StatOptions<Big>,
  ): Promise<StatsOf<Big>> {
    return this.statOf('lstat', path, 'slash', options);
  }

  /** Every caller is root: all may be read, and all that has any execute bit may be run. */
  async access(path: PathLike, mode: number = constants.F_OK): Promise<void> {
    const [from, bits] = [pathOf(path), choiceBitsOf(mode)];
    await this.gate.readNames(['access', from], async (call) => {
      const { kind, inode } = await call.find(from, 'always');
      if (bits & constants.W_OK) call.volume.hyper.requireWritable();
      if (bits & constants.X_OK && kind !== 'directory' && (inode.mode & 0o111) === 0)
        throw new FsError('EACCES');
    });
  }

  /** In order of their bytes. */
  async readdir<E extends Encoding = 'utf8', Types extends boolean = false>(
    path: PathLike,
    options?: WithEncoding<E, ReaddirOptions<Types>>,
  ): Promise<(Types extends true ? Dirent<Decoded<E>> : Decoded<E>)[]>;
  async readdir(
    path: PathLike,
    options?: WithEncoding<Encoding, ReaddirOptions<boolean>>,
  ): Promise<unknown[]> {
    return this.listOf('scandir', path, options);
  }

  async opendir<E extends Encoding = 'utf8'>(
    path: PathLike,
    options?: WithEncoding<E, { readonly recursive?: boolean; readonly bufferSize?: number }>,
  ): Promise<Dir<Decoded<E>>> {
    const given = { ...optionsOf<object>(options), withFileTypes: true };
    const entries = await this.listOf('opendir', path, given);
    return new Dir(textOf(pathOf(path)), entries as Dirent<Decoded<E>>[]);
  }

  async readlink<E extends Encoding = 'utf8'>(
    path: PathLike,
    options?: NameOptions<E>,
  ): Promise<Decoded<E>> {
    const from = pathOf(path);
    const target = await this.gate.readNames(['readlink', from], async (call) => {
      const node = await call.find(from, 'slash');
      if (node.kind !== 'symlink') throw new FsError('EINVAL');
      return node.readLink();
    });
    return decode(target, encodingOf(options)) as Decoded<E>;
  }

  async realpath<E extends Encoding = 'utf8'>(
    path: PathLike,
    options?: NameOptions<E>,
  ): Promise<Decoded<E>> {
    const from = pathOf(path);
    const real = await this.gate.readNames(['realpath', from], async (call) => {
      await call.find(from, 'always');
      return `/${call.trail.join('/')}`;
    });
    return decode(real, encodingOf(options)) as Decoded<E>;
  }

  /** With `recursive`, gives the first directory that it made. */
  async mkdir(
    path: PathLike,
    options?:
      | Mode
      | { readonly recursive?: boolean | undefined; readonly mode?: Mode | undefined }
      | null,
  ): Promise<string | undefined> {
    const given = typeof options === 'object' ? (options ?? {}) : { mode: options };
    const [at, recursive] = [pathOf(path), switchOf('recursive', given.recursive)];
    const permissions = permissionsOf(given.mode ?? 0o777) & ~this.gate.volume.umask;
    return this.gate.changeNames(
      ['mkdir', at],
      async (call) => {
        if (recursive) return makeParents(call, at, permissions);
        await create(call, await call.resolve(at, 'never'), { kind: 'directory', permissions });
        return undefined;
      },
      extentOf(recursive),
    );
  }

  /** Makes a directory whose name is `prefix` and six more characters, and gives its path. */
  async mkdtemp<E extends Encoding = 'utf8'>(
    prefix: PathLike,
    options?: NameOptions<E>,
  ): Promise<Decoded<E>> {
    const [start, encoding] = [pathOf(prefix), encodingOf(options)];
    return this.gate.changeNames(['mkdtemp', start], async (call) => {
      for (let number = this.temporaries; ; number++) {
        this.temporaries = number + 1;
        const path = start + number.toString(36).padStart(6, '0');
        const dentry = await call.resolve(path, 'never');
        if (dentry.node !== undefined) continue;
        await create(call, dentry, { kind: 'directory', permissions: 0o700 });
        return decode(path, encoding) as Decoded<E>;
      }
    });
  }

  /** Makes a device, a FIFO or a socket, by the `S_IFMT` bits of `mode`. `rdev` is as in `Stats`. */
  async mknod(path: PathLike, mode: Mode, rdev = 0): Promise<void> {
    const [at, kind] = [pathOf(path), kindOf(modeOf(mode))];
    if (kind === undefined || kind === 'directory' || kind === 'symlink')
      throw new ArgumentError(
        BAD_VALUE,
        'the mode of mknod needs one of S_IFCHR, S_IFBLK, S_IFIFO, S_IFSOCK and S_IFREG',
      );
    const spec = {
      kind,
      permissions: permissionsOf(mode) & ~this.gate.volume.umask,
      rdev: integerOf('a device number', rdev, 0, 2 ** 32 - 1),
    };
    await this.gate.changeNames(['mknod', at], async (call) =>
      create(call, await call.resolve(at, 'never'), spec),
    );
  }

  /** A target that begins with a slash is followed from the image's root. `type` is for Windows, and has no effect. */
  async symlink(target: PathLike, path: PathLike, type?: string | null): Promise<void> {
    if (typeof type === 'string' && !SYMLINK_TYPES.includes(type))
      refuse('ERR_FS_INVALID_SYMLINK_TYPE', 'the type', 'dir, file or junction', type);
    const [to, at] = [pathOf(target), pathOf(path)];
    const spec = {
      kind: 'symlink',
      permissions: 0o777,
      target: Buffer.from(to, 'latin1'),
    } as const;
    await this.gate.changeNames(['symlink', to, at], async (call) =>
      create(call, await call.resolve(at, 'never'), spec),
    );
  }

  async link(existing: PathLike, path: PathLike): Promise<void> {
    const [from, at] = [pathOf(existing), pathOf(path)];
    await this.gate.changeNames(['link', from, at], async (call) => {
      const node = await call.find(from, 'slash');
      const dentry = await call.resolve(at, 'never');
      if (dentry.node === undefined && node.kind !== 'directory') await call.lock(node);
      await link(node, dentry);
    });
  }

  async rename(oldPath: PathLike, newPath: PathLike): Promise<void> {
    const [from, to] = [pathOf(oldPath), pathOf(newPath)];
    await this.gate.changeNames(['rename', from, to], async (call) => {
      const dentries = [
        await call.resolve(from, 'never'),
        await call.resolve(to, 'never'),
      ] as const;
      if (!call.locksNodes) return rename(call, ...dentries);
      await call.unlockAll();
      return renameByNodes(call, ...dentries);
    });
  }

  async unlink(path: PathLike): Promise<void> {
    const at = pathOf(path);
    await this.gate.changeNames(['unlink', at], async (call) =>
      unlink(await call.resolve(at, 'never')),
    );
  }

  async rmdir(path: PathLike, options?: RmdirOptions): Promise<void> {
    const [at, { recursive }] = [pathOf(path), removalOf(options)];
    await this.gate.changeNames(
      ['rmdir', at],
      async (call) => {
        const dentry = await call.resolve(at, 'never');
        const isTree = recursive && dentry.node?.kind === 'directory';
        await (isTree ? removeTree(call, dentry) : rmdir(dentry));
      },
      extentOf(recursive),
    );
  }

  async rm(path: PathLike, options?: RmOptions): Promise<void> {
    const [at, { recursive, force, signal }] = [pathOf(path), removalOf(options)];
    await this.gate.changeNames(
      ['rm', at],
      async (call) => {
        try {
          const dentry = await call.resolve(at, 'never');
          if (requireNode(dentry).kind === 'directory' && !recursive)
            throw new FsError('ERR_FS_EISDIR');
          await (recursive ? removeTree(call, dentry, signal) : unlink(dentry));
        } catch (error) {
          if (!(force && error instanceof FsError && error.code === 'ENOENT')) throw error;
        }
      },
      extentOf(recursive),
    );
  }

  async chmod(path: PathLike, mode: Mode): Promise<void> {
    await this.set('chmod', path, 'always', modeSetter(mode));
  }

  async chown(path: PathLike, uid: number, gid: number): Promise<void> {
    await this.set('chown', path, 'always', ownerSetter(uid, gid));
  }

  async lchown(path: PathLike, uid: number, gid: number): Promise<void> {
    await this.set('lchown', path, 'slash', ownerSetter(uid, gid));
  }

  async utimes(path: PathLike, atime: TimeLike, mtime: TimeLike): Promise<void> {
    await this.set('utime', path, 'always', timesSetter(atime, mtime));
  }

  async lutimes(path: PathLike, atime: TimeLike, mtime: TimeLike): Promise<void> {
    await this.set('lutime', path, 'slash', timesSetter(atime, mtime));
  }

  private async listOf(
    syscall: string,
    path: PathLike,
    options: WithEncoding<Encoding, ReaddirOptions<boolean>> | undefined,
  ): Promise<unknown[]> {
    const { withFileTypes = false, recursive } = optionsOf<ReaddirOptions<boolean>>(options);
    const [from, encoding] = [pathOf(path), encodingOf(options)];
    const found = await this.gate.readNames(
      [syscall, from],
      async (call) => {
        const node = await call.find(from, 'always');
        return recursive ? listTree(call, node) : list(call, node, withFileTypes);
      },
      extentOf(recursive),
    );
    return found.map(({ folder, name, kind }) => {
      if (!withFileTypes) return decode(folder + name, encoding);
      const parent = folder === '' ? from : `${from.replace(/\/$/, '')}/${folder.slice(0, -1)}`;
      return new Dirent(decode(name, encoding), decode(parent, encoding), kind as Kind);
    });
  }

  private async statOf<Big extends boolean>(
    syscall: string,
    path: PathLike,
    follow: Follow,
    options: StatOptions<Big> | undefined,
  ): Promise<StatsOf<Big>> {
    const from = pathOf(path);
    return this.gate.readNames([syscall, from], async (call) => {
      const node = await call.find(from, follow);
      return node.underLock('read', () => statsOf(node, options));
    });
  }

  private set(syscall: string, path: PathLike, follow: Follow, setter: Setter): Promise<void> {
    const at = pathOf(path);
    return this.gate.changeNames([syscall, at], async (call) => {
      const node = await call.find(at, follow);
      return node.underLock('write', () => setAttributes(node, setter));
    });
  }

  // Extended attributes. A call that begins with `l` does not follow a symlink at the end of its path.

  /** The value of an extended attribute, or `ENODATA`. */
  async getxattr<E extends Encoding | null = null>(
    path: PathLike,
    name: XattrName,
    options?: WithEncoding<E>,
  ): Promise<Decoded<E>> {
    return this.onXattrs(path, 'always', getCall(name, options));
  }

  /** Makes or replaces an extended attribute. After a crash it is the old one or the new one. */
  async setxattr(
    path: PathLike,
    name: XattrName,
    value: Data,
    options?: SetXattrOptions | BufferEncoding | null,
  ): Promise<void> {
    await this.onXattrs(path, 'always', setCall(name, value, options));
  }

  /** The names of the extended attributes, in order of their bytes. */
  async listxattr<E extends Encoding = 'utf8'>(
    path: PathLike,
    options?: WithEncoding<E>,
  ): Promise<Decoded<E>[]> {
    return this.onXattrs(path, 'always', listCall(options));
  }

  /** Removes an extended attribute, or gives `ENODATA`. */
  async removexattr(path: PathLike, name: XattrName): Promise<void> {
    await this.onXattrs(path, 'always', removeCall(name));
  }

  async lgetxattr<E extends Encoding | null = null>(
    path: PathLike,
    name: XattrName,
    options?: WithEncoding<E>,
  ): Promise<Decoded<E>> {
    return this.onXattrs(path, 'slash', getCall(name, options));
  }

  async lsetxattr(
    path: PathLike,
    name: XattrName,
    value: Data,
    options?: SetXattrOptions | BufferEncoding | null,
  ): Promise<void> {
    await this.onXattrs(path, 'slash', setCall(name, value, options));
  }

  async llistxattr<E extends Encoding = 'utf8'>(
    path: PathLike,
    options?: WithEncoding<E>,
  ): Promise<Decoded<E>[]> {
    return this.onXattrs(path, 'slash', listCall(options));
  }

  async lremovexattr(path: PathLike, name: XattrName): Promise<void> {
    await this.onXattrs(path, 'slash', removeCall(name));
  }

  /** The command line of the passive translator that Hurd starts for `path`, if it has one. A symlink is not followed. */
  async readTranslator<E extends Encoding = 'utf8'>(
    path: PathLike,
    options?: WithEncoding<E>,
  ): Promise<Decoded<E>[] | undefined> {
    return this.onXattrs(path, 'slash', translatorCall(options));
  }

  private onXattrs<T>(
    path: PathLike,
    follow: Follow,
    { syscall, method, on }: XattrCall<T>,
  ): Promise<T> {
    const at = pathOf(path);
    return this.gate[method]([follow === 'always' ? syscall : `l${syscall}`, at], (call) =>
      call.onNames(
        'read',
        'request',
        async () => {
          const node = await call.find(at, follow);
          return node.underLock(method === 'run' ? 'read' : 'write', () => on(node));
        },
        { changes: method === 'change' },
      ),
    );
  }

  // The whole file system.

  /** Every caller is root, so the blocks that are reserved for root are available. */
  statfs<Big extends boolean = false>(
    path?: PathLike,
    options?: StatOptions<Big>,
  ): Promise<StatFs<Big extends true ? bigint : number>>;
  async statfs(path?: PathLike, options?: StatOptions<boolean>): Promise<StatFs<bigint | number>> {
    const count = options?.bigint ? BigInt : Number;
    if (path !== undefined) {
      const at = pathOf(path);
      await this.gate.readNames(['statfs', at], (call) => call.find(at, 'always'));
    }
    const { allocator, layout } = this.gate.volume;
    return this.gate.run(['statfs'], async () => ({
      type: count(MAGIC),
      bsize: count(layout.blockSize),
      blocks: count(layout.superblock.blocksCount),
      bfree: count(allocator.freeBlocks),
      bavail: count(allocator.freeBlocks),
      files: count(layout.superblock.inodesCount),
      ffree: count(allocator.freeInodes),
    }));
  }

  /** Puts every change so far on the device, and flushes it. */
  sync(): Promise<void> {
    return this.gate.change(['sync'], ({ volume }) => volume.sync());
  }

  /**
   * Makes it read-only, synced and marked clean; or writable again. `EBUSY` if a file is open or mapped for
   * writing, or a removed one is in use. `EROFS` if it was mounted read-only, or a change has failed.
   */
  async setReadOnly(readOnly: boolean): Promise<void> {
    if (typeof readOnly !== 'boolean') refuse(BAD_TYPE, 'readOnly', 'true or false', readOnly);
    const { gate } = this;
    const { volume } = gate;
    if (!readOnly) return gate.run(['setReadOnly'], async () => volume.hyper.acceptChanges());
    await gate.alone(['setReadOnly'], () => this.stopChanges());
  }

  /**
   * Forgets all that it has read, as after e2fsck has repaired the image. For that moment it is read-only,
   * so it can fail as `setReadOnly` does. Handles and mappings stay valid.
   */
  remount(): Promise<void> {
    const { volume } = this.gate;
    const { hyper } = volume;
    return this.gate.alone(['remount'], async () => {
      const wasWritable = hyper.refusal === undefined;
      await this.stopChanges();
      await volume.reload();
      if (wasWritable) hyper.acceptChanges();
    });
  }

  private async stopChanges(): Promise<void> {
    const { gate } = this;
    if (gate.volume.hyper.refusal === undefined) gate.requireNoWriter();
    await gate.volume.setReadOnly();
  }

  /** Waits for the calls under way, closes every mapping and handle, syncs, and marks the image clean. */
  async unmount(): Promise<void> {
    if (this.unmounted === undefined) {
      this.unmounted = this.gate.volume.rt.latch('unmounted');
      try {
        await this.gate.close();
      } catch (error) {
        this.unmountFailure = error;
      }
      this.unlock?.();
      this.unmounted.open();
    }
    await this.unmounted.wait();
    if (this.unmountFailure !== undefined) throw this.unmountFailure;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.unmount();
  }
}
