// Finds a lost update in ordinary async code, and tells how it came about.
// Run it with node, or explore its default export: npx pagersim explore lost-update.mjs
import { fileURLToPath } from 'node:url';
import { explore, replay } from 'pagersim/sim';

export default async function scenario(rt) {
  const balance = rt.cell(0, 'balance');
  const deposit = async () => balance.set((await balance.get()) + 1);
  await Promise.all([deposit(), deposit()]);
  rt.assert((await balance.get()) === 2, 'a deposit was lost');
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const [failure] = (await explore(scenario)).failures;
  console.log(`${failure.kind} in run ${failure.run}: ${failure.message}`);
  for (const { task, text } of (await replay(scenario, failure.token)).trace)
    console.log(`  ${task} ${text}`);
}
