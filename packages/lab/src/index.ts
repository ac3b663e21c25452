// What the other packages may use. Users get only public.ts.

export { cacheOptionsOf } from './caches/scenarios.js';
export { EXTRA_CHECKS } from './checkers/extra.js';
export { fsOptionsOf } from './fs/options.js';
export { libpagerOptionsOf } from './libpager/scenario.js';
export * from './public.js';
export { remapOptionsOf } from './remap/options.js';
export { sdDriverOptionsOf } from './sd/options.js';
export { LEAST_RUNS_OF_AN_ANSWER } from './studies/studies.js';
export { TABLES } from './timing/published.js';
export { TIME_SLICE_NS } from './timing/smack-board.js';
