import type { Bus } from '../board/bus.js';
import { ADDRESS_MODE } from './registers.js';

/** One end of a transfer: an address, and how it moves. Elements are little-endian in `bytes`. */
export class Cursor {
  private readonly step: number;
  private readonly stepAtFrameEnd: number;

  constructor(
    private readonly bus: Bus,
    public address: number,
    private readonly elementBytes: number,
    mode: number,
    elementIndex: number,
    frameIndex: number,
  ) {
    const indexed = elementBytes + elementIndex - 1;
    const unindexed = mode === ADDRESS_MODE.CONSTANT ? 0 : elementBytes;
    this.step = mode >= ADDRESS_MODE.SINGLE_INDEX ? indexed : unindexed;
    this.stepAtFrameEnd =
      mode === ADDRESS_MODE.DOUBLE_INDEX ? elementBytes + frameIndex - 1 : this.step;
  }

  get isAligned(): boolean {
    return [this.address, this.step, this.stepAtFrameEnd].every(
      (it) => it % this.elementBytes === 0,
    );
  }

  get isInRam(): boolean {
    return this.bus.ram.contains(this.address, this.elementBytes);
  }

  /** Reads elements of one frame into `bytes`. False at an address where there is nothing. */
  read(bytes: Uint8Array): boolean {
    const { elementBytes: size, bus } = this;
    if (this.isContiguous(bytes)) {
      bus.ram.read(this.address, bytes);
      this.address += bytes.length;
      return true;
    }
    for (let at = 0; at < bytes.length; at += size, this.address += this.step) {
      const { address } = this;
      const peripheral = bus.peripheralAt(address);
      if (peripheral !== undefined) {
        const word = peripheral.read((address - peripheral.base) & ~3) >>> (8 * (address & 3));
        for (let byte = 0; byte < size; byte++) bytes[at + byte] = word >>> (8 * byte);
      } else if (this.isInRam) {
        bus.ram.read(address, bytes.subarray(at, at + size));
      } else {
        return false;
      }
    }
    return true;
  }

  /** Writes elements of one frame, leaving out any that equals `transparent`. False as for `read`. */
  write(bytes: Uint8Array, transparent: number | undefined): boolean {
    const { elementBytes: size, bus } = this;
    if (transparent === undefined && this.isContiguous(bytes)) {
      bus.ram.write(this.address, bytes);
      this.address += bytes.length;
      return true;
    }
    for (let at = 0; at < bytes.length; at += size, this.address += this.step) {
      let element = 0;
      for (let byte = size - 1; byte >= 0; byte--)
        element = element * 256 + (bytes[at + byte] as number);
      if (element === transparent) continue;
      const { address } = this;
      const peripheral = bus.peripheralAt(address);
      if (peripheral !== undefined)
        peripheral.write((address - peripheral.base) & ~3, (element << (8 * (address & 3))) >>> 0);
      else if (this.isInRam) bus.ram.write(address, bytes.subarray(at, at + size));
      else return false;
    }
    return true;
  }

  /** The last element was the last of its frame. */
  endFrame(): void {
    this.address += this.stepAtFrameEnd - this.step;
  }

  private isContiguous(bytes: Uint8Array): boolean {
    return this.step === this.elementBytes && this.bus.ram.contains(this.address, bytes.length);
  }
}
