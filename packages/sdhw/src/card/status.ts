/** The states of a card, by their numbers in R1. `ina` has none. */
export const CARD_STATES = [
  'idle',
  'ready',
  'ident',
  'stby',
  'tran',
  'data',
  'rcv',
  'prg',
  'dis',
] as const;

/** The state of a card. */
export type CardState = (typeof CARD_STATES)[number] | 'ina';

/** The bits of the card status in R1. */
export const R1 = {
  OUT_OF_RANGE: 1 << 31,
  ADDRESS_ERROR: 1 << 30,
  BLOCK_LEN_ERROR: 1 << 29,
  ERASE_SEQ_ERROR: 1 << 28,
  ERASE_PARAM: 1 << 27,
  WP_VIOLATION: 1 << 26,
  CARD_IS_LOCKED: 1 << 25,
  LOCK_UNLOCK_FAILED: 1 << 24,
  COM_CRC_ERROR: 1 << 23,
  ILLEGAL_COMMAND: 1 << 22,
  CARD_ECC_FAILED: 1 << 21,
  CC_ERROR: 1 << 20,
  ERROR: 1 << 19,
  CSD_OVERWRITE: 1 << 16,
  WP_ERASE_SKIP: 1 << 15,
  CARD_ECC_DISABLED: 1 << 14,
  ERASE_RESET: 1 << 13,
  READY_FOR_DATA: 1 << 8,
  APP_CMD: 1 << 5,
  AKE_SEQ_ERROR: 1 << 3,
} as const;

export const R1_STATE_SHIFT = 9;
/** The bits that speak of the command before, and that any valid command clears. */
export const R1_OF_PREVIOUS_COMMAND: number = R1.COM_CRC_ERROR | R1.ILLEGAL_COMMAND;

/** The bits of the OCR. */
export const OCR = {
  READY: 1 << 31,
  /** CCS in the register, HCS in the argument of ACMD41. */
  HIGH_CAPACITY: 1 << 30,
  /** 2.7 to 3.6 V. */
  VOLTAGES: 0x00ff_8000,
} as const;

/** The state that a card status reports. */
export function stateOf(status: number): CardState | undefined {
  return CARD_STATES[(status >>> R1_STATE_SHIFT) & 0xf];
}

/** The names of the bits of `table` that are set in `value`. */
export function namesOf(table: Readonly<Record<string, number>>, value: number): string {
  return Object.entries(table)
    .flatMap(([name, bit]) => (value & bit ? [name] : []))
    .join(', ');
}
