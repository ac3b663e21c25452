// Mean schedules to each bug of the catalogue, by strategy: node bench/bugs.mjs [SEEDS] [MOST_RUNS]
import { BUGS, bugScenario, hunt } from '../dist/lab.js';

const [seeds = 20, runs = 3000] = process.argv.slice(2).map(Number);
const STRATEGIES = ['portfolio', 'random', 'pct', 'pos', 'urw', 'surw'];

/** All schedules over all finds, which also counts the hunts that ended with none. */
async function meanRuns(scenario, kind, strategy) {
  let [total, finds] = [0, 0];
  for (let seed = 1; seed <= seeds; seed++) {
    const result = await hunt(scenario, { kind, strategy, seed, runs, shrink: false });
    total += result.runs;
    if (result.failure !== undefined) finds++;
  }
  return `${finds === 0 ? '> ' : ''}${Math.round(total / Math.max(finds, 1)).toLocaleString('en')}`;
}

console.log(
  `| Bug | ${STRATEGIES.map((it) => `\`${it}\``).join(' | ')} |\n|---|${'--:|'.repeat(STRATEGIES.length)}`,
);
for (const [name, { kind }] of Object.entries(BUGS)) {
  const [scenario, cells] = [await bugScenario(name), []];
  for (const strategy of STRATEGIES) cells.push(await meanRuns(scenario, kind, strategy));
  console.log(`| \`${name}\` | ${cells.join(' | ')} |`);
}
