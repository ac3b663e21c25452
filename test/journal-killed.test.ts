// `fs put` onto ext3 is killed at random moments. PAGERSIM_KILLS says how many.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as host from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Random } from '@pagersim/sim';
import { expect, test } from 'vitest';
import { complaints, describeTree, LACKS_E2FSPROGS, mounted, noise, rdump } from './fs-support.js';
import { e2fsckReplay } from './journal-support.js';
import { BIN, LONG, mke2fs, pagersim, scratchFolder } from './support.js';

const KILLS = Number(process.env.PAGERSIM_KILLS ?? 4);
const folder = scratchFolder();
const at = (name: string) => join(folder, name);

/** Trees of two versions have the same names, but for those that only the later has. */
function treeOf(version: number, files: number) {
  const [root, random] = [at(`version ${version}`), new Random(version)];
  const source = noise(2 ** 21, version);
  for (let index = 0; index < files; index++) {
    const directory = join(root, `d${index % 13}`, `e${index % 7}`);
    const size = random.below(index % 100 === 0 ? 2 ** 20 : 16_000);
    host.mkdirSync(directory, { recursive: true });
    if (index % 50 === 1) host.symlinkSync('t'.repeat(version * 40), join(directory, `l${index}`));
    else host.writeFileSync(join(directory, `f${index}`), source.subarray(index, index + size));
  }
  return root;
}

function needsRecovery(image: string) {
  const [file, byte] = [host.openSync(image, 'r'), Buffer.alloc(1)];
  host.readSync(file, byte, 0, 1, 1024 + 96);
  host.closeSync(file);
  return (byte[0] & 4) !== 0;
}

/** Times are counted from the first change, so that no kill is spent on Node's start. Gives how long it ran. */
async function put(image: string, tree: string, path: string, killAfter?: number) {
  const child = spawn(process.execPath, [BIN, 'fs', 'put', image, tree, path], { stdio: 'ignore' });
  const ended = once(child, 'exit');
  while (child.exitCode === null && child.signalCode === null && !needsRecovery(image))
    await sleep(1);
  const began = performance.now();
  const timer =
    killAfter === undefined ? undefined : setTimeout(() => child.kill('SIGKILL'), killAfter);
  const [status, signal] = await ended;
  clearTimeout(timer);
  if (signal !== 'SIGKILL') expect(status).toBe(0);
  return performance.now() - began;
}

const byName = (root: string) =>
  new Map(describeTree(root, false).map((line) => line.split(': ') as [string, string]));

test.skipIf(LACKS_E2FSPROGS)(
  `a put onto ext3 that is killed needs only a replay, ${KILLS} times`,
  { ...LONG, timeout: 120_000 + KILLS * 30_000 },
  async () => {
    const [earlier, later] = [treeOf(1, 600), treeOf(2, 1500)];
    const [oldFiles, newFiles] = [byName(earlier), byName(later)];
    const bases = [1024, 4096].map((blockSize) => {
      const base = mke2fs(
        at(`base ${blockSize}`),
        64,
        `-t ext3 -b ${blockSize} -J size=${blockSize / 1024}`,
      );
      expect(pagersim(['fs', 'put', base, earlier, '/tree']).status).toBe(0);
      return base;
    });
    const [theirs, ours] = [at('for e2fsck'), at('for a mount')];
    host.copyFileSync(bases[0], theirs);
    let duration = await put(theirs, later, '/tree');
    const random = new Random(20);
    const seen = { early: 0, withNewFiles: 0, withOrphans: 0 };

    for (let kill = 0; kill < KILLS; ) {
      const [path, delay] = [
        kill % 2 === 0 ? '/tree' : '/new',
        (random.below(1000) / 1000) * duration,
      ];
      const label = `kill ${kill}, of a put to ${path} after ${Math.round(delay)} ms`;
      host.copyFileSync(bases[(kill >> 1) % 2], theirs);
      const took = await put(theirs, later, path, delay);
      if (!needsRecovery(theirs)) {
        // It had finished, so this was no kill.
        expect(++seen.early, 'puts that never set needs_recovery, or ended first').toBeLessThan(
          10 + KILLS,
        );
        duration = (duration + took) / 2;
        continue;
      }
      kill++;
      host.copyFileSync(theirs, ours);
      const said = e2fsckReplay(theirs);
      expect(
        said.filter((line) => !/^(Clearing|Truncating) orphaned inode/.test(line)),
        label,
      ).toEqual([]);
      await mounted(ours, async (fs) => expect(fs.wasClean, label).toBe(true));
      expect(needsRecovery(ours), label).toBe(false);

      const [found, foundAfterMount] = [theirs, ours].map((image) => {
        expect(complaints(image), `${label}, ${image}`).toEqual([]);
        host.rmSync(at('dump'), { recursive: true, force: true });
        return byName(rdump(image, at('dump')));
      });
      expect(foundAfterMount, label).toEqual(found);
      const isNew = (name: string) => found.get(path + name) === newFiles.get(name);
      const broken = [...oldFiles].filter(
        ([name, old]) => found.get(`/tree${name}`) !== old && !(path === '/tree' && isNew(name)),
      );
      expect(broken, label).toEqual([]);
      if ([...newFiles].some(([name, it]) => it !== oldFiles.get(name) && isNew(name)))
        seen.withNewFiles++;
      if (said.length > 0) seen.withOrphans++;
    }
    console.log(`${KILLS} kills:`, seen);
  },
);
