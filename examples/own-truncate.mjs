// Try your own version of a part of the file system. This one frees an indirect block, and leaves
// its dirty page in the disk cache.
import { FileBlocks } from 'pagersim/ext2';
import { fsOps } from 'pagersim/lab';
import { explore } from 'pagersim/sim';

class Hasty extends FileBlocks {
  freeMetadata(block) {
    return this.release(block, 1);
  }
}

const { failures } = await explore(await fsOps({ classes: { fileBlocks: Hasty } }), {
  runs: 20_000,
  shrink: false,
});
const [{ kind, message, run }] = failures;
console.log(`run ${run}, ${kind}: ${message}`);
