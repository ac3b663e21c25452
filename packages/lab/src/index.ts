// What the other packages may use. Users get only public.ts.

export { HURD_COMMIT } from './findings/finding.js';
export { builtInNamed, SECTIONS, type Section } from './listing.js';
export * from './public.js';
export { SCENARIOS } from './scenarios/index.js';
export { LEAST_RUNS_OF_AN_ANSWER } from './studies/studies.js';
export { TABLES } from './studies/timing/published.js';
export { TIME_SLICE_NS } from './studies/timing/smack-board.js';
