import { type FileHandle, type FileSystem, FsError, type Stats } from '@pagersim/ext2';
import { byteOf, LINK_TARGET, type Step } from './model.js';
import { describeRuns, type Runs, runsIn } from './runs.js';
import { describeStatus, statusOf } from './status.js';

/** From this `length` on, a symlink's target is too long for its inode. */
const LONG_TARGET_BYTES = 60;

function describeStats({ kind, size, nlink, mode, uid, gid, mtimeMs }: Stats): string {
  const status = describeStatus(statusOf(mode, uid, gid, Math.floor(mtimeMs / 1000)));
  return `${kind === 'file' ? `file of ${size}` : kind}, ${nlink} links, ${status}`;
}

/** One thread's way to the real file system. It gives results in the model's words. */
export class FsClient {
  /** What the last read gave. */
  lastRead: Runs = [];

  constructor(
    private readonly fs: FileSystem,
    /** Put before every path. */
    private readonly prefix: string,
    private readonly handle: FileHandle,
  ) {}

  static async open(fs: FileSystem, prefix: string): Promise<FsClient> {
    return new FsClient(fs, prefix, await fs.open(`${prefix}a`, 'r+'));
  }

  close(): Promise<void> {
    return this.handle.close();
  }

  /** If the disk is full, it notes in `step` how much was stored. Only a refusal is a result; other errors go on up. */
  async perform(step: Step): Promise<string> {
    try {
      return (await this.call(step)) ?? 'done';
    } catch (error) {
      if (!(error instanceof FsError) || error.code === 'EIO' || error.code === 'EROFS')
        throw error;
      if (error.code === 'ENOSPC') step.stored = 0;
      return error.code;
    }
  }

  private describeRead(bytes: Uint8Array): string {
    this.lastRead = runsIn(bytes);
    return describeRuns(this.lastRead);
  }

  // biome-ignore lint/suspicious/noConfusingVoidType: most calls have no result
  private async call(step: Step): Promise<string | undefined | void> {
    const { fs, handle, prefix } = this;
    const { action, position = 0, length = 0, name = '' } = step;
    const { mode = 0, uid = -1, gid = -1, time = 0 } = step;
    const [path, to] = [prefix + step.path, prefix + step.to];
    const data = (): Buffer => Buffer.alloc(length, byteOf(step.id));
    switch (action) {
      case 'write': {
        const { bytesWritten } = await handle.write(data(), { position });
        if (bytesWritten < length) step.stored = bytesWritten;
        return `wrote ${bytesWritten}`;
      }
      case 'writeFile':
      case 'appendFile':
        await fs[action](path, data());
        return `wrote ${length}`;
      case 'read': {
        const { buffer, bytesRead } = await handle.read(Buffer.alloc(length), { position });
        return this.describeRead(buffer.subarray(0, bytesRead));
      }
      case 'readFile':
        return this.describeRead(await fs.readFile(path));
      case 'ftruncate':
        return handle.truncate(position);
      case 'truncate':
        return fs.truncate(path, position);
      case 'fsync':
        return handle.sync();
      case 'syncFile': {
        const file = await fs.open(path);
        try {
          return await file.sync();
        } finally {
          await file.close();
        }
      }
      case 'sync':
        return fs.sync();
      case 'link':
      case 'rename':
        return fs[action](path, to);
      case 'symlink':
        return fs.symlink(
          '/'.repeat(length < LONG_TARGET_BYTES ? 0 : LONG_TARGET_BYTES) + prefix + LINK_TARGET,
          path,
        );
      case 'readlink':
        return (await fs.readlink(path)).replace(/^\/+/, '/').replace(prefix, '');
      case 'readdir':
        return `(${await fs.readdir(path)})`;
      case 'lstat':
        return describeStats(await fs.lstat(path));
      case 'fstat':
        return describeStats(await handle.stat());
      case 'chmod':
        return fs.chmod(path, mode);
      case 'fchmod':
        return handle.chmod(mode);
      case 'chown':
        return fs.chown(path, uid, gid);
      case 'fchown':
        return handle.chown(uid, gid);
      case 'utimes':
        return fs.utimes(path, time, time);
      case 'futimes':
        return handle.utimes(time, time);
      case 'setxattr':
        return fs.setxattr(path, name, data());
      case 'getxattr':
        return describeRuns(runsIn(await fs.getxattr(path, name)));
      case 'removexattr':
        return fs.removexattr(path, name);
      default:
        return fs[action](path);
    }
  }
}
