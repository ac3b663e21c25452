import type { Cpu } from '../board/cpu.js';
import {
  ADDRESS_MODE,
  CCR,
  CHANNEL,
  CSDP,
  CSR,
  DMA4,
  requestBits,
  SDMA,
} from '../dma/registers.js';
import { MMCHS, type MmcUnit } from '../mmchs/registers.js';

const ERRORS = CSR.DROP | CSR.TRANSACTION_ERROR | CSR.SUPERVISOR_ERROR | CSR.MISALIGNED_ERROR;
const PACKET_SYNC = CCR.FS | CCR.BS;

/** The driver of the DMA channel that serves one controller. It uses interrupt line 0. */
export class DmaChannel {
  /** The bits of CSR that the handler has seen since `start`. */
  private events = 0;
  private readonly base: number;

  constructor(
    private readonly cpu: Cpu,
    private readonly unit: MmcUnit,
    private readonly number: number,
  ) {
    this.base = SDMA.BASE + number * SDMA.CHANNEL_STRIDE;
  }

  get isDone(): boolean {
    return (this.events & CSR.BLOCK) !== 0;
  }

  get hasFailed(): boolean {
    return (this.events & ERRORS) !== 0;
  }

  initialize(): void {
    const { cpu, base, number } = this;
    this.stop();
    cpu.onInterrupt(SDMA.FIRST_IRQ, () => {
      const events = cpu.read32(base + CHANNEL.CSR);
      cpu.write32(base + CHANNEL.CSR, events);
      cpu.write32(SDMA.BASE + DMA4.IRQSTATUS_L0, 1 << number);
      this.events |= events;
    });
    cpu.write32(base + CHANNEL.CLNK_CTRL, 0);
    cpu.write32(base + CHANNEL.CICR, CSR.BLOCK | ERRORS);
    cpu.write32(base + CHANNEL.CSDP, CSDP.SIZE_32);
    cpu.write32(base + CHANNEL.CFN, 1);
    cpu.write32(
      SDMA.BASE + DMA4.IRQENABLE_L0,
      cpu.read32(SDMA.BASE + DMA4.IRQENABLE_L0) | (1 << number),
    );
  }

  /** Makes the channel move a packet of one block between DATA and `address`, on each request. */
  start(isRead: boolean, address: number, blockLength: number, blocks: number): void {
    const { cpu, base, unit } = this;
    const port = unit.base + MMCHS.DATA;
    const direction = isRead
      ? requestBits(unit.dmaRx) |
        CCR.SOURCE_TRIGGERS |
        (ADDRESS_MODE.INCREMENT << CCR.DST_MODE_SHIFT)
      : requestBits(unit.dmaTx) | (ADDRESS_MODE.INCREMENT << CCR.SRC_MODE_SHIFT);
    this.events = 0;
    cpu.write32(base + CHANNEL.CEN, (blocks * blockLength) / 4);
    cpu.write32(base + CHANNEL.CSSA, isRead ? port : address);
    cpu.write32(base + CHANNEL.CDSA, isRead ? address : port);
    cpu.write32(base + (isRead ? CHANNEL.CSFI : CHANNEL.CDFI), blockLength / 4);
    cpu.write32(base + CHANNEL.CCR, direction | PACKET_SYNC | CCR.ENABLE);
  }

  /** A channel stays enabled after an error, its own or the controller's. */
  stop(): void {
    this.cpu.write32(this.base + CHANNEL.CCR, 0);
  }
}
