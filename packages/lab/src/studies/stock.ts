import { FS_SAFEGUARDS, JOURNAL_SAFEGUARDS, type SwitchName } from '@pagersim/ext2';
import type { Setting } from './setting.js';

/** A safeguard for each fault of `hurd` that search has found. With them all it holds. */
export const HURD_REPAIRS: readonly SwitchName[] = [
  'free-failed-reads',
  'reclaim-syncs-pokels',
  'keep-failed-writes',
  'unwind-faults',
  'sync-awaits-detached',
  'flush-holds-ref',
  'one-reclaimer',
  'record-error-first',
  'await-memory',
  'ordered-renames',
  ...(Object.keys({ ...FS_SAFEGUARDS, ...JOURNAL_SAFEGUARDS }) as SwitchName[]),
];

/** Many threads want one slot. */
export const CONTENDED = {
  threads: 6,
  ops: 2,
  slots: 1,
  blocks: 8,
  evictions: 0,
  check: ['futile-reclaim'],
} as const;

const HOSTILE = { ioErrors: true, forgetful: true, periodicSync: false } as const;

/** The stock scenarios, between them under every condition that a safeguard is for. */
export const STOCK_SETTINGS: readonly Setting[] = [
  {},
  HOSTILE,
  { ...HOSTILE, slots: 1 },
  { slots: 1, ops: 2, flushes: true, finalSync: true, check: ['early-remap'] },
  { slots: 1, ops: 1, flushes: true, ioErrors: true, evictions: 4 },
  { threads: 1, slots: 1, check: ['early-return'] },
  CONTENDED,
  { threads: 3, ops: 3, flushes: true },
  { scenario: 'libpager', threads: 3 },
  { scenario: 'libpager', threads: 3, racingOffers: true },
  { scenario: 'libpager', readErrors: true, unalignedCopies: true, unmaps: true },
  { scenario: 'libpager', lowMemory: true },
  { scenario: 'fs-ops' },
  { scenario: 'fs-crash' },
  { scenario: 'fs-ops', slots: 1, threads: 3, ops: 2 },
  { scenario: 'fs-ops', slots: 2, ops: 3, forgetful: true },
  { scenario: 'fs-crash', slots: 1, threads: 3, ops: 2, forgetful: true },
  { scenario: 'fs-crash', ioErrors: true },
  { scenario: 'fs-map' },
  { scenario: 'fs-map', slots: 2, threads: 3, ops: 2, forgetful: true },
  { scenario: 'fs-map', ioErrors: true },
  { scenario: 'fs-ops', journal: true },
  { scenario: 'fs-crash', journal: true },
  { scenario: 'fs-crash', journal: true, threads: 1, ops: 10 },
  { scenario: 'fs-crash', journal: true, ioErrors: true },
  { scenario: 'fs-map', journal: true },
];
