import { InputError, IoError } from '@pagersim/sim';

/** The sector size of disks and SD cards. */
export const SECTOR_BYTES = 512;

/**
 * Storage addressed by sector. A transfer is any whole number of sectors. The device neither keeps
 * nor changes a buffer once the call has ended. A failure is an `IoError`.
 */
export interface BlockDevice {
  readonly sectorSize: number;
  readonly sectorCount: number;
  read(sector: number, into: Uint8Array): Promise<void>;
  write(sector: number, from: Uint8Array): Promise<void>;
  /** Ends once every finished write would survive a loss of power. */
  flush(): Promise<void>;
}

/** The number of sectors in a transfer, after checking that it fits the device. */
export function sectorsOf(device: BlockDevice, sector: number, bytes: Uint8Array): number {
  const count = bytes.length / device.sectorSize;
  if (!Number.isInteger(count)) {
    throw new InputError(`${bytes.length} bytes are not whole sectors of ${device.sectorSize}`);
  }
  if (!Number.isInteger(sector) || sector < 0 || sector + count > device.sectorCount) {
    const range = `${count} sectors from sector ${sector}`;
    throw new IoError('EINVAL', `${range} do not fit a device of ${device.sectorCount}`);
  }
  return count;
}

/** Reads `length` bytes from any `offset`. */
export async function readBytes(
  device: BlockDevice,
  offset: number,
  length: number,
): Promise<Uint8Array> {
  const { sectorSize } = device;
  const skip = offset % sectorSize;
  const bytes = new Uint8Array(Math.ceil((skip + length) / sectorSize) * sectorSize);
  await device.read((offset - skip) / sectorSize, bytes);
  return bytes.subarray(skip, skip + length);
}
