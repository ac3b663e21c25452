import { type BlockDevice, requireDevice, sectorsOf } from '../block-device.js';
import { SectorMap } from './sector-map.js';

/** Copy on write: writes stay in memory, and `base` is only read. Making one costs nothing. */
export class OverlayDevice implements BlockDevice {
  readonly sectorSize: number;
  readonly sectorCount: number;
  private readonly written: SectorMap;

  constructor(private readonly base: BlockDevice) {
    this.sectorSize = requireDevice(base).sectorSize;
    this.sectorCount = base.sectorCount;
    this.written = new SectorMap(base.sectorSize);
  }

  /** How many sectors have been written. */
  get writtenSectors(): number {
    return this.written.size;
  }

  async read(sector: number, into: Uint8Array): Promise<void> {
    if (!this.written.holdsAll(sector, sectorsOf(this, sector, into)))
      await this.base.read(sector, into);
    this.written.readOver(sector, into);
  }

  async write(sector: number, from: Uint8Array): Promise<void> {
    sectorsOf(this, sector, from);
    this.written.write(sector, from);
  }

  async flush(): Promise<void> {
    // An overlay is meant to be lost.
  }
}
