import type { Layout } from '@pagersim/ext2';
import { type BlockDevice, OverlayDevice } from '@pagersim/sdhw';
import { copyBytes, defineEvent, type EventType, type Runtime } from '@pagersim/sim';
import type { FsImage } from './image.js';
import type { FsSettings } from './options.js';
import { draw, evenly } from './themes.js';

/** Power is lost, in place of the write of that number. */
const PowerLost: EventType<{ write: number; lost: number }> = defineEvent('power-lost', {
  text: ({ write, lost }) =>
    `power is lost at write ${write}${lost > 0 ? `, and ${lost} unflushed writes with it` : ''}`,
  about: () => ['power'],
});

/** How a device loses power. */
export interface Outages {
  /** The chance at each write. */
  readonly cutRate: number;
  /** Whether writes since the last flush may be lost, each by itself. */
  readonly isVolatile: boolean;
  /** The chance that one of those survives, if any are lost. */
  readonly survivalRate: number;
  /** If given, a longer write is several of this size. */
  readonly pieceBytes?: number;
  /** Whether power can be lost in place of a flush too, so that the last write may survive those before it. */
  readonly cutsFlushes?: boolean;
}

/** What is left after a loss of power. */
export interface CrashState {
  readonly device: BlockDevice;
  /** Whether it has every write before the cut. */
  readonly isPrefix: boolean;
  /** The first byte and the length of each write that it has. */
  readonly writes: readonly (readonly [offset: number, length: number])[];
  readonly outages: Outages;
}

const CUT_RATE = 0.04;
const POWER = 'the power';

export function chooseOutages(rt: Runtime, { device }: FsSettings, image: FsImage): Outages {
  // A card has no cache of its own, but takes a block sector by sector, so one can be torn.
  const isVolatile = device !== 'sd';
  if (image.log === undefined) return { cutRate: CUT_RATE, isVolatile, survivalRate: 0.3 };
  const { blockSize } = image.layout;
  const pieceBytes = isVolatile ? blockSize : image.device.sectorSize;
  // A run must often last until the log has wrapped.
  const rateABlock = draw(rt, evenly([0.008, 0.025]), 'how soon power is lost');
  return {
    cutRate: (rateABlock * pieceBytes) / blockSize,
    isVolatile,
    survivalRate: draw(rt, evenly([0.3, 0.8]), 'how many unflushed writes survive'),
    pieceBytes,
    cutsFlushes: isVolatile,
  };
}

/** The blocks that the surviving writes fall in. */
export function blocksOf({ writes }: CrashState, layout: Layout): Set<number> {
  const blocks = new Set<number>();
  for (const [offset, length] of writes)
    for (let block = layout.boffsBlock(offset); layout.boffs(block) < offset + length; block++)
      blocks.add(block);
  return blocks;
}

/** A device whose power the strategy may cut at any write. What follows the cut never reaches the crash state. */
export class PoweredDevice extends OverlayDevice {
  isCut = false;
  private readonly log: { sector: number; bytes: Uint8Array }[] = [];
  private flushed = 0;

  constructor(
    private readonly rt: Runtime,
    private readonly start: BlockDevice,
    private readonly outages: Outages,
    private readonly onCut: (crashState: Promise<CrashState>) => Promise<void>,
  ) {
    super(start);
  }

  override async write(sector: number, from: Uint8Array): Promise<void> {
    this.rt.uses(POWER);
    const { cutRate, pieceBytes = from.length } = this.outages;
    for (let at = 0; at < from.length && !this.isCut; at += pieceBytes) {
      const bytes = from.subarray(at, at + pieceBytes);
      if (this.rt.chance(cutRate, 'a loss of power')) await this.cut();
      else this.log.push({ sector: sector + at / this.sectorSize, bytes: copyBytes(bytes) });
    }
    await super.write(sector, from);
  }

  override async flush(): Promise<void> {
    this.rt.uses(POWER);
    const { cutRate, cutsFlushes } = this.outages;
    const isAtStake = cutsFlushes && !this.isCut && this.flushed < this.log.length;
    if (isAtStake && this.rt.chance(2 * cutRate, 'a loss of power')) await this.cut();
    this.flushed = this.log.length;
  }

  async cut(): Promise<void> {
    if (this.isCut) return;
    this.isCut = true;
    await this.onCut(this.crashState());
  }

  private async crashState(): Promise<CrashState> {
    const { rt, log, outages } = this;
    const loses =
      outages.isVolatile &&
      this.flushed < log.length &&
      rt.chance(0.5, 'whether unflushed writes are lost');
    const kept = log.filter(
      (_, at) =>
        !loses || at < this.flushed || rt.chance(outages.survivalRate, 'a write that survives'),
    );
    rt.emit(PowerLost, { write: log.length + 1, lost: log.length - kept.length });
    const device = new OverlayDevice(this.start);
    for (const { sector, bytes } of kept) await device.write(sector, bytes);
    const writes = kept.map(
      ({ sector, bytes }) => [sector * this.sectorSize, bytes.length] as const,
    );
    return { device, isPrefix: kept.length === log.length, writes, outages };
  }
}
