import { InputError } from '../errors.js';
import { pct } from './pct.js';
import { random } from './random.js';
import type { Strategy } from './strategy.js';

/** Takes `members` in turn, a run each, since no one strategy is best at every bug. */
export function portfolio(
  members: readonly Strategy[] = [pct(2), pct(3), pct(5), pct(10), random()],
): Strategy {
  if (members.length === 0) throw new InputError('a portfolio needs at least one strategy');
  return {
    name: 'portfolio',
    begin: (context) => (members[context.run % members.length] as Strategy).begin(context),
  };
}
