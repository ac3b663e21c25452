// The long campaigns: npm run fuzz -- [SCHEDULES] [SEED] [PART]
// Each part of `remap` shares its schedules among 1 to 4 threads and 1 to 4 slots.
import { setFlagsFromString } from 'node:v8';
import {
  CACHE_SCENARIOS,
  cacheScenario,
  fsCrash,
  fsMap,
  fsOps,
  remap,
  sdDriver,
} from '../dist/lab.js';
import { explore } from '../dist/sim.js';

// As the command does.
setFlagsFromString('--no-allocation-site-pretenuring');

const [schedules = 1_000_000, seed = 1, onlyPart] = process.argv.slice(2).map(Number);
const SIZES = [1, 2, 3, 4];
const HOSTILE = { ioErrors: true, forgetful: true, periodicSync: false };

const onAllSizes = (options) =>
  SIZES.flatMap((threads) => SIZES.map((slots) => () => remap({ ...options, threads, slots })));

const onFsSizes = (create, options) =>
  [1, 2, 3].flatMap((threads) =>
    [1, 3].map((slots) => () => create({ ...options, threads, slots, forgetful: slots === 1 })),
  );

const PARTS = [
  { name: 'safe', share: 1, scenarios: onAllSizes({}) },
  {
    name: 'safe, with I/O errors, a forgetful kernel and no periodic sync',
    share: 1,
    scenarios: onAllSizes(HOSTILE),
  },
  {
    name: 'the same on an SD card',
    share: 0.02,
    scenarios: onAllSizes({ ...HOSTILE, device: 'sd' }),
  },
  { name: 'sd-driver', share: 0.1, scenarios: SIZES.map((threads) => () => sdDriver({ threads })) },
  { name: 'fs-ops', share: 0.1, scenarios: onFsSizes(fsOps, {}) },
  { name: 'fs-crash', share: 0.1, scenarios: onFsSizes(fsCrash, {}) },
  {
    name: 'the file system on an SD card',
    share: 0.003,
    scenarios: [fsOps, fsCrash, fsMap].flatMap((create) => onFsSizes(create, { device: 'sd' })),
  },
  ...Object.keys(CACHE_SCENARIOS).map((name) => ({
    name,
    share: 0.1,
    scenarios: [() => cacheScenario(name)],
  })),
  { name: 'fs-map', share: 0.1, scenarios: onFsSizes(fsMap, {}) },
  {
    name: 'fs-crash and fs-map with I/O errors',
    share: 0.1,
    scenarios: [fsCrash, fsMap].flatMap((create) => onFsSizes(create, { ioErrors: true })),
  },
];

for (const [index, { name, share, scenarios }] of PARTS.entries()) {
  if (onlyPart !== undefined && onlyPart !== index + 1) continue;
  const total = { runs: 0, steps: 0 };
  for (const create of scenarios) {
    const report = await explore(await create(), {
      runs: Math.ceil((schedules * share) / scenarios.length),
      seed,
    });
    const [failure] = report.failures;
    if (failure !== undefined) {
      console.log(`${failure.kind}: ${failure.message}
  npx pagersim replay ${failure.token}`);
      process.exit(1);
    }
    total.runs += report.runs;
    total.steps += report.steps;
  }
  const [runs, steps] = [total.runs, total.steps].map((count) => count.toLocaleString('en'));
  console.log(`${name}: held for ${runs} schedules (${steps} steps, seed ${seed})`);
}
