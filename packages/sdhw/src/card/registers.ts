// The CID, the CSD and the SCR. Bit 0 is the last bit of the last byte.

import { InputError, requireBytes } from '@pagersim/sim';
import { crcByte } from './tokens.js';

/** From a field's highest bit to its lowest. */
export type Field = readonly [high: number, low: number];

export const CID_FIELDS = {
  manufacturerId: [127, 120],
  revisionMajor: [63, 60],
  revisionMinor: [59, 56],
  serial: [55, 24],
  year: [19, 12],
  month: [11, 8],
} as const satisfies Record<string, Field>;

export const CSD_FIELDS = {
  structure: [127, 126],
  taac: [119, 112],
  nsac: [111, 104],
  tranSpeed: [103, 96],
  commandClasses: [95, 84],
  readBlockLength: [83, 80],
  readPartial: [79, 79],
  writeMisalign: [78, 78],
  readMisalign: [77, 77],
  sizeV1: [73, 62],
  sizeMultiplier: [49, 47],
  sizeV2: [69, 48],
  eraseBlock: [46, 46],
  sectorSize: [45, 39],
  writeSpeedFactor: [28, 26],
  writeBlockLength: [25, 22],
  writePartial: [21, 21],
  permanentProtect: [13, 13],
  temporaryProtect: [12, 12],
} as const satisfies Record<string, Field>;

export const SCR_FIELDS = {
  structure: [63, 60],
  spec: [59, 56],
  erasedBit: [55, 55],
  security: [54, 52],
  fourBit: [50, 50],
  oneBit: [48, 48],
  spec3: [47, 47],
  cmd23: [33, 33],
} as const satisfies Record<string, Field>;

/** Dumps often hold 00 in place of the CRC, which is then `absent`. */
export type CrcState = 'valid' | 'invalid' | 'absent';

/** The card's identity. */
export interface Cid {
  readonly manufacturerId: number;
  readonly oemId: string;
  readonly name: string;
  readonly revision: string;
  readonly serial: number;
  readonly year: number;
  readonly month: number;
  readonly crc: CrcState;
}

/** The card-specific data. Lengths are in bytes. */
export interface Csd {
  readonly bytes: number;
  /** Of 512 bytes. */
  readonly sectors: number;
  /** 1 on a card that is addressed by byte, 2 on one that is addressed by sector. */
  readonly version: 1 | 2;
  readonly accessNs: number;
  readonly accessClocks: number;
  readonly maxClockHz: number;
  readonly commandClasses: readonly number[];
  readonly readBlockLength: number;
  readonly writeBlockLength: number;
  readonly readPartial: boolean;
  readonly writePartial: boolean;
  readonly readMisalign: boolean;
  readonly writeMisalign: boolean;
  /** Whether single sectors can be erased, or only groups of `eraseSectorBlocks` write blocks. */
  readonly eraseBlock: boolean;
  readonly eraseSectorBlocks: number;
  readonly writeSpeedFactor: number;
  readonly permanentProtect: boolean;
  readonly temporaryProtect: boolean;
  readonly crc: CrcState;
}

/** The card's configuration register. */
export interface Scr {
  readonly structure: number;
  readonly spec: '1.0' | '1.1' | '2.0' | '3.0';
  readonly erasedBit: number;
  readonly security: number;
  readonly busWidths: readonly number[];
  readonly cmd23: boolean;
}

/** The mantissas of TAAC and TRAN_SPEED, in tenths. */
const MANTISSAS = [0, 10, 12, 13, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 70, 80];

function readField(register: Uint8Array, [high, low]: Field): number {
  let value = 0;
  for (let bit = high; bit >= low; bit--) {
    value = 2 * value + (((register[register.length - 1 - (bit >> 3)] as number) >> (bit & 7)) & 1);
  }
  return value;
}

function readerOf<K extends string>(
  what: string,
  register: Uint8Array,
  length: number,
  fields: Record<K, Field>,
): (name: K) => number {
  if (requireBytes('a register', register).length !== length)
    throw new InputError(`the ${what} has ${length} bytes, not ${register.length}`);
  return (name) => readField(register, fields[name]);
}

function crcOf(register: Uint8Array): CrcState {
  const last = register[15] as number;
  // Some hosts also drop the end bit.
  if ((last | 1) === crcByte(register)) return 'valid';
  return last <= 1 ? 'absent' : 'invalid';
}

