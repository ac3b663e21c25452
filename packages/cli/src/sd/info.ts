import {
  type Cid,
  type CrcState,
  type Csd,
  decodeCid,
  decodeCsd,
  decodeScr,
  parseRegister,
  type Scr,
} from '@pagersim/sdhw';
import { color, HELD, plain, print, printJson } from '../terminal.js';

export interface SdInfoFlags {
  readonly csd: string;
  readonly cid?: string;
  readonly scr?: string;
  readonly json?: boolean;
}

type Row = readonly [label: string, text: string];

const CRC_TEXTS: Readonly<Record<CrcState, string>> = {
  valid: 'valid',
  absent: 'not in this dump',
  invalid: 'WRONG: a digit may have been copied badly',
};

const SDHC_MAX_BYTES = 2 ** 35;

function capacityClass({ version, bytes }: Csd): string {
  if (version === 1) return 'SDSC';
  return bytes < SDHC_MAX_BYTES ? 'SDHC' : 'SDXC';
}

function csdRows(csd: Csd): Row[] {
  const { bytes, sectors, version, permanentProtect, temporaryProtect } = csd;
  const temporary = temporaryProtect ? 'temporary' : 'none';
  const erase = csd.eraseBlock ? 512 : csd.eraseSectorBlocks * csd.writeBlockLength;
  return [
    [
      'Capacity',
      `${bytes.toLocaleString('en')} bytes (${(bytes / 1e9).toPrecision(3)} GB), ${sectors.toLocaleString('en')} sectors`,
    ],
    [
      'Type',
      `${capacityClass(csd)}, addressed by ${version === 1 ? 'byte' : 'sector'}; CSD version ${version}`,
    ],
    ['Clock', `up to ${csd.maxClockHz / 1e6} MHz`],
    ['Read access', `${csd.accessNs / 1000} µs and ${csd.accessClocks} clocks`],
    ['Blocks', `read ${csd.readBlockLength}, write ${csd.writeBlockLength}, erase ${erase} bytes`],
    ['Command classes', csd.commandClasses.join(', ')],
    ['Write protection', permanentProtect ? 'permanent' : temporary],
    ['CRC of the CSD', CRC_TEXTS[csd.crc]],
  ];
}

function cidRows(cid: Cid): Row[] {
  const hex = (value: number, digits: number): string =>
    `0x${value.toString(16).padStart(digits, '0')}`;
  return [
    ['Product', `${cid.name}, revision ${cid.revision}, serial ${hex(cid.serial, 8)}`],
    ['Maker', `${hex(cid.manufacturerId, 2)}, OEM ${cid.oemId}`],
    [
      'Made',
      cid.month === 0
        ? `${cid.year}, month not given`
        : `${cid.year}-${String(cid.month).padStart(2, '0')}`,
    ],
    ['CRC of the CID', CRC_TEXTS[cid.crc]],
  ];
}

function scrRows(scr: Scr): Row[] {
  return [
    ['Specification', `${scr.spec}${scr.cmd23 ? ', with CMD23' : ''}`],
    ['Bus widths', scr.busWidths.join(', ')],
    ['Erased bits', `${scr.erasedBit}`],
  ];
}

export function sdInfoCommand(flags: SdInfoFlags): number {
  const csd = decodeCsd(parseRegister('CSD', flags.csd));
  const cid = flags.cid === undefined ? undefined : decodeCid(parseRegister('CID', flags.cid));
  const scr = flags.scr === undefined ? undefined : decodeScr(parseRegister('SCR', flags.scr));
  if (flags.json) {
    printJson({ bytes: csd.bytes, sectors: csd.sectors, type: capacityClass(csd), csd, cid, scr });
  } else {
    const rows = [...csdRows(csd), ...(cid ? cidRows(cid) : []), ...(scr ? scrRows(scr) : [])];
    print(rows.map(([label, text]) => `${color.cyan(label.padEnd(17))} ${plain(text)}`));
  }
  return HELD;
}
