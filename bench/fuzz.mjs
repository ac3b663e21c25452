// The long campaign on `safe`: npm run fuzz -- [SCHEDULES] [SEED]
// Each of its two halves shares SCHEDULES (default 1,000,000) among 1 to 4 threads and 1 to 4 slots.
import { remap } from '../dist/lab.js';
import { explore } from '../dist/sim.js';

const [schedules = 1_000_000, seed = 1] = process.argv.slice(2).map(Number);
const SIZES = [1, 2, 3, 4];
const WORLDS = {
  'a sound device and kernel': {},
  'I/O errors, a forgetful kernel, no periodic sync': {
    ioErrors: true,
    forgetful: true,
    periodicSync: false,
  },
};

for (const [world, options] of Object.entries(WORLDS)) {
  const total = { runs: 0, steps: 0 };
  for (const threads of SIZES) {
    for (const slots of SIZES) {
      const runs = Math.ceil(schedules / SIZES.length ** 2);
      const report = await explore(await remap({ ...options, threads, slots }), { runs, seed });
      const [failure] = report.failures;
      if (failure !== undefined) {
        console.log(`${failure.kind}: ${failure.message}\n  npx pagersim replay ${failure.token}`);
        process.exit(1);
      }
      total.runs += report.runs;
      total.steps += report.steps;
    }
  }
  const [runs, steps] = [total.runs, total.steps].map((count) => count.toLocaleString('en'));
  console.log(`safe held for ${runs} schedules (${steps} steps, seed ${seed}) with ${world}`);
}
