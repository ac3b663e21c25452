import type { ScenarioDefinition } from '@pagersim/sim';
import { CACHE_NAMES, DUMAIS_STARVATION, defineCache } from './caches/scenarios.js';
import { defineFsCrash } from './fs/crash-scenario.js';
import { defineFsMap } from './fs/map/scenario.js';
import { defineFsOps } from './fs/ops-scenario.js';
import { LIBPAGER } from './libpager/scenario.js';
import { REMAP } from './remap/scenario.js';
import { SD_DRIVER } from './sd/scenario.js';

/** The built-in scenarios. A new one needs only a line here to be in the command. */
export const SCENARIOS: readonly ScenarioDefinition[] = [
  REMAP,
  defineFsOps(),
  defineFsCrash(),
  defineFsMap(),
  LIBPAGER,
  SD_DRIVER,
  ...CACHE_NAMES.map(defineCache),
  DUMAIS_STARVATION,
];
