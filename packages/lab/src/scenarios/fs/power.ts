import { type BlockDevice, OverlayDevice } from '@pagersim/sdhw';
import { copyBytes, defineEvent, type EventType, type Runtime } from '@pagersim/sim';

/** Power is lost, in place of the write of that number. */
const PowerLost: EventType<{ write: number; lost: number }> = defineEvent('power-lost', {
  text: ({ write, lost }) =>
    `power is lost at write ${write}${lost > 0 ? `, and ${lost} unflushed writes with it` : ''}`,
  about: () => ['power'],
});

/** What is left after a loss of power. */
export interface CrashState {
  readonly device: BlockDevice;
  /** Whether it has every write before the cut. */
  readonly isPrefix: boolean;
  /** The first byte and the length of each write that it has. */
  readonly writes: readonly (readonly [offset: number, length: number])[];
}

const CUT_RATE = 0.04;
const POWER = 'the power';

/** A device whose power the strategy may cut at any write. What follows the cut never reaches the crash state. */
export class PoweredDevice extends OverlayDevice {
  isCut = false;
  private readonly log: { sector: number; bytes: Uint8Array }[] = [];
  private flushed = 0;

  constructor(
    private readonly rt: Runtime,
    private readonly start: BlockDevice,
    /** Whether writes since the last flush may be lost, each by itself. */
    private readonly isVolatile: boolean,
    private readonly onCut: (crashState: Promise<CrashState>) => Promise<void>,
  ) {
    super(start);
  }

  override async write(sector: number, from: Uint8Array): Promise<void> {
    this.rt.uses(POWER);
    if (!this.isCut && this.rt.chance(CUT_RATE, 'a loss of power')) await this.cut();
    if (!this.isCut) this.log.push({ sector, bytes: copyBytes(from) });
    await super.write(sector, from);
  }

  override async flush(): Promise<void> {
    this.rt.uses(POWER);
    this.flushed = this.log.length;
  }

  async cut(): Promise<void> {
    if (this.isCut) return;
    this.isCut = true;
    await this.onCut(this.crashState());
  }

  private async crashState(): Promise<CrashState> {
    const { rt, log } = this;
    const loses =
      this.isVolatile &&
      this.flushed < log.length &&
      rt.chance(0.5, 'whether unflushed writes are lost');
    const kept = log.filter(
      (_, at) => !loses || at < this.flushed || rt.chance(0.3, 'a write that survives'),
    );
    rt.emit(PowerLost, { write: log.length + 1, lost: log.length - kept.length });
    const device = new OverlayDevice(this.start);
    for (const { sector, bytes } of kept) await device.write(sector, bytes);
    const writes = kept.map(
      ({ sector, bytes }) => [sector * this.sectorSize, bytes.length] as const,
    );
    return { device, isPrefix: kept.length === log.length, writes };
  }
}
