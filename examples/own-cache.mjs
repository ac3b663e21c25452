// Your own version of one cache function, under the stock scenario and checkers.
import { DC_INCORE, DiskCache } from 'pagersim/ext2';
import { remap } from 'pagersim/lab';
import { explore } from 'pagersim/sim';

/** Takes a page to have left the kernel once it has been written. A sync writes it too, and keeps it. */
class HastyCache extends DiskCache {
  async writePage(slot, data) {
    await super.writePage(slot, data);
    await this.lock.runExclusive(() => {
      this.slots[slot].flags &= ~DC_INCORE;
    });
  }
}

const [failure] = (await explore(await remap({ cache: HastyCache }), { runs: 10_000 })).failures;
console.log(`${failure.kind} in run ${failure.run}: ${failure.message}`);
