// The driver of the MMCHS controller: one command or one transfer at a time, with no retry. It knows
// the board only as registers, interrupts and RAM. Every wait has a limit. After a throw, call `recover`.

import type { Cpu } from '../board/cpu.js';
import type { BusWidth } from '../card/crc.js';
import { namesOf } from '../card/status.js';
import {
  BLK,
  CAPA,
  CMD,
  CON,
  HCTL,
  MMC_CLOCK_HZ,
  MMCHS,
  type MmcUnit,
  PSTATE,
  STAT,
  STAT_ERRORS,
  SYSCONFIG,
  SYSCTL,
  SYSSTATUS,
} from '../mmchs/registers.js';
import { DmaChannel } from './dma-channel.js';
import { SdError } from './errors.js';

/** How the controller is to treat each kind of response. */
const REPLIES = {
  none: 0,
  R1: CMD.RSP_48 | CMD.CCCE | CMD.CICE,
  R1b: CMD.RSP_48_BUSY | CMD.CCCE | CMD.CICE,
  R2: CMD.RSP_136 | CMD.CCCE,
  R3: CMD.RSP_48,
} as const;

/** A command for the card. R6 and R7 are sent as `R1`. */
export interface Request {
  readonly index: number;
  readonly argument: number;
  readonly reply: keyof typeof REPLIES;
  /** Sees a short response before any data moves, and may throw. */
  readonly check?: (response: number) => void;
}

/** The data of a command. With more than one block, the controller sends CMD12 at the end. */
export interface Payload {
  readonly bytes: Uint8Array;
  readonly blockLength: number;
  readonly isRead: boolean;
  readonly usesDma: boolean;
}

const EVENTS =
  Object.values(STAT).reduce((all, bit) => all | bit, 0) & ~(STAT.CIRQ | STAT.OBI | STAT.BGE);
const CRC_ERRORS = STAT.CCRC | STAT.CEB | STAT.CIE | STAT.DCRC | STAT.DEB;
const CONTROLLER_LIMIT_NS = 20e6;
/** A card may take 100 ms to read and 250 ms to write. The data time-out allows twice that. */
const DATA_TIMEOUT_NS = 500e6;
/** For each block: more than the data time-out once it has been rounded up, and a block at 400 kHz. */
const BLOCK_LIMIT_NS = 3 * DATA_TIMEOUT_NS;
const ERASE_LIMIT_NS = 60e9;
const ERASE = 38;
const STOP_TRANSMISSION = 12;
const DMA_CHANNEL = 2;

/** The lower half of `SdDriver`. */
export class MmchsHost {
  protected readonly dma: DmaChannel;
  /** What the interrupt handler has found in STAT. */
  protected interruptStatus = 0;
  private bounceBuffer: number | undefined = undefined;

  constructor(
    protected readonly cpu: Cpu,
    private readonly unit: MmcUnit,
    private readonly maxTransferBytes: number,
  ) {
    this.dma = new DmaChannel(cpu, unit, DMA_CHANNEL);
  }

  /** Resets the controller, and powers the bus at 3 V. */
  async initialize(): Promise<void> {
    this.dma.initialize();
    this.write(MMCHS.SYSCONFIG, SYSCONFIG.SOFTRESET);
    await this.awaitBits(MMCHS.SYSSTATUS, SYSSTATUS.RESETDONE, true, 'the reset');
    this.write(MMCHS.CAPA, this.read(MMCHS.CAPA) | CAPA.VS30 | CAPA.VS18);
    this.write(MMCHS.HCTL, HCTL.SDVS_30 | HCTL.SDBP);
    this.write(MMCHS.IE, EVENTS);
    this.cpu.onInterrupt(this.unit.irq, () => {
      this.interruptStatus |= this.read(MMCHS.STAT);
      this.write(MMCHS.ISE, 0);
    });
  }

