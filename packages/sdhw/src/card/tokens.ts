// What travels on the SD bus.

import { type BusWidth, crc7, lineCrcs } from './crc.js';

export const SHORT_TOKEN_BYTES = 6;
export const LONG_TOKEN_BYTES = 17;
/** The index field of R2 and R3. */
const NO_INDEX = 0x3f;
const FROM_HOST = 0x40;

/** A data block, with the CRC that follows it on each line in use. */
export interface DataPacket {
  readonly data: Uint8Array;
  readonly crcs: readonly number[];
  readonly lacksEndBit?: boolean;
}

/** The last byte of a token, a CID or a CSD: the CRC7 of the rest, and the end bit. */
export function crcByte(bytes: Uint8Array): number {
  return crc7(bytes, bytes.length - 1) * 2 + 1;
}

function shortToken(head: number, payload: number): Uint8Array {
  const token = Uint8Array.of(head, payload >>> 24, payload >>> 16, payload >>> 8, payload, 0);
  token[5] = crcByte(token);
  return token;
}

/** The 48 bits of a command. */
export function commandToken(index: number, argument: number): Uint8Array {
  return shortToken(FROM_HOST | index, argument);
}

/** R1, R1b, R6 and R7. */
export function responseToken(index: number, payload: number): Uint8Array {
  return shortToken(index, payload);
}

/** R3, which has all ones for its index and its CRC. */
export function ocrToken(ocr: number): Uint8Array {
  return shortToken(NO_INDEX, ocr).fill(0xff, 5);
}

/** R2, whose CRC is the register's own. */
export function registerToken(register: Uint8Array): Uint8Array {
  const token = new Uint8Array(LONG_TOKEN_BYTES).fill(NO_INDEX);
  token.set(register, 1);
  return token;
}

export function isCommandToken(token: Uint8Array): boolean {
  return (
    token.length === SHORT_TOKEN_BYTES &&
    (token[0] as number) >> 6 === 1 &&
    token[5] === crcByte(token)
  );
}

export function indexOf(token: Uint8Array): number {
  return (token[0] as number) & NO_INDEX;
}

/** The 32 bits from byte `at`. Those from byte 1 are a short token's argument or status. */
export function wordOf(token: Uint8Array, at = 1): number {
  let word = 0;
  for (let byte = at; byte < at + 4; byte++) word = word * 256 + (token[byte] as number);
  return word;
}

/** `data` as it is sent on `width` lines. */
export function dataPacket(data: Uint8Array, width: BusWidth): DataPacket {
  return { data, crcs: lineCrcs(data, width) };
}

/** Whether a receiver that expects `length` bytes on `width` lines finds every CRC right. */
export function isIntact({ data, crcs }: DataPacket, length: number, width: BusWidth): boolean {
  if (data.length !== length || crcs.length !== width) return false;
  return lineCrcs(data, width).every((crc, line) => crc === crcs[line]);
}
