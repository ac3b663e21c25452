import { libpager } from '@pagersim/lab';
import { Pager } from '@pagersim/pager';
import { explore } from '@pagersim/sim';
import { describe, expect, test } from 'vitest';
import { pageWorkload } from '../packages/lab/src/bugs/libpager.js';
import { holds, LONG } from './support.js';

const EVERYTHING = { readErrors: true, unalignedCopies: true, lowMemory: true, unmaps: true };

describe("a fault of today's libpager", () => {
  test.each([
    ['copy-out 0', { readErrors: true }, 'record-error-first', ['abort']],
    ['copy-in 2 | load 2', { racingOffers: true }, 'record-error-first', ['abort']],
    ['copy-in-part 2', {}, 'record-error-first', ['abort', 'lost-write']],
    ['store 0', { lowMemory: true }, 'await-memory', ['abort', 'deadlock', 'lost-write']],
  ])('shows in "%s" with %j, and is gone with %s', async (script, flags, safeguard, kinds) => {
    const workload = pageWorkload(...script.split(' | '));
    const options = { profile: 'hurd', workload, evictions: 0, ...flags };
    const search = { runs: 300, keepGoing: true, shrink: false };
    const { failures } = await explore(libpager(options), search);
    expect(failures.map(({ kind }) => kind)).toEqual(expect.arrayContaining(kinds));
    await holds(libpager({ ...options, with: [safeguard] }), 300);
  });
});

test.each([
  ['safe', []],
  ['hurd', ['record-error-first', 'await-memory']],
])('%s with %j holds under every condition', (profile, added) =>
  holds(libpager({ ...EVERYTHING, profile, with: added }), 300),
);

// Hurd's 59b6c01e mended this as a precaution. Nothing in the kernel's call waits for the pager.
test.each(['safe', 'hurd'])(
  'in %s, the interlock can be held while a change of attributes ends the object',
  LONG,
  async (profile) => {
    let endsWithin = 0;
    class HoldsInterlock extends Pager {
      async init(object) {
        await super.init(object);
        const setAttributes = object.setAttributes.bind(object);
        object.setAttributes = (...args) =>
          this.interlock.runExclusive(async () => {
            const wasGone = object.isGone;
            await setAttributes(...args);
            if (object.isGone && !wasGone) endsWithin++;
          });
      }
    }
    const workload = pageWorkload(
      'cache, store 0, uncache, cache, store 1, uncache',
      'store 2, sync-nowait 0, wire 1',
      'load 0, return-nowait 0',
    );
    await holds(libpager({ profile, pager: HoldsInterlock, unmaps: true, workload }), 5000);
    expect(endsWithin).toBeGreaterThan(100);
  },
);