  /** The fastest clock that is at most `hz`, with a data time-out to suit. */
  async setClock(hz: number): Promise<void> {
    const divider = Math.min(1023, Math.ceil(MMC_CLOCK_HZ / hz));
    const timeoutClocks = (DATA_TIMEOUT_NS / 1e9) * (MMC_CLOCK_HZ / divider);
    const timeout = Math.min(14, Math.max(0, Math.ceil(Math.log2(timeoutClocks)) - 13));
    const control = (timeout << SYSCTL.DTO_SHIFT) | (divider << SYSCTL.CLKD_SHIFT) | SYSCTL.ICE;
    this.write(MMCHS.SYSCTL, this.read(MMCHS.SYSCTL) & ~SYSCTL.CEN);
    this.write(MMCHS.SYSCTL, control);
    await this.awaitBits(MMCHS.SYSCTL, SYSCTL.ICS, true, 'the clock');
    this.write(MMCHS.SYSCTL, control | SYSCTL.CEN);
  }

  setWidth(width: BusWidth): void {
    this.write(MMCHS.HCTL, (this.read(MMCHS.HCTL) & ~HCTL.DTW) | (width === 4 ? HCTL.DTW : 0));
  }

  /** The clocks that a card needs after power-on. */
  async wakeCard(): Promise<void> {
    this.write(MMCHS.CON, this.read(MMCHS.CON) | CON.INIT);
    try {
      await this.command({ index: 0, argument: 0, reply: 'none' });
    } finally {
      this.write(MMCHS.CON, this.read(MMCHS.CON) & ~CON.INIT);
    }
  }

  /** Sends a command without data, and waits out its busy signal. Gives the short response. */
  async command(request: Request): Promise<number> {
    const isErase = request.index === ERASE;
    // An erase can outlast the longest data time-out.
    if (isErase) this.maskDataTimeout(true);
    try {
      const response = await this.send(
        request,
        request.index === STOP_TRANSMISSION ? CMD.ABORT : 0,
      );
      if (request.reply === 'R1b') {
        await this.sleepUntil(
          () => this.interruptStatus !== 0,
          isErase ? ERASE_LIMIT_NS : BLOCK_LIMIT_NS,
        );
        this.check(this.interruptStatus, `CMD${request.index}`);
      }
      return response;
    } finally {
      if (isErase) this.maskDataTimeout(false);
    }
  }

  /** The CID or CSD that the last command fetched. */
  longResponse(): Uint8Array {
    const view = new DataView(new ArrayBuffer(16));
    for (let word = 0; word < 4; word++)
      view.setUint32(4 * word, this.read(MMCHS.RSP76 - 4 * word));
    return new Uint8Array(view.buffer);
  }

  /** Sends a command with data. Gives the card's reply to the automatic CMD12, or 0 without one. */
  async transfer(request: Request, payload: Payload): Promise<number> {
    const { bytes, blockLength, isRead, usesDma } = payload;
    const blocks = bytes.length / blockLength;
    const flags =
      CMD.DP | (isRead ? CMD.DDIR_READ : 0) | (blocks > 1 ? CMD.MSBS | CMD.BCE | CMD.ACEN : 0);
    this.write(MMCHS.BLK, (blocks << BLK.NBLK_SHIFT) | blockLength);
    if (usesDma) {
      this.bounceBuffer ??= this.cpu.allocate(this.maxTransferBytes);
      if (!isRead) this.cpu.ram.write(this.bounceBuffer, bytes);
      this.dma.start(isRead, this.bounceBuffer, blockLength, blocks);
      await this.send(request, flags | CMD.DE);
      await this.awaitDmaTransfer((blocks + 1) * BLOCK_LIMIT_NS);
      if (isRead) this.cpu.ram.read(this.bounceBuffer, bytes);
    } else {
      await this.send(request, flags);
      for (let at = 0; at < bytes.length; at += blockLength)
        await this.copyBlock(bytes.subarray(at, at + blockLength), isRead);
      await this.awaitStatus(STAT.TC, 'the end of the transfer', 3 * BLOCK_LIMIT_NS);
    }
    return blocks > 1 ? this.read(MMCHS.RSP76) : 0;
  }

  /** Makes the controller usable after an error. The DMA goes first, or it would read an empty buffer. */
  async recover(): Promise<void> {
    this.stopDma();
    await this.resetLines();
  }

  protected stopDma(): void {
    this.dma.stop();
  }

  protected async resetLines(): Promise<void> {
    this.write(MMCHS.SYSCTL, this.read(MMCHS.SYSCTL) | SYSCTL.SRC | SYSCTL.SRD);
    await this.awaitBits(MMCHS.SYSCTL, SYSCTL.SRC | SYSCTL.SRD, false, 'the line reset');
  }

