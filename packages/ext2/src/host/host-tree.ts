// Makes names on the host. Each is made anew, by a call that fails if anything is in its place, so
// no write can pass through a symlink: not one from the image, nor one that was there before.

import { isUtf8 } from 'node:buffer';
import { spawnSync } from 'node:child_process';
import * as host from 'node:fs';
import { join } from 'node:path';
import { isIoError } from '@pagersim/sim';
import type { ByteString } from '../format/entries.js';
import { type Inode, PERMISSION_BITS } from '../format/inode.js';
import { HostError, hostPath } from './copying.js';

const IS_ROOT = process.geteuid?.() === 0;

/** A string, since Node takes a negative number for now. It keeps microseconds, and rounds down. */
function secondsOf(nanoseconds: bigint): string {
  const microseconds = nanoseconds / 1000n;
  const [whole, fraction] = [Number(microseconds / 1_000_000n), Number(microseconds % 1_000_000n)];
  const seconds = whole + (fraction + Math.sign(fraction) / 2) / 1e6;
  // Far from 1970 a double is too coarse, and must not round into the next second.
  return String(Math.trunc(seconds) === whole ? seconds : whole + Math.sign(fraction) * 0.99999);
}

function hasCode(error: unknown, ...codes: string[]): boolean {
  return isIoError(error) && codes.includes(error.code);
}

/** Owners are kept only by root. They come first, since a new owner clears the set-user-ID bit. */
function setOwner(chown: () => void): void {
  try {
    if (IS_ROOT) chown();
  } catch (error) {
    if (!hasCode(error, 'EPERM', 'EINVAL')) throw error;
  }
}

/** A directory of the host that is being filled. */
export class HostTree {
  private readonly image: host.Stats | undefined;

  constructor(
    readonly root: ByteString,
    image: string | undefined,
  ) {
    this.image = image === undefined ? undefined : host.statSync(image);
  }

  /** Says whether the root had to be made. It is the caller's choice, so it may be a symlink. */
  makeRoot(): boolean {
    return host.mkdirSync(hostPath(this.root), { recursive: true }) !== undefined;
  }

  /** A directory that is there already is kept. It stays open to us until `setAttributes`. */
  makeDirectory(path: ByteString): void {
    this.replace(path, (at) => {
      const old = host.lstatSync(at, { throwIfNoEntry: false });
      if (!old?.isDirectory()) host.mkdirSync(at, 0o700);
      else if ((old.mode & 0o700) !== 0o700) host.chmodSync(at, old.mode | 0o700);
    });
  }

  /** Gives its descriptor. */
  makeFile(path: ByteString): number {
    return this.replace(path, (at) => host.openSync(at, 'wx', 0o600));
  }

  makeLink(path: ByteString, existing: ByteString): void {
    this.replace(path, (at) => host.linkSync(hostPath(existing), at));
  }

  makeSymlink(path: ByteString, target: Buffer): void {
    this.replace(path, (at) => host.symlinkSync(target, at));
  }

  /** Node has no call for this, and a command takes no name that is not UTF-8. False if it cannot be done. */
  makeFifo(path: ByteString): boolean {
    if (!isUtf8(hostPath(this.root))) return false;
    const folder = host.mkdtempSync(join(hostPath(this.root).toString(), '.fifo-'));
    try {
      if (spawnSync('mkfifo', ['fifo'], { cwd: folder }).status !== 0) return false;
      this.replace(path, (at) => host.linkSync(join(folder, 'fifo'), at));
      return true;
    } finally {
      host.rmSync(folder, { recursive: true });
    }
  }

  setAttributes(path: ByteString, inode: Inode, isSymlink = false): void {
    const at = hostPath(path);
    setOwner(() => host.lchownSync(at, inode.uid, inode.gid));
    if (!isSymlink) host.chmodSync(at, inode.mode & PERMISSION_BITS);
    host.lutimesSync(at, secondsOf(inode.atime), secondsOf(inode.mtime));
  }

  /** By descriptor, which spares the host three look-ups of the path. */
  setFileAttributes(file: number, inode: Inode): void {
    setOwner(() => host.fchownSync(file, inode.uid, inode.gid));
    host.fchmodSync(file, inode.mode & PERMISSION_BITS);
    host.futimesSync(file, secondsOf(inode.atime), secondsOf(inode.mtime));
  }

  private replace<T>(path: ByteString, make: (at: Buffer) => T): T {
    const at = hostPath(path);
    try {
      return make(at);
    } catch (error) {
      if (!hasCode(error, 'EEXIST')) throw error;
    }
    const { dev, ino } = host.lstatSync(at);
    if (dev === this.image?.dev && ino === this.image.ino)
      throw new HostError('EBUSY', 'it would replace the image itself');
    host.unlinkSync(at);
    return make(at);
  }
}
