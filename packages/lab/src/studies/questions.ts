// The questions that RC1's notes leave open, and the suspicions about today's Hurd. Each part says
// what to search for. The search gives the answer, unless the part says that a reading of the C does.

import { JOURNAL_SAFEGUARDS, type SwitchName } from '@pagersim/ext2';
import type { FailureKind } from '@pagersim/sim';
import type { Setting } from './setting.js';
import { CONTENDED, HURD_REPAIRS } from './stock.js';

/** One thing that a search can settle. */
export interface Part {
  readonly ask: string;
  readonly setting: Setting;
  /** What is searched for. Default: any failure. */
  readonly kind?: FailureKind;
  /** Try every schedule within so many delays, and do not sample. */
  readonly delays?: number;
  /** The answer if it is found. */
  readonly ifFound: 'yes' | 'no';
  /** With this safeguard, every rule is to hold. */
  readonly repair?: SwitchName;
  /** Also count `wrong-block` in RC1 as it is, with this safeguard and without. */
  readonly inRc1?: SwitchName;
  /** Changes to the setting with which it must be found, to show that the search can. */
  readonly control?: Setting;
  /** What a reading of Hurd's C adds to the search. */
  readonly reading?: string;
  /** The answer by that reading, where the model lacks what it takes, so that "held" is no answer. */
  readonly answerByReading?: 'yes' | 'no';
}

/** A question. Its first part is the question as it was put. */
export interface Question {
  readonly topic: string;
  readonly parts: readonly Part[];
}

export const ONE_SLOT = { slots: 1, blocks: 2 } as const;
/** So that question 7's race does not end the runs of the others. */
const HURD = { profile: 'hurd', with: ['sync-awaits-detached'] } as const;
/** No read fails, since that ends the server too. */
const FAILED_WRITE = { ...HURD, threads: 1, ...ONE_SLOT, writeErrors: true } as const;
const ONE_RETURNER = {
  without: ['return-awaits-notify'],
  threads: 1,
  ...ONE_SLOT,
  check: ['early-return'],
} as const;

