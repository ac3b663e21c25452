export { type CacheWatch, watchDiskCache } from './checkers/watch.js';
export { DeviceRead, DeviceWrote, type Transfer } from './checkers/watched-device.js';
export { nameRace, RACES, type Race, type RaceName, type Sighting } from './races.js';
export { demoImage } from './remap/image.js';
export { type RemapOptions, remapOptionsOf } from './remap/options.js';
export { remap } from './remap/scenario.js';
export { ACTIONS, type Action, type Operation, type Workload } from './remap/workload.js';
