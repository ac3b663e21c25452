import { requireBytes, requireInteger } from '@pagersim/sim';
import { type BlockDevice, requireWithin, SECTOR_BYTES, sectorsOf } from '../block-device.js';
import { SectorMap } from './sector-map.js';

/** A device that reads as zeros at first, and needs memory only for what is written. */
export class MemoryDevice implements BlockDevice {
  private readonly sectors: SectorMap;

  constructor(
    readonly sectorCount: number,
    readonly sectorSize: number = SECTOR_BYTES,
  ) {
    requireInteger('the number of sectors', sectorCount, 0);
    this.sectors = new SectorMap(requireInteger('the sector size', sectorSize, 1));
  }

  /** How many sectors take up memory. */
  get storedSectors(): number {
    return this.sectors.size;
  }

  /** A device with a copy of `image`, padded with zeros to a whole sector. */
  static from(image: Uint8Array, sectorSize: number = SECTOR_BYTES): MemoryDevice {
    const device = new MemoryDevice(
      Math.ceil(requireBytes('an image', image).length / sectorSize),
      sectorSize,
    );
    const padded = new Uint8Array(device.sectorCount * sectorSize);
    padded.set(image);
    device.sectors.write(0, padded);
    return device;
  }

  async read(sector: number, into: Uint8Array): Promise<void> {
    if (!this.sectors.holdsAll(sector, sectorsOf(this, sector, into))) into.fill(0);
    this.sectors.readOver(sector, into);
  }

  async write(sector: number, from: Uint8Array): Promise<void> {
    sectorsOf(this, sector, from);
    this.sectors.write(sector, from);
  }

  async zero(sector: number, count: number): Promise<void> {
    requireWithin(this, sector, count);
    this.sectors.forget(sector, count);
  }

  async flush(): Promise<void> {
    // Nothing is buffered.
  }
}
