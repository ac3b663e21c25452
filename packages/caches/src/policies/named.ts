import { clock, fifo, lfu, lifo, lru, random } from './classic.js';
import type { PolicyFactory } from './policy.js';
import { s3Fifo } from './s3-fifo.js';

/** The name of a policy that needs no knowledge of the future. */
export type PolicyName = 'lru' | 'fifo' | 'lifo' | 'lfu' | 'random' | 'clock' | 's3-fifo';

/** Those policies. `optimal` makes the one that does. */
export const POLICIES: Readonly<Record<PolicyName, PolicyFactory>> = {
  lru,
  fifo,
  lifo,
  lfu,
  random,
  clock,
  's3-fifo': s3Fifo,
};
