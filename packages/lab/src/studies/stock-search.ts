// One setting can lack the very condition that breaks a design. So whatever has held is put to the stock settings.

import {
  FS_SAFEGUARDS,
  FS_VARIANTS,
  JOURNAL_SAFEGUARDS,
  type ProfileName,
  pagerDesignOf,
  profile,
  SAFEGUARDS,
  type SwitchName,
  VARIANTS,
} from '@pagersim/ext2';
import type { FailureKind } from '@pagersim/sim';
import type { ExtraCheckName } from '../checkers/extra.js';
import { type Evidence, evidenceFrom } from './evidence.js';
import type { HuntOptions } from './hunt.js';
import type { Setting } from './setting.js';
import { HURD_REPAIRS, STOCK_SETTINGS } from './stock.js';

/** How a design fared in the stock settings. */
export interface StockSearch {
  /** How many were searched: all that apply, or up to the one in which it broke. */
  readonly settings: number;
  /** Schedules in all of them together. */
  readonly runs: number;
  /** Safeguards that were added against the profile's other faults. */
  readonly with: readonly SwitchName[];
  /** How many runs ended in each kind that was not searched for. */
  readonly others: Readonly<Record<string, number>>;
  /** Undefined if it held. */
  readonly broke: Evidence | undefined;
}

/** A profile, its changes, and the checks to add. A setting's sizes and conditions are the stock's. */
type Design = Pick<Setting, 'profile' | 'with' | 'without' | 'check'>;

interface StockOptions extends Omit<HuntOptions, 'runs'> {
  readonly runsOf: (setting: Setting) => number;
}

/**
 * A faithful profile fails in some stock settings whatever is asked, and a run that ends early says
 * little. `hurd` gets a repair for each known fault. `rc1` keeps its races, which are what
 * is asked about; `keep-failed-writes` would turn one of them into a `wrong-block` that RC1 does not have.
 */
const OTHER_REPAIRS: Readonly<Partial<Record<ProfileName, readonly SwitchName[]>>> = {
  rc1: ['free-failed-reads', 'reclaim-syncs-pokels', 'ordered-renames'],
  hurd: HURD_REPAIRS,
};

const SWITCHES = { ...SAFEGUARDS, ...VARIANTS };
const LIBPAGER_FIELDS: readonly string[] = ['dispatch', ...Object.keys(pagerDesignOf(profile()))];

/** The scenario `libpager` has no disk cache, so it says nothing of a change to one; nor `remap` of a change to files. */
function isChangedBy({ scenario, journal }: Setting, name: SwitchName): boolean {
  if (name in JOURNAL_SAFEGUARDS) return journal === true;
  if (name === 'ordered-renames' || name in FS_SAFEGUARDS || name in FS_VARIANTS)
    return scenario?.startsWith('fs-') === true;
  return (
    scenario !== 'libpager' ||
    Object.keys(SWITCHES[name].on).every((it) => LIBPAGER_FIELDS.includes(it))
  );
}

/** Elsewhere the check would raise false alarms. */
function takesCheck(
  { scenario = 'remap', threads, forgetful }: Setting,
  check: ExtraCheckName,
): boolean {
  if (scenario !== 'remap') return false;
  // `false-error` blames the slot's present block, which a second thread can change while the error is on its way.
  if (check === 'early-return' || check === 'false-error') return threads === 1;
  return !(forgetful && (check === 'futile-reclaim' || check === 'endless-reclaim'));
}

/** `stock` with that design. Undefined if it would leave a change untried, or could not show `kind`. */
function combine(
  stock: Setting,
  design: Design,
  kind: FailureKind | undefined,
): Setting | undefined {
  const { with: added = [], without: removed = [], check: asked = [] } = design;
  if (![...added, ...removed].every((name) => isChangedBy(stock, name))) return undefined;
  const taken = asked.filter((it) => takesCheck(stock, it));
  const needsCheck = asked.some((it) => it === kind);
  if (needsCheck && !taken.some((it) => it === kind)) return undefined;
  // In a hunt for one kind, the stock's own checks would only end runs early.
  const { check: own = [], ...conditions } = stock;
  const check = [...new Set([...(kind === undefined ? own : []), ...taken])];
  return {
    ...conditions,
    ...(design.profile && { profile: design.profile }),
    with: added,
    without: removed,
    ...(check.length > 0 && { check }),
  };
}

/** Hunts in each stock setting that applies to `design`, until one breaks it. Also gives that setting. */
export async function searchStock(
  design: Design,
  { runsOf, ...options }: StockOptions,
): Promise<[StockSearch, Setting | undefined]> {
  const named = [...(design.with ?? []), ...(design.without ?? [])];
  const repairs =
    OTHER_REPAIRS[design.profile ?? 'safe']?.filter((it) => !named.includes(it)) ?? [];
  const others: Record<string, number> = {};
  const tally = { settings: 0, runs: 0, with: repairs, others };
  for (const stock of STOCK_SETTINGS) {
    const combined = combine(stock, design, options.kind);
    if (combined === undefined) continue;
    const setting = { ...combined, with: [...(design.with ?? []), ...repairs] };
    const evidence = await evidenceFrom(setting, { ...options, runs: runsOf(setting) });
    tally.settings++;
    tally.runs += evidence.runs;
    for (const [kind, count] of Object.entries(evidence.others))
      others[kind] = (others[kind] ?? 0) + count;
    if (evidence.failure !== undefined) return [{ ...tally, broke: evidence }, setting];
  }
  return [{ ...tally, broke: undefined }, undefined];
}
