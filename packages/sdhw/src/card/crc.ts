// Both CRCs start at 0, take the most significant bit first, and have no final XOR.

import { InputError, requireShape } from '@pagersim/sim';

/** The width of the SD data bus, in lines. */
export type BusWidth = 1 | 4;

const lengthOf = (bytes: Uint8Array): number => requireShape('bytes', bytes, 'length').length;

/** x^7 + x^3 + 1, which guards commands, responses, the CID and the CSD. */
export function crc7(bytes: Uint8Array, length?: number): number {
  const end = length ?? lengthOf(bytes);
  let register = 0;
  for (let at = 0; at < end; at++) {
    register ^= bytes[at] as number;
    for (let bit = 0; bit < 8; bit++) register = (register << 1) ^ (register & 0x80 ? 0x112 : 0);
  }
  return register >> 1;
}

/** x^16 + x^12 + x^5 + 1, which guards the bits of one data line. */
export function crc16(bytes: Uint8Array): number {
  const end = lengthOf(bytes);
  let register = 0;
  for (let at = 0; at < end; at++) {
    const top = (register >> 8) ^ (bytes[at] as number);
    const quotient = top ^ (top >> 4);
    register = ((register << 8) ^ (quotient << 12) ^ (quotient << 5) ^ quotient) & 0xffff;
  }
  return register;
}

/** The CRC16 of each line, from DAT0 up. On four lines the high nibble goes first, DAT3 its top bit. */
export function lineCrcs(bytes: Uint8Array, width: BusWidth): number[] {
  if (width === 1) return [crc16(bytes)];
  if (width !== 4) throw new InputError(`a bus has 1 or 4 data lines, not ${width}`);
  const end = lengthOf(bytes);
  // Four interleaved CRCs are one of 64 bits, by the same polynomial in x^4: x^64 + x^48 + x^20 + 1.
  let high = 0;
  let low = 0;
  for (let at = 0; at < end; at++) {
    const quotient = (high >>> 24) ^ (bytes[at] as number);
    high = ((high << 8) | (low >>> 24)) ^ (quotient << 16);
    low = (low << 8) ^ (quotient << 20) ^ quotient;
  }
  const ofLine = (line: number): number =>
    (everyFourthBit(high >>> line) << 8) | everyFourthBit(low >>> line);
  return [ofLine(0), ofLine(1), ofLine(2), ofLine(3)];
}

/** Bits 0, 4, 8 and so on of `word`, pushed together. */
function everyFourthBit(word: number): number {
  const ones = word & 0x1111_1111;
  const pairs = (ones | (ones >>> 3)) & 0x0303_0303;
  const fours = (pairs | (pairs >>> 6)) & 0x000f_000f;
  return (fours | (fours >>> 12)) & 0xff;
}
