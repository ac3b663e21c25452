// Searches the stock settings, whose workloads know nothing of any finding, for each fault of `hurd`:
// it has every repair but one. Last it has them all, and must hold.
// Usage: node bench/hunt.mjs [RUNS_A_SETTING] [SEED] [REPAIR...]
import { FINDINGS, hunt, STOCK_SETTINGS, scenarioOf } from '../dist/lab.js';

const [runs = 3000, seed = 1] = process.argv.slice(2, 4).map(Number);
const ofFindings = new Set(Object.values(FINDINGS).map(({ repair }) => repair));
// These mend what only a tiny window or an unused call can show, or what another repair uncovers.
const repairs = [...ofFindings, 'one-reclaimer', 'free-failed-reads', 'offer-awaits-requests'];
const asked = process.argv.length > 4 ? process.argv.slice(4) : [...ofFindings, 'none'];

/** A share of the runs to each setting in turn, so that no order favours one. */
async function search(missing) {
  const added = repairs.filter((it) => it !== missing);
  const scenarios = [];
  for (const setting of STOCK_SETTINGS)
    scenarios.push(await scenarioOf({ ...setting, profile: 'hurd', with: added }));
  let done = 0;
  for (let round = 0, batch = 20; done < runs; round++, batch *= 2) {
    const count = Math.min(batch, runs - done);
    for (const [at, scenario] of scenarios.entries()) {
      const { failure } = await hunt(scenario, {
        runs: count,
        seed: 1000 * seed + round,
        shrink: false,
      });
      const where = JSON.stringify(STOCK_SETTINGS[at]);
      if (failure) return `${failure.kind} in run ${done + failure.run} of ${where}`;
    }
    done += count;
  }
  return `held for ${runs} schedules in each of ${scenarios.length} settings`;
}

for (const missing of asked) console.log(`without ${missing}: ${await search(missing)}`);
