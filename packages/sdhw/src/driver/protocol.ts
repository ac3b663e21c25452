// The SD protocol from the host's side: bringing a card up, and each operation tried once.

import { SECTOR_BYTES } from '../block-device.js';
import type { Cpu } from '../board/cpu.js';
import type { BusWidth } from '../card/crc.js';
import {
  type Cid,
  type Csd,
  decodeCid,
  decodeCsd,
  decodeScr,
  type Scr,
} from '../card/registers.js';
import { namesOf, OCR, R1, stateOf } from '../card/status.js';
import { SdError } from './errors.js';
import type { MmchsHost, Request } from './host.js';

const IDENTIFICATION_HZ = 400_000;
const DEFAULT_SPEED_HZ = 25_000_000;
/** 2.7 to 3.6 V, and a pattern for the card to echo. */
const INTERFACE_CONDITION = 0x1aa;
const SET_HIGH_SPEED = 0x80ff_fff1;
const SWITCH_CLASS = 10;
const POLL_INTERVAL_NS = 10e6;
/** A card has a second to become ready, and a quarter of one to program a block. */
const MAX_POLLS = 100;

const PROTECTED = R1.WP_VIOLATION | R1.WP_ERASE_SKIP;
const REFUSED = R1.OUT_OF_RANGE | R1.ADDRESS_ERROR | R1.BLOCK_LEN_ERROR | R1.ERASE_PARAM;
const FAILED = R1.ERASE_SEQ_ERROR | R1.CARD_ECC_FAILED | R1.CC_ERROR | R1.ERROR;

/** What identification learned. */
export interface CardInfo {
  readonly cid: Cid;
  readonly csd: Csd;
  readonly scr: Scr;
  readonly width: BusWidth;
  readonly highSpeed: boolean;
}

/** The most that the bus is to be set to. */
export interface BusLimits {
  readonly width: BusWidth;
  readonly clockHz: number;
}

function requireNoError(status: number): void {
  const errors = status & (PROTECTED | REFUSED | FAILED);
  if (errors === 0) return;
  const other = errors & FAILED ? 'EIO' : 'EINVAL';
  throw new SdError(
    errors & PROTECTED ? 'EROFS' : other,
    `the card reports ${namesOf(R1, errors)}`,
  );
}

/** The middle of `SdDriver`. */
export class SdProtocol {
  /** The card's address, in the upper half of an argument. */
  private rca = 0;
  protected isHighCapacity = false;
  private sectors = 0;

  constructor(
    private readonly cpu: Cpu,
    protected readonly host: MmchsHost,
  ) {}

  /** From any state to `tran`, on the widest and fastest bus that both sides allow. */
  async identify(limits: BusLimits): Promise<CardInfo> {
    const { host } = this;
    this.rca = 0;
    host.setWidth(1);
    await host.setClock(IDENTIFICATION_HZ);
    await host.wakeCard();
    await host.command({ index: 0, argument: 0, reply: 'none' });
    await this.powerUp(await this.knowsVersion2());
    const cid = decodeCid(await this.readLongResponse(2));
    this.rca = (await host.command({ index: 3, argument: 0, reply: 'R1' })) & 0xffff_0000;
    const csd = this.parseCsd(await this.readLongResponse(9));
    // The OCR has no CRC, so the CSD is the surer witness of how the card is addressed.
    this.isHighCapacity = csd.version === 2;
    this.sectors = csd.sectors;
    await this.command(7, this.rca, 'R1b');
    await host.setClock(Math.min(limits.clockHz, DEFAULT_SPEED_HZ));
    if (!this.isHighCapacity) await this.command(16, SECTOR_BYTES);

    await this.command(55, this.rca);
    const scr = decodeScr(await this.readDataBlock(51, 0, 8));
    const width = scr.busWidths.includes(limits.width) ? limits.width : 1;
    await this.command(55, this.rca);
    await this.command(6, width === 4 ? 2 : 0);
    host.setWidth(width);

    const triesHighSpeed =
      limits.clockHz > DEFAULT_SPEED_HZ && csd.commandClasses.includes(SWITCH_CLASS);
    const highSpeed =
      triesHighSpeed &&
      (((await this.readDataBlock(6, SET_HIGH_SPEED, 64))[16] as number) & 0xf) === 1;
    if (highSpeed) await host.setClock(Math.min(limits.clockHz, 2 * DEFAULT_SPEED_HZ));
    return { cid, csd, scr, width, highSpeed };
  }

