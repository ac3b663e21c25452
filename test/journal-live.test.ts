// The journal under `FileSystem`, on images that are copied while they are mounted, as a crash would leave them.

import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { complaints, LACKS_E2FSPROGS, mounted, noise } from './fs-support.js';
import { e2fsckReplay, logOn, onFile } from './journal-support.js';
import { mke2fs, scratchFolder } from './support.js';

const folder = scratchFolder();
const ext3 = (name: string, blockSize = 1024) =>
  mke2fs(join(folder, name), 16, `-t ext3 -b ${blockSize} -J size=${blockSize / 1024}`);

describe.skipIf(LACKS_E2FSPROGS)('a mounted ext3 image', () => {
  test.each([1024, 4096])('frees removed open files at replay, in blocks of %i', async (size) => {
    const image = ext3(`orphans ${size}`, size);
    const [theirs, ours] = [`${image} for e2fsck`, `${image} for a mount`];
    const free = await mounted(image, async (fs) => {
      const before = await fs.statfs();
      const handles = [];
      for (const name of ['/a', '/b', '/c']) {
        await fs.writeFile(name, noise(100_000, 1));
        handles.push(await fs.open(name));
        await fs.unlink(name);
      }
      await fs.sync();
      await handles[1].close();
      await fs.sync();
      for (const copy of [theirs, ours]) copyFileSync(image, copy);
      for (const at of [0, 2]) await handles[at].close();
      return before;
    });
    expect(e2fsckReplay(theirs)).toEqual(Array(2).fill(expect.stringMatching(/^Clearing orphan/)));
    expect(await mounted(ours, (fs) => fs.statfs())).toEqual(free);
    for (const each of [image, theirs, ours]) expect(complaints(each)).toEqual([]);
  });

  test('keeps a write that is larger than the log', async () => {
    const [image, copy] = [ext3('large'), join(folder, 'large copy')];
    await mounted(image, async (fs) => {
      for (const seed of [1, 2]) {
        await fs.writeFile('/file', noise(3_000_000, seed));
        await fs.sync();
      }
      copyFileSync(image, copy);
    });
    expect([e2fsckReplay(copy), complaints(copy)]).toEqual([[], []]);
    const bytes = await mounted(copy, (fs) => fs.readFile('/file'));
    expect(bytes.equals(noise(3_000_000, 2))).toBe(true);
  });

  test("goes on after another program's transactions, and refuses those left in the log", async () => {
    const [image, other, crashed] = [ext3('shared'), ext3('other'), join(folder, 'crashed')];
    const sequence = async () => (await onFile(image, logOn)).sequence;
    await mounted(other, async (fs) => {
      for (const name of ['/a', '/b', '/c']) {
        await fs.mkdir(name);
        await fs.sync();
      }
      copyFileSync(other, crashed);
    });
    await mounted(image, async (fs) => {
      await fs.setReadOnly(true);
      copyFileSync(other, image);
      const theirs = await sequence();
      await fs.remount();
      await fs.setReadOnly(false);
      await fs.mkdir('/d');
      await fs.setReadOnly(true);
      expect(await sequence()).toBe(theirs + 1);
      copyFileSync(crashed, image);
      await expect(fs.remount()).rejects.toThrow(/needs replay/);
    });
  });
});
