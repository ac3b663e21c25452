import { Readable, Writable } from 'node:stream';
import { requireInteger } from '@pagersim/sim';
import type { Mode } from './arguments.js';
import type { FileHandle } from './file-handle.js';

interface StreamOptions {
  /** Of `open`, if the stream opens the file. */
  readonly flags?: string | number | undefined;
  readonly mode?: Mode | undefined;
  readonly encoding?: BufferEncoding | undefined;
  readonly start?: number | undefined;
  readonly highWaterMark?: number | undefined;
  /** Whether the handle is closed with the stream. Default: true. */
  readonly autoClose?: boolean | undefined;
}

/** Options of `createReadStream`. */
export interface ReadStreamOptions extends StreamOptions {
  /** The last byte to read. */
  readonly end?: number | undefined;
}

/** Options of `createWriteStream`. */
export interface WriteStreamOptions extends StreamOptions {
  /** Sync the file before the stream finishes. */
  readonly flush?: boolean | undefined;
}

type Callback = (error?: Error | null) => void;

const CHUNK_BYTES = 64 * 1024;

function settle(work: Promise<unknown>, callback: Callback): void {
  work.then(() => callback(), callback);
}

/** The part of a stream that opens and closes its file. */
class Source {
  handle!: FileHandle;
  position: number | undefined;

  constructor(
    private readonly open: () => Promise<FileHandle>,
    private readonly options: StreamOptions,
  ) {
    this.position =
      options.start === undefined ? undefined : requireInteger('start', options.start, 0);
  }

  readonly construct = (callback: Callback): void => {
    settle(
      this.open().then((handle) => {
        this.handle = handle;
      }),
      callback,
    );
  };

  readonly destroy = (error: Error | null, callback: Callback): void => {
    if (this.handle === undefined || this.options.autoClose === false) callback(error);
    else settle(this.handle.close(), (failure) => callback(error ?? failure));
  };

  advance(count: number): void {
    if (this.position !== undefined) this.position += count;
  }
}

/** @internal */
export function readStream(open: () => Promise<FileHandle>, options: ReadStreamOptions): Readable {
  const { start = 0, end = Infinity, encoding, highWaterMark = CHUNK_BYTES } = options;
  const source = new Source(open, options);
  let left = (end === Infinity ? end : requireInteger('end', end, start)) - start + 1;
  return new Readable({
    encoding,
    highWaterMark,
    construct: source.construct,
    destroy: source.destroy,
    read(size: number): void {
      const buffer = Buffer.allocUnsafeSlow(Math.min(size, left));
      source.handle.read({ buffer, position: source.position }).then(
        ({ bytesRead }) => {
          source.advance(bytesRead);
          left -= bytesRead;
          this.push(bytesRead === 0 ? null : buffer.subarray(0, bytesRead));
        },
        (error) => this.destroy(error),
      );
    },
  });
}

/** @internal */
export function writeStream(
  open: () => Promise<FileHandle>,
  options: WriteStreamOptions,
): Writable {
  const source = new Source(open, options);
  const writeAll = async (chunk: Buffer): Promise<void> => {
    for (let offset = 0; offset < chunk.length; ) {
      const { bytesWritten } = await source.handle.write(chunk, {
        offset,
        position: source.position,
      });
      source.advance(bytesWritten);
      offset += bytesWritten;
    }
  };
  return new Writable({
    defaultEncoding: options.encoding,
    highWaterMark: options.highWaterMark ?? CHUNK_BYTES,
    construct: source.construct,
    destroy: source.destroy,
    write: (chunk: Buffer, _encoding, callback) => settle(writeAll(chunk), callback),
    final: (callback) => (options.flush ? settle(source.handle.sync(), callback) : callback()),
  });
}