/** Numbered from 1. The first five are about RC1, here with its other races repaired, which is `safe`. */
export const QUESTIONS: readonly Question[] = [
  {
    topic: 'A waiting return and its notification',
    parts: [
      {
        ask: 'Can a waiting pager_return_some end before the notification?',
        setting: ONE_RETURNER,
        kind: 'early-return',
        ifFound: 'yes',
        repair: 'return-awaits-notify',
      },
      {
        ask: 'Does the sleep of one second cure it?',
        setting: { ...ONE_RETURNER, with: ['reclaim-sleep'] },
        kind: 'early-return',
        ifFound: 'no',
        repair: 'return-awaits-notify',
      },
    ],
  },
  {
    topic: 'DC_REMAPPING',
    parts: [
      {
        ask: 'With the other races repaired, must a hit wait while its slot is DC_REMAPPING?',
        inRc1: 'remapping-wait',
        setting: { without: ['remapping-wait'], threads: 3, ...ONE_SLOT },
        ifFound: 'yes',
      },
    ],
  },
  {
    topic: 'The return after a remap',
    parts: [
      {
        ask: 'With the other races repaired, is the pager_return_some after a remap redundant?',
        inRc1: 'return-after-remap',
        setting: { without: ['return-after-remap'], ...ONE_SLOT },
        ifFound: 'no',
      },
      {
        ask: 'Even with no wait on DC_REMAPPING and no PM_FORCEREAD?',
        setting: { without: ['return-after-remap', 'remapping-wait', 'force-read'], ...ONE_SLOT },
        ifFound: 'no',
      },
    ],
  },
  {
    topic: 'Fine-grained PM_FORCEREAD',
    parts: [
      {
        ask: 'Is it enough to force the read only of marked pages, if the writer looks at the mark anew?',
        setting: { with: ['fine-force-read'], ...ONE_SLOT },
        ifFound: 'no',
        repair: 'force-read',
      },
      {
        ask: 'Is it enough if the decision is made once, by the request?',
        setting: { scenario: 'libpager', with: ['fine-force-read-once'], threads: 3 },
        ifFound: 'no',
        repair: 'force-read',
      },
      {
        ask: 'Is it enough if, as well, the shortcut supplies its page precious?',
        setting: { with: ['fine-force-read-once', 'precious-shortcut'], ...ONE_SLOT },
        ifFound: 'no',
      },
      {
        ask: "Does it close the race that it was made for, the old block's bytes?",
        setting: { profile: 'rc1', with: ['drop-late-notify', 'fine-force-read'], ...ONE_SLOT },
        kind: 'wrong-block',
        ifFound: 'no',
        control: { with: ['drop-late-notify'], without: ['force-read'] },
      },
    ],
  },
  {
    topic: 'Touching every page',
    parts: [
      {
        ask: 'Is it needed, on a kernel that forgets pages?',
        setting: { without: ['touch-all'], threads: 1, ...ONE_SLOT, forgetful: true },
        ifFound: 'yes',
        repair: 'touch-all',
      },
      {
        ask: 'Is it needed on a sound kernel?',
        setting: { without: ['touch-all'], threads: 1, ...ONE_SLOT, flushes: true },
        ifFound: 'yes',
        repair: 'touch-all',
      },
      {
        ask: 'Is it harmless?',
        setting: { without: ['one-reclaimer'], ...CONTENDED },
        ifFound: 'no',
        repair: 'one-reclaimer',
      },
    ],
  },
  {
    topic: 'flush_global_ptr',
    parts: [
      {
        ask: "It drops its reference first. Can it then discard another block's update?",
        setting: {
          profile: 'hurd',
          with: [...HURD.with, 'one-reclaimer'],
          ...ONE_SLOT,
          ops: 1,
          evictions: 0,
          flushes: true,
        },
        kind: 'lost-write',
        ifFound: 'yes',
        repair: 'flush-holds-ref',
        reading:
          'Only attribute and translator blocks are freed this way. Truncate keeps its reference while it flushes an indirect block.',
      },
    ],
  },
  {
    topic: 'pokel_sync',
    parts: [
      {
        ask: 'Can a waiting sync find the list detached, and end before the blocks are written?',
        setting: { profile: 'hurd' },
        kind: 'early-sync',
        ifFound: 'yes',
        repair: 'sync-awaits-detached',
      },
    ],
  },
  {
    topic: 'PM_INVALID',
    parts: [
      {
        ask: 'Does one failed write spoil its slot, so that the next fault there ends the server?',
        setting: FAILED_WRITE,
        kind: 'abort',
        ifFound: 'yes',
        repair: 'keep-failed-writes',
      },
      {
        ask: 'Even for a later block, on which the device never failed?',
        setting: { ...FAILED_WRITE, check: ['false-error'] },
        kind: 'false-error',
        ifFound: 'yes',
        repair: 'keep-failed-writes',
      },
    ],
  },
  {
    topic: 'Reclaim',
    parts: [
      {
        ask: "Can it starve on a node's pokel?",
        setting: { ...HURD, threads: 1, ...ONE_SLOT, periodicSync: false },
        kind: 'livelock',
        ifFound: 'yes',
        repair: 'reclaim-syncs-pokels',
      },
      {
        ask: 'Even past the periodic sync?',
        setting: {
          scenario: 'fs-ops',
          profile: 'hurd',
          with: HURD_REPAIRS.filter(
            (it) => it !== 'reclaim-syncs-pokels' && !(it in JOURNAL_SAFEGUARDS),
          ),
          threads: 1,
          slots: 1,
        },
        kind: 'deadlock',
        ifFound: 'yes',
        repair: 'reclaim-syncs-pokels',
      },
      {
        ask: 'In a window of one slot, can two reclaimers in lockstep undo each other, 30 rounds running?',
        setting: {
          ...HURD,
          ...ONE_SLOT,
          threads: 3,
          ops: 1,
          evictions: 0,
          check: ['endless-reclaim'],
        },
        delays: 0,
        kind: 'endless-reclaim',
        ifFound: 'yes',
        repair: 'one-reclaimer',
        reading: "Hurd's window has 65,536 slots, so this says nothing of Hurd at its real size.",
      },
    ],
  },
  {
    topic: 'A remap with a write on its way',
    parts: [
      {
        ask: 'Under serial dispatch, can a slot be remapped while its dirty page is on its way to the pager?',
        setting: { ...HURD, ...ONE_SLOT, forgetful: true, check: ['early-remap'] },
        kind: 'early-remap',
        ifFound: 'yes',
        control: { without: ['serial-dispatch'] },
      },
    ],
  },
];
