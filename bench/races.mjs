// How often the default search meets each race: node bench/races.mjs [RUNS] [SEED]
import { nameRace, remap } from '../dist/lab.js';
import { explore, replay } from '../dist/sim.js';

const [runs = 10_000, seed = 1] = process.argv.slice(2).map(Number);

async function survey(label, options) {
  const scenario = await remap(options);
  const failed = [];
  const onRun = ({ failure, token }) => {
    if (failure !== undefined) failed.push(token());
  };
  const report = await explore(scenario, {
    runs,
    seed,
    keepGoing: true,
    shrink: false,
    onRun,
  });
  const counts = new Map();
  for (const token of failed) {
    const { trace, failures } = await replay(scenario, token);
    const name = `${failures[0].kind} (${nameRace(trace, failures[0])?.name ?? 'unnamed'})`;
    counts.set(name, (counts.get(name) ?? 0) + 1);
  }
  console.log(`${label}, ${report.runs} schedules:${counts.size === 0 ? ' held' : ''}`);
  for (const name of [...counts.keys()].sort())
    console.log(`${String(counts.get(name)).padStart(7)}  ${name}`);
}

await survey('rc1 without force-read', { profile: 'rc1', without: ['force-read'] });
for (const profile of ['rc1', 'hurd-2013', 'hurd']) await survey(profile, { profile });
