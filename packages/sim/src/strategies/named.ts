import { requireName } from '../errors.js';
import { pct } from './pct.js';
import { portfolio } from './portfolio.js';
import { random } from './random.js';
import type { Strategy } from './strategy.js';

/** The strategies that can be asked for by name, each with a line on what it does. */
export const STRATEGIES = {
  portfolio: { create: portfolio, summary: 'PCT at four depths and the random walk, in turn' },
  pct: {
    create: pct,
    summary: 'random priorities that change at two points; stalls a task for long',
  },
  random: { create: random, summary: 'a uniform random walk' },
} as const;

/** The name of a built-in strategy. */
export type StrategyName = keyof typeof STRATEGIES;

export function resolveStrategy(strategy: string | Strategy): Strategy {
  if (typeof strategy === 'object' && typeof strategy?.begin === 'function') return strategy;
  const names = Object.keys(STRATEGIES) as StrategyName[];
  return STRATEGIES[requireName('strategy', strategy as string, names)].create();
}
