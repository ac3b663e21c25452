// The OMAP35x MMC/SD host controller's registers. A field of several bits is given by its lowest.

/** Where a controller is, and how it is wired. `dmaTx` and `dmaRx` are as the DMA's CCR takes them. */
export interface MmcUnit {
  readonly base: number;
  readonly irq: number;
  readonly dmaTx: number;
  readonly dmaRx: number;
}

/** The three controllers. The BeagleBoard's card slot is on the first. */
export const MMC_UNITS = {
  MMC1: { base: 0x4809_c000, irq: 83, dmaTx: 61, dmaRx: 62 },
  MMC2: { base: 0x480b_4000, irq: 86, dmaTx: 47, dmaRx: 48 },
  MMC3: { base: 0x480a_d000, irq: 94, dmaTx: 77, dmaRx: 78 },
} as const satisfies Record<string, MmcUnit>;

/** The clock that CLKD divides. */
export const MMC_CLOCK_HZ = 96_000_000;

/** Offsets from a unit's base. */
export const MMCHS = {
  SYSCONFIG: 0x010,
  SYSSTATUS: 0x014,
  CSRE: 0x024,
  SYSTEST: 0x028,
  CON: 0x02c,
  PWCNT: 0x030,
  BLK: 0x104,
  ARG: 0x108,
  CMD: 0x10c,
  RSP10: 0x110,
  RSP32: 0x114,
  RSP54: 0x118,
  RSP76: 0x11c,
  DATA: 0x120,
  PSTATE: 0x124,
  HCTL: 0x128,
  SYSCTL: 0x12c,
  STAT: 0x130,
  IE: 0x134,
  ISE: 0x138,
  AC12: 0x13c,
  CAPA: 0x140,
  CUR_CAPA: 0x148,
  REV: 0x1fc,
} as const;

/** Bits of MMCHS_SYSCONFIG. */
export const SYSCONFIG = { SOFTRESET: 1 << 1 } as const;
/** Bits of MMCHS_SYSSTATUS. */
export const SYSSTATUS = { RESETDONE: 1 } as const;
/** Bits of MMCHS_CON. */
export const CON = { INIT: 1 << 1, DW8: 1 << 5 } as const;
/** Fields of MMCHS_BLK. */
export const BLK = { BLEN_MASK: 0x7ff, NBLK_SHIFT: 16 } as const;

/** Bits and fields of MMCHS_CMD. */
export const CMD = {
  DE: 1,
  BCE: 1 << 1,
  ACEN: 1 << 2,
  DDIR_READ: 1 << 4,
  MSBS: 1 << 5,
  RSP_136: 1 << 16,
  RSP_48: 2 << 16,
  RSP_48_BUSY: 3 << 16,
  RSP_MASK: 3 << 16,
  CCCE: 1 << 19,
  CICE: 1 << 20,
  DP: 1 << 21,
  ABORT: 3 << 22,
  INDEX_SHIFT: 24,
} as const;

/** Bits of MMCHS_PSTATE. */
export const PSTATE = {
  CMDI: 1,
  DATI: 1 << 1,
  DLA: 1 << 2,
  WTA: 1 << 8,
  RTA: 1 << 9,
  BWE: 1 << 10,
  BRE: 1 << 11,
  DAT0: 1 << 20,
} as const;

/** Bits of MMCHS_HCTL. */
export const HCTL = {
  DTW: 1 << 1,
  SDBP: 1 << 8,
  SDVS_18: 5 << 9,
  SDVS_30: 6 << 9,
  SDVS_33: 7 << 9,
  SDVS_MASK: 7 << 9,
} as const;

/** Bits and fields of MMCHS_SYSCTL. */
export const SYSCTL = {
  ICE: 1,
  ICS: 1 << 1,
  CEN: 1 << 2,
  CLKD_SHIFT: 6,
  DTO_SHIFT: 16,
  SRA: 1 << 24,
  SRC: 1 << 25,
  SRD: 1 << 26,
} as const;

/** Bits of MMCHS_STAT, MMCHS_IE and MMCHS_ISE. */
export const STAT = {
  CC: 1,
  TC: 1 << 1,
  BGE: 1 << 2,
  BWR: 1 << 4,
  BRR: 1 << 5,
  CIRQ: 1 << 8,
  OBI: 1 << 9,
  ERRI: 1 << 15,
  CTO: 1 << 16,
  CCRC: 1 << 17,
  CEB: 1 << 18,
  CIE: 1 << 19,
  DTO: 1 << 20,
  DCRC: 1 << 21,
  DEB: 1 << 22,
  ACE: 1 << 24,
  CERR: 1 << 28,
  BADA: 1 << 29,
} as const;

/** The bits of MMCHS_STAT of which ERRI is the OR. */
export const STAT_ERRORS: number = ~0xffff;

/** Bits of MMCHS_AC12. */
export const AC12 = {
  ACNE: 1,
  ACTO: 1 << 1,
  ACCE: 1 << 2,
  ACEB: 1 << 3,
  ACIE: 1 << 4,
  CNI: 1 << 7,
} as const;
/** Bits of MMCHS_CAPA. */
export const CAPA = {
  HSS: 1 << 21,
  DS: 1 << 22,
  VS33: 1 << 24,
  VS30: 1 << 25,
  VS18: 1 << 26,
} as const;
