// The checksums of `metadata_csum` and `uninit_bg`. Each goes on from a seed, which ties it to one
// file system or one inode, and covers its structure with the checksum's own bytes left out.

import CRC32C from 'crc-32/crc32c.js';
import { DamageError } from './errors.js';

const CRC16_POLYNOMIAL = 0xa001;
const CRC32_POLYNOMIAL = 0x04c11db7;
const CRC32_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 24;
  for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc < 0 ? CRC32_POLYNOMIAL : 0);
  return crc;
});

/** CRC-32C as ext4 uses it: the register starts at `seed`, and is not inverted at the end. */
export function crc32c(seed: number, ...parts: Uint8Array[]): number {
  return ~parts.reduce((crc, part) => CRC32C.buf(part, crc), ~seed) >>> 0;
}

/** The CRC-32 of a journal's first checksums: each byte's high bit first, and not inverted at the end. */
export function crc32BigEndian(parts: readonly Uint8Array[]): number {
  let crc = ~0;
  for (const part of parts)
    for (const byte of part) crc = (crc << 8) ^ (CRC32_TABLE[(crc >>> 24) ^ byte] as number);
  return crc >>> 0;
}

/** The CRC-16 of `uninit_bg`. */
export function crc16(...parts: Uint8Array[]): number {
  let crc = 0xffff;
  for (const byte of Buffer.concat(parts)) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? CRC16_POLYNOMIAL : 0);
  }
  return crc;
}

/** Numbers of 32 bits, as the image would hold them. */
export function wordBytes(...words: number[]): Buffer {
  const bytes = Buffer.alloc(4 * words.length);
  for (const [at, word] of words.entries()) bytes.writeUInt32LE(word, 4 * at);
  return bytes;
}

export function requireChecksum(what: string, stored: number, computed: number): void {
  if (stored === computed) return;
  throw new DamageError(
    `${what} has the checksum 0x${stored.toString(16)}, but its bytes give 0x${computed.toString(16)}`,
  );
}
