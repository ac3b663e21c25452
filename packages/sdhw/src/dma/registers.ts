// The OMAP35x system DMA's registers. A field of several bits is given by its lowest.

/** Where the engine is, and its size. Its line n is interrupt `FIRST_IRQ` + n. */
export const SDMA = {
  BASE: 0x4805_6000,
  CHANNELS: 32,
  LINES: 4,
  FIRST_IRQ: 12,
  CHANNEL_STRIDE: 0x60,
} as const;

/** Offsets from the base. Each line's status and enable register is 4 bytes after the last one's. */
export const DMA4 = {
  REVISION: 0x00,
  IRQSTATUS_L0: 0x08,
  IRQENABLE_L0: 0x18,
  SYSSTATUS: 0x28,
  OCP_SYSCONFIG: 0x2c,
  CAPS_0: 0x64,
  CAPS_2: 0x6c,
  CAPS_3: 0x70,
  CAPS_4: 0x74,
  GCR: 0x78,
} as const;

/** Offsets of channel 0's registers from the base. */
export const CHANNEL = {
  CCR: 0x80,
  CLNK_CTRL: 0x84,
  CICR: 0x88,
  CSR: 0x8c,
  CSDP: 0x90,
  CEN: 0x94,
  CFN: 0x98,
  CSSA: 0x9c,
  CDSA: 0xa0,
  CSEI: 0xa4,
  CSFI: 0xa8,
  CDEI: 0xac,
  CDFI: 0xb0,
  CSAC: 0xb4,
  CDAC: 0xb8,
  CCEN: 0xbc,
  CCFN: 0xc0,
  COLOR: 0xc4,
} as const;

/** Bits and fields of a channel's CCR. */
export const CCR = {
  FS: 1 << 5,
  ENABLE: 1 << 7,
  RD_ACTIVE: 1 << 9,
  WR_ACTIVE: 1 << 10,
  SRC_MODE_SHIFT: 12,
  DST_MODE_SHIFT: 14,
  FILL: 1 << 16,
  TRANSPARENT: 1 << 17,
  BS: 1 << 18,
  SOURCE_TRIGGERS: 1 << 24,
} as const;

/** The values of CCR's two mode fields. */
export const ADDRESS_MODE = {
  CONSTANT: 0,
  INCREMENT: 1,
  SINGLE_INDEX: 2,
  DOUBLE_INDEX: 3,
} as const;

/** Bits and fields of a channel's CLNK_CTRL. */
export const CLNK_CTRL = { NEXT_MASK: 0x1f, ENABLE_LNK: 1 << 15 } as const;

/** Bits of a channel's CSR and CICR. */
export const CSR = {
  DROP: 1 << 1,
  HALF: 1 << 2,
  FRAME: 1 << 3,
  LAST: 1 << 4,
  BLOCK: 1 << 5,
  SYNC: 1 << 6,
  PACKET: 1 << 7,
  TRANSACTION_ERROR: 1 << 8,
  SUPERVISOR_ERROR: 1 << 10,
  MISALIGNED_ERROR: 1 << 11,
  DRAINED: 1 << 12,
} as const;

/** Bits and fields of a channel's CSDP. */
export const CSDP = {
  SIZE_MASK: 3,
  SIZE_32: 2,
  DST_ENDIAN_LOCK: 1 << 18,
  DST_BIG_ENDIAN: 1 << 19,
  SRC_ENDIAN_LOCK: 1 << 20,
  SRC_BIG_ENDIAN: 1 << 21,
} as const;

/** The two fields of CCR that name a request line. */
export function requestBits(line: number): number {
  return (line & 31) | ((line >> 5) << 19);
}

export function requestOf(ccr: number): number {
  return (ccr & 31) | (((ccr >> 19) & 3) << 5);
}