/** A mantissa times a power of ten, in tenths of its unit. */
function tenthsOf(code: number): number {
  return (MANTISSAS[(code >> 3) & 0xf] as number) * 10 ** (code & 7);
}

/** Decodes the 16 bytes of a CID. */
export function decodeCid(register: Uint8Array): Cid {
  const field = readerOf('CID', register, 16, CID_FIELDS);
  const text = (start: number, end: number): string =>
    String.fromCharCode(...register.subarray(start, end));
  return {
    manufacturerId: field('manufacturerId'),
    oemId: text(1, 3),
    name: text(3, 8),
    revision: `${field('revisionMajor')}.${field('revisionMinor')}`,
    serial: field('serial'),
    year: 2000 + field('year'),
    month: field('month'),
    crc: crcOf(register),
  };
}

/** Decodes the 16 bytes of a CSD of version 1 or 2. */
export function decodeCsd(register: Uint8Array): Csd {
  const field = readerOf('CSD', register, 16, CSD_FIELDS);
  const version = field('structure') + 1;
  if (version !== 1 && version !== 2) {
    throw new InputError(
      `the CSD has structure ${version - 1}, which is SDUC's or MMC's; SD has 0 or 1`,
    );
  }
  const readBlockLength = 2 ** field('readBlockLength');
  if (version === 1 && (readBlockLength < 512 || readBlockLength > 2048)) {
    throw new InputError(
      `not the CSD of an SD card: its blocks would have ${readBlockLength} bytes`,
    );
  }
  const bytes =
    version === 1
      ? (field('sizeV1') + 1) * 2 ** (field('sizeMultiplier') + 2) * readBlockLength
      : (field('sizeV2') + 1) * 2 ** 19;
  const classes = field('commandClasses');
  return {
    bytes,
    sectors: bytes / 512,
    version,
    accessNs: tenthsOf(field('taac')) / 10,
    accessClocks: 100 * field('nsac'),
    maxClockHz: tenthsOf(field('tranSpeed')) * 10_000,
    commandClasses: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11].filter((bit) => (classes >> bit) & 1),
    readBlockLength,
    writeBlockLength: 2 ** field('writeBlockLength'),
    readPartial: field('readPartial') === 1,
    writePartial: field('writePartial') === 1,
    readMisalign: field('readMisalign') === 1,
    writeMisalign: field('writeMisalign') === 1,
    eraseBlock: field('eraseBlock') === 1,
    eraseSectorBlocks: field('sectorSize') + 1,
    writeSpeedFactor: 2 ** field('writeSpeedFactor'),
    permanentProtect: field('permanentProtect') === 1,
    temporaryProtect: field('temporaryProtect') === 1,
    crc: crcOf(register),
  };
}

/** Decodes the 8 bytes of an SCR. */
export function decodeScr(register: Uint8Array): Scr {
  const field = readerOf('SCR', register, 8, SCR_FIELDS);
  const later = field('spec3') === 1 ? '3.0' : '2.0';
  return {
    structure: field('structure'),
    spec: (['1.0', '1.1'] as const)[field('spec')] ?? later,
    erasedBit: field('erasedBit'),
    security: field('security'),
    busWidths: [...(field('oneBit') ? [1] : []), ...(field('fourBit') ? [4] : [])],
    cmd23: field('cmd23') === 1,
  };
}

/** The bytes of a register as people write it: with or without 0x, spaces, colons or its CRC byte. */
export function parseRegister(what: 'CID' | 'CSD' | 'SCR', text: string): Uint8Array {
  const digits = String(text)
    .replace(/\b0x/gi, '')
    .replace(/[\s:,_-]/g, '');
  const wanted = what === 'SCR' ? 16 : 32;
  const stray = /[^0-9a-f]/iu.exec(digits);
  if (stray !== null)
    throw new InputError(`the ${what} must be hexadecimal, but has "${stray[0]}"`);
  if (digits.length !== wanted && (what === 'SCR' || digits.length !== wanted - 2)) {
    throw new InputError(
      `the ${what} must have ${wanted} hexadecimal digits, not ${digits.length}`,
    );
  }
  return Uint8Array.from(Buffer.from(digits.padEnd(wanted, '0'), 'hex'));
}
