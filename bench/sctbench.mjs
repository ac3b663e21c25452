// Mean runs to the first bug, by strategy: node bench/sctbench.mjs [SEEDS]
import { explore } from '../dist/sim.js';
import { SCTBENCH } from './known-programs.mjs';

const seeds = Number(process.argv[2] ?? 20);
const STRATEGIES = ['portfolio', 'random', 'pct', 'pos', 'urw', 'surw'];

async function meanRuns(scenario, strategy) {
  let total = 0;
  for (let seed = 1; seed <= seeds; seed++) {
    const { verdict, runs } = await explore(scenario, {
      strategy,
      seed,
      runs: 10_000,
      shrink: false,
    });
    if (verdict === 'pass') return 'missed';
    total += runs;
  }
  return Math.round(total / seeds).toLocaleString('en');
}

console.log(
  `| Program | Best published | ${STRATEGIES.map((name) => `\`${name}\``).join(' | ')} |`,
);
console.log(`|---|${'--:|'.repeat(STRATEGIES.length + 1)}`);
for (const [name, scenario, best] of SCTBENCH) {
  const means = [];
  for (const strategy of STRATEGIES) means.push(await meanRuns(scenario, strategy));
  console.log(`| ${name} | ${best} | ${means.join(' | ')} |`);
}
