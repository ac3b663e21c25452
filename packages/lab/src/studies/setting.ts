import {
  flagOf,
  requireName,
  requireOptions,
  type Scenario,
  type ScenarioDefinition,
} from '@pagersim/sim';
import { optionsFor, type Port } from '../rig/port.js';
import { SCENARIOS } from '../scenarios/index.js';
import type { RemapOptions } from '../scenarios/remap/options.js';

/** A stock scenario and its options, all of which are flags of the command. */
export interface Setting
  extends Omit<RemapOptions, 'profile' | 'workload' | 'cache' | 'metadata' | 'kernel' | 'image'> {
  /** Default: `remap`. */
  readonly scenario?: 'remap' | 'libpager' | 'fs-ops' | 'fs-crash' | 'fs-map';
  readonly profile?: 'safe' | 'rc1' | 'hurd-2013' | 'hurd';
  /** Of `libpager`. */
  readonly racingOffers?: boolean;
  readonly readErrors?: boolean;
  readonly unalignedCopies?: boolean;
  readonly lowMemory?: boolean;
  readonly unmaps?: boolean;
  /** Of the file system's scenarios. */
  readonly journal?: boolean;
}

/** The stock scenarios are those that take a profile. */
function definitionOf(name: string): ScenarioDefinition {
  const stock = SCENARIOS.filter(({ options }) => 'profile' in options);
  const names = stock.map((it) => it.name);
  return stock[names.indexOf(requireName('scenario', name, names))] as ScenarioDefinition;
}

/** The built-in scenario that a setting describes, with those classes of `port` that it has a place for. */
export async function scenarioOf(setting: Setting, port: Port = {}): Promise<Scenario> {
  const { scenario = 'remap', ...options } = requireOptions(setting);
  return definitionOf(scenario).create({ ...options, ...optionsFor(scenario, port) });
}

/** The arguments that make `pagersim explore` run it. */
export function argumentsOf({ scenario = 'remap', ...options }: Setting): string {
  const flags = Object.entries(options).flatMap(([key, value]) => {
    const flag = flagOf(key);
    if (value === false || value === true) {
      const isDefault = value === definitionOf(scenario).options[key]?.default;
      return isDefault ? [] : `--${value ? '' : 'no-'}${flag}`;
    }
    return String(value) === '' ? [] : `--${flag} ${value}`;
  });
  return [scenario, ...flags].join(' ');
}
