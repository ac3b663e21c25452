// A strategy of your own, measured against the built-in ones.
import { remap } from 'pagersim/lab';
import { explore, inDefaultOrder } from 'pagersim/sim';

/** Keeps to the default order, and departs from it at each choice with a small probability. */
const rarely = (probability) => ({
  name: `rarely(${probability})`,
  begin: ({ random }) => ({
    pickTask(candidates, runningId) {
      const order = inDefaultOrder(candidates, runningId);
      return order[random.fraction() < probability ? 1 + random.below(order.length - 1) : 0];
    },
    pickValue: (count, _label, weights) => random.below(count, weights),
  }),
});

const scenario = await remap({ profile: 'rc1' });
for (const strategy of [rarely(0.03), 'pct', 'random']) {
  const report = await explore(scenario, { strategy, runs: 1000, keepGoing: true, shrink: false });
  console.log(
    report.strategy,
    report.failures.map(({ kind, count }) => `${count} ${kind}`).join(', '),
  );
}