  protected maskDataTimeout(masked: boolean): void {
    this.write(MMCHS.IE, masked ? EVENTS & ~STAT.DTO : EVENTS);
  }

  protected awaitFreeLines(): Promise<void> {
    return this.awaitBits(
      MMCHS.PSTATE,
      PSTATE.CMDI | PSTATE.DATI,
      false,
      'free command and data lines',
    );
  }

  /** Either may come last: the DMA's interrupt, or the controller's. Only the controller knows of bad data. */
  protected async awaitDmaTransfer(limitNs: number): Promise<void> {
    const { dma } = this;
    const hasFailed = (): boolean => dma.hasFailed || (this.interruptStatus & STAT.ERRI) !== 0;
    await this.sleepUntil(
      () => hasFailed() || (dma.isDone && (this.interruptStatus & STAT.TC) !== 0),
      limitNs,
    );
    if (dma.hasFailed) throw new SdError('EIO', 'the DMA transfer failed');
    this.check(this.interruptStatus, 'the transfer');
  }

  /** Blocks, with the controller's interrupt on for transfer-complete and the errors. */
  protected async sleepUntil(isDone: () => boolean, limitNs: number): Promise<void> {
    this.interruptStatus = 0;
    this.write(MMCHS.ISE, STAT.TC | STAT_ERRORS);
    if (await this.cpu.block(isDone, limitNs)) return;
    this.write(MMCHS.ISE, 0);
    throw new SdError('ETIMEDOUT', 'no interrupt came');
  }

  /** Throws if `status` has an error bit. */
  protected check(status: number, what: string): void {
    if (!(status & STAT.ERRI)) return;
    const other = status & CRC_ERRORS ? 'EILSEQ' : 'EIO';
    throw new SdError(
      status & (STAT.CTO | STAT.DTO) ? 'ETIMEDOUT' : other,
      `${what} ended in ${namesOf(STAT, status & STAT_ERRORS)}`,
    );
  }

  /** Polls until any of `bits` is set, or until all are clear. */
  protected async awaitBits(
    offset: number,
    bits: number,
    set: boolean,
    what: string,
  ): Promise<void> {
    const value = await this.cpu.poll(
      this.unit.base + offset,
      (it) => ((it & bits) !== 0) === set,
      CONTROLLER_LIMIT_NS,
    );
    if (value === undefined) throw new SdError('ETIMEDOUT', `waited in vain for ${what}`);
  }

  protected read(offset: number): number {
    return this.cpu.read32(this.unit.base + offset);
  }

  protected write(offset: number, value: number): void {
    this.cpu.write32(this.unit.base + offset, value);
  }

  private async send({ index, argument, reply, check }: Request, flags: number): Promise<number> {
    await this.awaitFreeLines();
    this.write(MMCHS.STAT, ~0);
    this.write(MMCHS.ARG, argument);
    this.write(MMCHS.CMD, (index << CMD.INDEX_SHIFT) | REPLIES[reply] | flags);
    await this.awaitStatus(STAT.CC, `CMD${index}`, CONTROLLER_LIMIT_NS);
    const response = this.read(MMCHS.RSP10);
    check?.(response);
    return response;
  }

  private async awaitStatus(bit: number, what: string, limitNs: number): Promise<void> {
    const status = await this.cpu.poll(
      this.unit.base + MMCHS.STAT,
      (it) => (it & (bit | STAT.ERRI)) !== 0,
      limitNs,
    );
    if (status === undefined) throw new SdError('ETIMEDOUT', `waited in vain for ${what}`);
    this.check(status, what);
  }

  private async copyBlock(block: Uint8Array, isRead: boolean): Promise<void> {
    const ready = isRead ? STAT.BRR : STAT.BWR;
    const view = new DataView(block.buffer, block.byteOffset, block.length);
    await this.awaitStatus(ready, 'a block', BLOCK_LIMIT_NS);
    // Cleared first: the next block's bit can come with this one's last word.
    this.write(MMCHS.STAT, ready);
    for (let at = 0; at < block.length; at += 4) {
      if (isRead) view.setUint32(at, this.read(MMCHS.DATA), true);
      else this.write(MMCHS.DATA, view.getUint32(at, true));
    }
  }
}
