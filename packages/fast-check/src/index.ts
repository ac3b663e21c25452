export {
  type CacheCommand,
  type CacheModel,
  type CacheSystemOptions,
  type CacheUnderTest,
  cacheCommands,
  cacheSystem,
} from './cache-commands.js';
export {
  type ProfileChoice,
  type ProfileLimits,
  profiles,
  type WorkloadLimits,
  workloads,
} from './remap.js';
export { type Schedule, schedules } from './schedules.js';
