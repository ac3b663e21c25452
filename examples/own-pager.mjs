// A pager of your own on libpager alone. It trusts a waiting sync, which Hurd's libpager does not earn.
import assert from 'node:assert';
import { Kernel, Pager } from 'pagersim/pager';
import { explore } from 'pagersim/sim';

const scenario = (design) => async (rt) => {
  const disk = [new Uint8Array(512)];
  const callbacks = {
    readPage: (page, into) => into.set(disk[page]),
    async writePage(page, data) {
      await rt.access('disk');
      disk[page] = data.slice();
    },
  };
  const pager = new Pager(rt, callbacks, { pageSize: 512, design });
  const memory = await new Kernel(rt, { pageOuts: 1 }).map(pager);

  await memory.store(0, (bytes) => bytes.fill(7));
  await pager.sync(true);
  rt.assert(disk[0][0] === 7, 'the sync returned before the write');
};

const upstream = await explore(scenario({}), { runs: 5000 });
console.log(`As in Hurd: ${upstream.failures[0].message}, in run ${upstream.runs}`);

const repaired = await explore(scenario({ syncAwaitsWrites: true }), { runs: 5000 });
assert.equal(repaired.verdict, 'pass');
console.log(`With syncAwaitsWrites: held for ${repaired.runs} schedules`);
