import { requireInteger, requireKnownKeys, type Scenario } from '@pagersim/sim';
import { optionsFor, type Port } from '../rig/port.js';
import { type Hunt, type HuntOptions, hunt } from './hunt.js';
import { type Setting, scenarioOf } from './setting.js';
import { STOCK_SETTINGS } from './stock.js';

/** Options of `studyPort`. */
export interface PortOptions extends Pick<HuntOptions, 'seed' | 'strategy' | 'shrink'> {
  /** Schedules for each setting. Default: 1,000. */
  readonly runs?: number | undefined;
}

/** What became of a port. */
export interface PortResult {
  /** Undefined if every rule held. Its failure's token replays on its `scenario`. */
  readonly broke: (Hunt & { readonly setting: Setting; readonly scenario: Scenario }) | undefined;
  /** How many settings use a class of the port. */
  readonly settings: number;
  /** Schedules in all of them together. */
  readonly runs: number;
}

const REPAIRED_HURD = {
  profile: 'hurd',
  with: ['sync-awaits-detached', 'keep-failed-writes', 'free-failed-reads', 'unwind-faults'],
} as const;

/** Code that `safe` never runs: the shortcut, serial dispatch, `DC_UNTOUCHED` and the free list. */
const OTHER_DESIGNS: readonly Setting[] = [
  {
    scenario: 'libpager',
    without: ['force-read'],
    with: ['precious-shortcut'],
    threads: 4,
    ops: 8,
    evictions: 30,
    racingOffers: true,
  },
  { scenario: 'libpager', profile: 'hurd' },
  { ...REPAIRED_HURD, ioErrors: true },
  { ...REPAIRED_HURD, without: ['touch-all'], slots: 1 },
];

/** Most mistakes show at once in some setting, so all get a few runs before any gets many. */
const EARLY_ROUNDS = [10, 100];

/** Runs your classes through every stock setting that uses one of them, until a rule breaks. */
export async function studyPort(port: Port, options: PortOptions = {}): Promise<PortResult> {
  requireKnownKeys(options, ['runs', 'seed', 'strategy', 'shrink']);
  const most = requireInteger('runs', options.runs ?? 1000, 1);
  const isUsed = ({ scenario = 'remap' }: Setting): boolean =>
    Object.keys(optionsFor(scenario, port)).length > 0;
  // A run of the file system costs several of the others.
  const isDear = ({ scenario }: Setting): number => Number(scenario?.startsWith('fs-') === true);
  const all = [...STOCK_SETTINGS, ...OTHER_DESIGNS].sort((a, b) => isDear(a) - isDear(b));
  const settings = all.some(isUsed) ? all.filter(isUsed) : all;
  const scenarios = new Map<Setting, Scenario>();
  const done = new Map<Setting, number>();
  const resultOf = (broke?: PortResult['broke']): PortResult => ({
    broke,
    settings: settings.length,
    runs: [...done.values()].reduce((sum, runs) => sum + runs, 0),
  });

  for (const runs of [...EARLY_ROUNDS.filter((it) => 2 * it < most), most]) {
    for (const setting of settings) {
      const scenario = scenarios.get(setting) ?? (await scenarioOf(setting, port));
      scenarios.set(setting, scenario);
      const found = await hunt(scenario, { ...options, runs });
      done.set(setting, found.runs);
      if (found.failure !== undefined) return resultOf({ ...found, setting, scenario });
    }
  }
  return resultOf();
}
