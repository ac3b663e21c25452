// Bélády's offline optimum (1966): the block that is next needed latest goes.

import { OrderedMap } from '@js-sdsl/ordered-map';
import { InputError } from '@pagersim/sim';
import type { Policy, PolicyFactory } from './policy.js';

/** For each request, the number of the next for the same block. Past the end if there is none, and no two alike. */
function nextUses(requests: ArrayLike<unknown>): Float64Array {
  const next = new Float64Array(requests.length);
  const later = new Map<unknown, number>();
  for (let at = requests.length - 1; at >= 0; at--) {
    next[at] = later.get(requests[at]) ?? requests.length + at;
    later.set(requests[at], at);
  }
  return next;
}

/** For a cache that will get just these requests, in this order. Any values will do that tell blocks apart. */
export function optimal(requests: ArrayLike<unknown>): PolicyFactory {
  if (requests?.length === undefined)
    throw new InputError('optimal takes an array of the requests');
  const next = nextUses(requests);
  return <Key>(): Policy<Key> => {
    const byNextUse = new OrderedMap<number, Key>();
    let now = 0;
    const note = (key: Key): void => {
      if (now === next.length)
        throw new InputError(`the optimal policy was told of only ${now} requests`);
      byNextUse.eraseElementByKey(now);
      byNextUse.setElement(next[now++] as number, key);
    };
    return {
      admit: note,
      touch: note,
      evict(): Key {
        const [when, key] = byNextUse.back() as [number, Key];
        byNextUse.eraseElementByKey(when);
        return key;
      },
    };
  };
}
