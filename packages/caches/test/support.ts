import { FaultyDevice, MemoryDevice, OverlayDevice } from '@pagersim/sdhw';
import { IoError } from '@pagersim/sim';

export const filled = (length: number, value: number) => new Uint8Array(length).fill(value);

const NUMBERED = MemoryDevice.from(Uint8Array.from({ length: 64 * 512 }, (_, at) => at >> 9));

/** Sector N is full of the byte N. Transfers are logged as `read 4+2`, and those in `failing` fail. */
export function loggedDevice(rt, sectors = 64) {
  const medium = new OverlayDevice(NUMBERED);
  const stepped = new FaultyDevice(rt, medium);
  const [log, failing] = [[] as string[], new Set<string>()];
  const transfer = (kind) => async (sector, bytes) => {
    log.push(`${kind} ${sector}+${bytes.length / 512}`);
    if (failing.has(kind)) throw new IoError('EIO', `the ${kind} failed`);
    await stepped[kind](sector, bytes);
  };
  return {
    sectorSize: 512,
    sectorCount: sectors,
    read: transfer('read'),
    write: transfer('write'),
    async flush() {
      if (failing.has('flush')) throw new IoError('EIO', 'the flush failed');
      await stepped.flush();
    },
    failing,
    /** The transfers since the last call. */
    taken: () => log.splice(0),
    async stored(sector) {
      const bytes = new Uint8Array(512);
      await medium.read(sector, bytes);
      return bytes[0];
    },
  };
}

/** The `code` of the error that `call` ends in. */
export async function codeOf(call) {
  try {
    await call();
  } catch (error) {
    return error.code ?? error.name;
  }
  return 'no error';
}
