// The back end, after Linux's cachefiles: a directory a volume, one in it for each object, and in that
// a file for its coherency data and one for each granule. A granule without a file is a hole.
// Each file ends in a checksum, so one that is half written counts as absent.

import { crc32 } from 'node:zlib';
import { isIoError, requireInteger } from '@pagersim/sim';

/** What the back end needs of a file system. `FileSystem` of `pagersim/ext2` has it, and node:fs/promises. */
export interface Files {
  mkdir(path: string, options: { recursive: true }): Promise<unknown>;
  readdir(path: string): Promise<string[]>;
  readFile(path: string): Promise<Uint8Array>;
  writeFile(path: string, data: Uint8Array): Promise<void>;
  rm(path: string, options: { recursive: true; force: true }): Promise<void>;
}

const COHERENCY = 'coherency';
const CHECKSUM_BYTES = 8;
const ALL = { recursive: true, force: true } as const;

/** A volume or an object in the back end. */
export class Folder {
  constructor(
    protected readonly files: Files,
    readonly path: string,
    readonly granuleBytes: number,
  ) {}

  child(name: string): Folder {
    return new Folder(this.files, `${this.path}/${name}`, this.granuleBytes);
  }

  /** Keeps what is stored if it was sealed with `coherency`, and says so. Otherwise it begins empty. */
  async open(coherency: Uint8Array): Promise<boolean> {
    const stored = await this.read(COHERENCY);
    if (stored !== undefined && Buffer.compare(stored, coherency) === 0) return true;
    await this.reset(coherency);
    return false;
  }

  async reset(coherency: Uint8Array): Promise<void> {
    await this.remove();
    await this.files.mkdir(this.path, { recursive: true });
    await this.seal(coherency);
  }

  seal(coherency: Uint8Array): Promise<void> {
    return this.write(COHERENCY, coherency);
  }

  /** Until it is sealed again, it is taken to be half changed, and no `open` keeps it. */
  unseal(): Promise<void> {
    return this.files.rm(`${this.path}/${COHERENCY}`, ALL);
  }

  /** The seal goes first, so that what a failure leaves is not trusted. */
  async remove(): Promise<void> {
    await this.unseal();
    await this.files.rm(this.path, ALL);
  }

  async read(name: string | number): Promise<Uint8Array | undefined> {
    try {
      const file = await this.files.readFile(`${this.path}/${name}`);
      const bytes = file.subarray(0, -CHECKSUM_BYTES);
      return checksumOf(bytes).equals(file.subarray(-CHECKSUM_BYTES)) ? bytes : undefined;
    } catch (error) {
      if (isIoError(error) && error.code === 'ENOENT') return undefined;
      throw error;
    }
  }

  write(name: string | number, bytes: Uint8Array): Promise<void> {
    return this.files.writeFile(`${this.path}/${name}`, Buffer.concat([bytes, checksumOf(bytes)]));
  }

  async truncate(size: number): Promise<void> {
    const [last, kept] = [Math.floor(size / this.granuleBytes), size % this.granuleBytes];
    for (const granule of (await this.files.readdir(this.path))
      .map(Number)
      .filter((it) => it >= last)) {
      const bytes = granule === last && kept > 0 ? await this.read(granule) : undefined;
      if (bytes === undefined) await this.files.rm(`${this.path}/${granule}`, ALL);
      else await this.write(granule, bytes.subarray(0, kept));
    }
  }
}

/** In hex, so that a file of zeros does not pass. */
const checksumOf = (bytes: Uint8Array): Buffer =>
  Buffer.from(crc32(bytes).toString(16).padStart(CHECKSUM_BYTES, '0'));

/** A cache that stores under `root` of `files`. Its I/O begins at multiples of `granuleBytes`. */
export function cacheFiles(files: Files, root: string, granuleBytes = 4096): Folder {
  return new Folder(files, root, requireInteger('granuleBytes', granuleBytes, 1));
}
