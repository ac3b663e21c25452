import { type BlockDevice, OverlayDevice } from '@pagersim/sdhw';
import { examine } from './replay.js';

/** An image with its journal replayed in memory. Nothing reaches the image itself. */
export class ReplayedView implements BlockDevice {
  readonly sectorSize: number;
  readonly sectorCount: number;

  constructor(
    private readonly image: BlockDevice,
    private replayed: BlockDevice,
  ) {
    this.sectorSize = image.sectorSize;
    this.sectorCount = image.sectorCount;
  }

  /** After another program has changed the image, the old replay would hide that. */
  async refresh(): Promise<void> {
    const { recovery } = await examine(this.image, () => true);
    this.replayed = recovery?.overlay ?? new OverlayDevice(this.image);
  }

  read(sector: number, into: Uint8Array): Promise<void> {
    return this.replayed.read(sector, into);
  }

  write(sector: number, from: Uint8Array): Promise<void> {
    return this.replayed.write(sector, from);
  }

  flush(): Promise<void> {
    return this.replayed.flush();
  }
}