  async read(sector: number, bytes: Uint8Array, usesDma: boolean): Promise<void> {
    const request = this.request(bytes.length > SECTOR_BYTES ? 18 : 17, this.addressOf(sector));
    const stop = await this.host.transfer(request, {
      bytes,
      blockLength: SECTOR_BYTES,
      isRead: true,
      usesDma,
    });
    // A card may read ahead past its end, and report that.
    const reachesEnd = sector + bytes.length / SECTOR_BYTES === this.sectors;
    requireNoError(reachesEnd ? stop & ~R1.OUT_OF_RANGE : stop);
  }

  async write(sector: number, bytes: Uint8Array, usesDma: boolean): Promise<void> {
    const request = this.request(bytes.length > SECTOR_BYTES ? 25 : 24, this.addressOf(sector));
    requireNoError(
      await this.host.transfer(request, {
        bytes,
        blockLength: SECTOR_BYTES,
        isRead: false,
        usesDma,
      }),
    );
    await this.confirm();
  }

  async erase(sector: number, count: number): Promise<void> {
    await this.command(32, this.eraseAddressOf(sector));
    await this.command(33, this.eraseAddressOf(sector + count - 1));
    await this.command(38, 0, 'R1b');
    await this.confirm();
  }

  /** After an error: ends any transfer that the card still has open, and waits until it is in `tran`. */
  async settle(): Promise<void> {
    for (let poll = 0; poll < MAX_POLLS; poll++) {
      const state = stateOf(
        await this.host.command({ index: 13, argument: this.rca, reply: 'R1' }),
      );
      if (state === 'tran') return;
      if (state === 'data' || state === 'rcv')
        await this.host.command({ index: 12, argument: 0, reply: 'R1b' });
      else await this.cpu.delay(POLL_INTERVAL_NS);
    }
    throw new SdError('ETIMEDOUT', 'the card stays busy');
  }

  /** DAT0 also goes high when the card loses power, so only its status shows that it has finished. */
  protected async confirm(): Promise<void> {
    const state = stateOf(await this.command(13, this.rca));
    if (state !== 'tran') throw new SdError('EIO', `the card is in state ${state} after a write`);
  }

  protected async powerUp(knowsVersion2: boolean): Promise<void> {
    for (let poll = 0; poll < MAX_POLLS; poll++) {
      if (await this.isPoweredUp(knowsVersion2)) return;
      await this.cpu.delay(POLL_INTERVAL_NS);
    }
    throw new SdError('ETIMEDOUT', 'the card did not become ready in a second');
  }

  /** ACMD41. */
  protected async isPoweredUp(knowsVersion2: boolean): Promise<boolean> {
    try {
      await this.command(55, 0);
    } catch (error) {
      if (error instanceof SdError && error.code === 'ETIMEDOUT')
        throw new SdError('ENOMEDIUM', 'no card answers');
      throw error;
    }
    const argument = OCR.VOLTAGES | (knowsVersion2 ? OCR.HIGH_CAPACITY : 0);
    return ((await this.host.command({ index: 41, argument, reply: 'R3' })) & OCR.READY) !== 0;
  }

  protected parseCsd(register: Uint8Array): Csd {
    return decodeCsd(register);
  }

  protected addressOf(sector: number): number {
    return this.isHighCapacity ? sector : sector * SECTOR_BYTES;
  }

  protected eraseAddressOf(sector: number): number {
    return this.addressOf(sector);
  }

  /** CMD8, to which a card of version 1 is silent. */
  private async knowsVersion2(): Promise<boolean> {
    try {
      const echo = await this.host.command({
        index: 8,
        argument: INTERFACE_CONDITION,
        reply: 'R1',
      });
      if (echo !== INTERFACE_CONDITION) throw new SdError('EIO', 'the card does not echo CMD8');
      return true;
    } catch (error) {
      if (!(error instanceof SdError && error.code === 'ETIMEDOUT')) throw error;
      await this.host.recover();
      return false;
    }
  }

  private request(index: number, argument: number, reply: 'R1' | 'R1b' = 'R1'): Request {
    return { index, argument, reply, check: requireNoError };
  }

  private command(index: number, argument: number, reply?: 'R1b'): Promise<number> {
    return this.host.command(this.request(index, argument, reply));
  }

  /** The CID or the CSD, which come on the command line. */
  private async readLongResponse(index: number): Promise<Uint8Array> {
    await this.host.command({ index, argument: this.rca, reply: 'R2' });
    return this.host.longResponse();
  }

  /** The SCR or the switch status, which come on the data lines. */
  private async readDataBlock(
    index: number,
    argument: number,
    length: number,
  ): Promise<Uint8Array> {
    const bytes = new Uint8Array(length);
    await this.host.transfer(this.request(index, argument), {
      bytes,
      blockLength: length,
      isRead: true,
      usesDma: false,
    });
    return bytes;
  }
}
