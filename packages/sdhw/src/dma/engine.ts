import type { Bus, Peripheral } from '../board/bus.js';
import type { Environment } from '../board/environment.js';
import { Channel } from './channel.js';
import { CHANNEL, CSR, DMA4, SDMA } from './registers.js';

const SOFTRESET = 1 << 1;
const CHANNELS_END = CHANNEL.CCR + SDMA.CHANNELS * SDMA.CHANNEL_STRIDE;
const isLineRegister = (offset: number, first: number): boolean =>
  offset >= first && offset < first + 4 * SDMA.LINES;

/** The system DMA: 32 channels, 96 request lines, 4 interrupt lines. */
export class Sdma implements Peripheral {
  readonly base: number = SDMA.BASE;
  readonly size: number = 0x1000;
  /** Made on first use. */
  private readonly channels = new Map<number, Channel>();
  private readonly globals = new Uint32Array(CHANNEL.CCR / 4);
  private readonly asserted = new Set<number>();

  constructor(
    private readonly env: Environment,
    readonly bus: Bus,
  ) {}

  /** A device raises or drops its request. Each rise asks once, also of a channel that is enabled later. */
  setRequest(line: number, asserted: boolean): void {
    if (!asserted) return void this.asserted.delete(line);
    if (this.asserted.has(line)) return;
    this.asserted.add(line);
    const listener = this.listenerOn(line);
    if (listener === undefined) this.env.note(`DMA: no enabled channel takes request ${line}`);
    else listener.request();
  }

  read(offset: number): number {
    if (offset >= CHANNELS_END) return 0;
    if (offset >= CHANNEL.CCR) return this.channelAt(offset).read(inChannel(offset));
    return offset === DMA4.SYSSTATUS ? 1 : this.get(offset);
  }

  write(offset: number, value: number): void {
    if (offset >= CHANNELS_END) return;
    if (offset >= CHANNEL.CCR) return this.channelAt(offset).write(inChannel(offset), value);
    if (offset === DMA4.OCP_SYSCONFIG && value & SOFTRESET) {
      for (const channel of this.channels.values()) channel.disable();
      this.channels.clear();
      this.globals.fill(0);
    } else if (isLineRegister(offset, DMA4.IRQSTATUS_L0)) {
      this.globals[offset >> 2] = this.get(offset) & ~value;
      // A channel whose CSR was not cleared first interrupts again.
      for (const channel of this.channels.values())
        if (channel.read(CHANNEL.CSR) & ~CSR.SYNC) this.signal(channel);
    } else if (
      isLineRegister(offset, DMA4.IRQENABLE_L0) ||
      offset === DMA4.OCP_SYSCONFIG ||
      offset === DMA4.GCR
    ) {
      this.globals[offset >> 2] = value;
    }
    this.updateInterrupts();
  }

  /** @internal */
  channel(number: number): Channel {
    if (!this.channels.has(number)) this.channels.set(number, new Channel(this.env, this, number));
    return this.channels.get(number) as Channel;
  }

  /** @internal */
  signal({ number }: Channel): void {
    for (let line = 0; line < SDMA.LINES; line++) {
      const status = DMA4.IRQSTATUS_L0 + 4 * line;
      this.globals[status >> 2] =
        this.get(status) | (this.get(DMA4.IRQENABLE_L0 + 4 * line) & (1 << number));
    }
    this.updateInterrupts();
  }

  /** @internal */
  listen(channel: Channel, line: number): void {
    const other = this.listenerOn(line, channel);
    if (other !== undefined) {
      this.env.misuse(
        `DMA channels ${other.number} and ${channel.number} are both enabled on request ${line}; only linked ones may share it`,
      );
    } else if (this.asserted.has(line)) {
      channel.request();
    }
  }

  private listenerOn(line: number, besides?: Channel): Channel | undefined {
    for (const channel of this.channels.values())
      if (channel.job?.requestLine === line && channel !== besides) return channel;
    return undefined;
  }

  private updateInterrupts(): void {
    for (let line = 0; line < SDMA.LINES; line++) {
      const pending =
        this.get(DMA4.IRQSTATUS_L0 + 4 * line) & this.get(DMA4.IRQENABLE_L0 + 4 * line);
      this.bus.setInterrupt(SDMA.FIRST_IRQ + line, pending !== 0);
    }
  }

  private channelAt(offset: number): Channel {
    return this.channel(Math.floor((offset - CHANNEL.CCR) / SDMA.CHANNEL_STRIDE));
  }

  private get(offset: number): number {
    return this.globals[offset >> 2] as number;
  }
}

/** The same register's offset in channel 0. */
function inChannel(offset: number): number {
  return CHANNEL.CCR + ((offset - CHANNEL.CCR) % SDMA.CHANNEL_STRIDE);
}
