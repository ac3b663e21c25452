export type { Bug } from './bugs/bug.js';
export { BUGS, type BugName, bugScenario } from './bugs/catalogue.js';
export { nameRace, RACES, type Race, type RaceName, type Sighting } from './bugs/races.js';
export type { ExtraCheckName } from './checkers/extra.js';
export { type CacheWatch, watchDiskCache } from './checkers/watch.js';
export { DeviceRead, DeviceWrote, type Transfer } from './checkers/watched-device.js';
export { FINDINGS, type FindingName, findingScenario } from './findings/catalogue.js';
export type { Finding } from './findings/finding.js';
export type { Port } from './rig/port.js';
export {
  CACHE_SCENARIOS,
  type CacheName,
  type CacheScenarioOptions,
  cacheScenario,
  dumaisStarvation,
} from './scenarios/caches/scenarios.js';
export { type FsCrashOptions, fsCrash } from './scenarios/fs/crash-scenario.js';
export { type FsMapOptions, fsMap } from './scenarios/fs/map/scenario.js';
export {
  FS_MAP_ACTIONS,
  type FsMapAction,
  type FsMapOperation,
  type FsMapWorkload,
} from './scenarios/fs/map/workload.js';
export { fsOps } from './scenarios/fs/ops-scenario.js';
export type { FsOptions } from './scenarios/fs/options.js';
export {
  FS_ACTIONS,
  type FsAction,
  type FsOperation,
  type FsWorkload,
} from './scenarios/fs/workload.js';
export { type LibpagerOptions, libpager } from './scenarios/libpager/scenario.js';
export { demoImage } from './scenarios/remap/image.js';
export type { RemapOptions } from './scenarios/remap/options.js';
export { remap } from './scenarios/remap/scenario.js';
export { ACTIONS, type Action, type Operation, type Workload } from './scenarios/remap/workload.js';
export { DRIVER_BUGS, type DriverBug, type DriverBugName } from './scenarios/sd/driver-bugs.js';
export type { DriverUnderTest, SdDriverOptions } from './scenarios/sd/options.js';
export { sdDriver } from './scenarios/sd/scenario.js';
export {
  DESIGN_NAMES,
  type DesignName,
  DesignReplay,
  type DesignResult,
} from './studies/cache-designs.js';
export { type Hunt, type HuntOptions, hunt } from './studies/hunt.js';
export { type PortOptions, type PortResult, studyPort } from './studies/port.js';
export { type Part, QUESTIONS, type Question } from './studies/questions.js';
export { type Setting, scenarioOf } from './studies/setting.js';
export {
  type Answer,
  type BugResult,
  type Evidence,
  type FindingResult,
  type SafeguardResult,
  STOCK_SETTINGS,
  type StudyOptions,
  studyBug,
  studyFinding,
  studyQuestion,
  studySafeguard,
} from './studies/studies.js';
export {
  EXPERIMENTS,
  type Experiment,
  type Reading,
  runExperiment,
  type TimingCell,
} from './studies/timing/experiments.js';
export { NS_PER_CYCLE } from './studies/timing/published.js';
export { KERNEL_COSTS, type KernelCosts } from './studies/timing/smack-board.js';
