// The journal's format, with debugfs as another writer and e2fsck as another reader.

import * as host from 'node:fs';
import { join } from 'node:path';
import { FileSystem, mkfs, replayJournal } from '@pagersim/ext2';
import { FileDevice } from '@pagersim/sdhw';
import { liveRuntime } from '@pagersim/sim';
import { describe, expect, test } from 'vitest';
import { debugfs, digest, expectClean, LACKS_E2FSPROGS, mounted } from './fs-support.js';
import { contents, e2fsckReplay, expectSameBlocks, logOn, onFile } from './journal-support.js';
import { LONG, mke2fs, pagersim, scratchFolder, tool } from './support.js';

const folder = scratchFolder();
let made = 0;
const fresh = () => join(folder, String(made++));
const range = (first: number, count: number) =>
  Array.from({ length: count }, (_, at) => first + at);
const digestOf = (image: string) => digest(host.readFileSync(image));

function fileOf(bytes: Uint8Array) {
  const path = fresh();
  host.writeFileSync(path, bytes);
  return path;
}

const blockOf = (image: string, blockSize: number, block: number) =>
  host.readFileSync(image).subarray(block * blockSize, (block + 1) * blockSize);

/** debugfs gives checksums of version 2 or 3 only to an image with `metadata_csum`, and of version 1 to others. */
const KINDS = [
  ['ext3', '-t ext3', ''],
  ['ext3, checksums v1', '-t ext3', '-c'],
  ['ext4, 64 bits', '-t ext4 -O 64bit,^metadata_csum', ''],
  ['ext4, 64 bits, checksums v1', '-t ext4 -O 64bit,^metadata_csum', '-c'],
  ['ext4, checksums v2', '-t ext4 -O ^64bit,metadata_csum', '-c -v 2'],
  ['ext4, 64 bits, checksums v2', '-t ext4 -O 64bit,metadata_csum', '-c -v 2'],
  ['ext4, checksums v3', '-t ext4 -O ^64bit,metadata_csum', '-c -v 3'],
  ['ext4, 64 bits, checksums v3', '-t ext4 -O 64bit,metadata_csum', '-c -v 3'],
];
const QUICK = ['ext4, 64 bits, checksums v3 1024'];
/** Free in each of these images. */
const FREE = 3400;

describe.skipIf(LACKS_E2FSPROGS)('a log', () => {
  for (const [kind, features, open] of KINDS)
    for (const blockSize of [1024, 4096]) {
      const options = QUICK.includes(`${kind} ${blockSize}`) ? {} : LONG;
      const image = () => mke2fs(fresh(), blockSize / 256, `${features} -b ${blockSize}`);
      const version = open === '' ? 0 : Number(open.split(' ')[2] ?? 1);
      const form = { checksumVersion: version, isWide: kind.includes('64 bits') };

      async function replayBothWays(ours: string) {
        const theirs = fileOf(host.readFileSync(ours));
        expect(e2fsckReplay(theirs)).toEqual([]);
        const report = await onFile(ours, replayJournal);
        await expectSameBlocks(ours, theirs);
        expectClean(ours);
        return report;
      }

      test(
        `of debugfs replays as under e2fsck: ${kind}, blocks of ${blockSize}`,
        options,
        async () => {
          const ours = image();
          const write = (first: number, count: number, seed: number) =>
            `-b ${FREE + first}-${FREE + first + count - 1} ${fileOf(Buffer.concat(range(seed, count).map((it) => contents(blockSize, it))))}`;
          // debugfs counts a revoke block into a checksum of version 1, which e2fsck then rejects.
          const revoke = (blocks: string) => (version === 1 ? [] : [`journal_write -r ${blocks}`]);
          debugfs(
            ours,
            [
              `journal_open ${open}`,
              `journal_write ${write(0, 270, 1)}`,
              ...revoke(`${FREE + 3},${FREE + 4},${FREE + 10}`),
              `journal_write ${write(4, 3, 1000)}`,
              `journal_write -c ${write(269, 5, 2000)}`,
              'journal_close',
            ],
            ['-w'],
          );
          expect((await onFile(ours, logOn)).superblock).toMatchObject(form);
          expect(await replayBothWays(ours)).toEqual(
            version === 1 ? { transactions: 2, blocks: 270 } : { transactions: 3, blocks: 268 },
          );
          expect(blockOf(ours, blockSize, FREE + 4)).toEqual(contents(blockSize, 1000));
          expect(blockOf(ours, blockSize, FREE + 269)).toEqual(contents(blockSize, 270));
        },
      );

      test(`of ours replays under e2fsck: ${kind}, blocks of ${blockSize}`, options, async () => {
        const ours = image();
        debugfs(
          ours,
          [`journal_open ${open}`, `journal_write -r ${FREE}`, 'journal_close'],
          ['-w'],
        );
        const copies = (first: number, count: number, seed: number) =>
          new Map(range(0, count).map((at) => [FREE + first + at, contents(blockSize, seed + at)]));
        await onFile(ours, async (device) => {
          const log = await logOn(device);
          expect(log.superblock).toMatchObject(form);
          // The log wraps within the first transaction, and the tids after the second.
          let [index, tid] = [log.end - 100, 2 ** 32 - 2];
          await log.writeSuperblock(tid, index);
          for (const [blocks, revoked, isTorn] of [
            [copies(0, 600, 1), []],
            [copies(2, 1, 5000), range(FREE + 10, 1100).map((it) => (it < FREE + 590 ? it : 3000))],
            [copies(11, 2, 3000), []],
            [copies(0, 3, 4000), [FREE + 5], true],
          ] as const) {
            const { body, commit } = log.encode(tid++, blocks, revoked);
            expect(body.length + 1).toBe(log.lengthOf(blocks.size, revoked.length));
            await log.write(index, isTorn ? body : [...body, commit]);
            index += body.length + 1;
          }
        });
        expect(await replayBothWays(ours)).toEqual({ transactions: 3, blocks: 22 });
        for (const [block, seed] of [
          [0, 1],
          [2, 5000],
          [5, 6],
          [11, 3000],
          [599, 600],
        ])
          expect(blockOf(ours, blockSize, FREE + block)).toEqual(contents(blockSize, seed));
        expect(blockOf(ours, blockSize, FREE + 10)).toEqual(Buffer.alloc(blockSize));
      });
    }
});

/** An image whose journal changes the file /note from "old" to "new". */
function withPendingNote(features: string, ...more: string[]) {
  const image = mke2fs(fresh(), 4, `${features} -b 1024`);
  debugfs(image, [`write ${fileOf(Buffer.from('old'))} note`], ['-w']);
  const block = debugfs(image, ['bmap note 0']).trim().split('\n').at(-1);
  const copy = fileOf(Buffer.concat([Buffer.from('new')], 1024));
  debugfs(image, ['journal_open -c', `journal_write -b ${block} ${copy}`, 'journal_close'], ['-w']);
  if (more.length > 0) debugfs(image, more, ['-w']);
  return image;
}

const noteIn = (image: string, options = {}) =>
  mounted(image, (fs) => fs.readFile('/note', 'utf8'), options);

describe.skipIf(LACKS_E2FSPROGS)('a mount', () => {
  test.each([
    ['with needs_recovery', []],
    ['without it', ['feature -needs_recovery']],
  ])('replays ext3 %s, in memory if it is read-only', async (_name, more) => {
    const image = withPendingNote('-t ext3', ...more);
    const before = digestOf(image);
    expect(await noteIn(image, { readOnly: true })).toBe('new');
    expect(digestOf(image)).toBe(before);
    expect(await noteIn(image)).toBe('new');
    expect(debugfs(image, ['cat note', 'feature'])).toMatch(/new(?!.*needs_recovery)/s);
    expectClean(image);
  });

  test('replays ext4 in memory, and a remount sees what e2fsck and debugfs did since', async () => {
    const image = withPendingNote('-t ext4');
    const before = digestOf(image);
    await mounted(image, async (fs) => {
      expect(await fs.readFile('/note', 'utf8')).toBe('new');
      expect(digestOf(image)).toBe(before);
      expect(e2fsckReplay(image)).toEqual([]);
      debugfs(image, ['zap_block -f note -p 120 0'], ['-w']);
      await fs.remount();
      expect(await fs.readFile('/note', 'utf8')).toBe('xxx');
    });
  });

  test.each([
    ['an external journal', ['ssv journal_inum 0'], /needs_recovery and an external journal/],
    ['no journal', ['feature -has_journal'], /needs_recovery, but no journal/],
    ['a hole in the journal', ['sif <8> block[5] 0'], /journal's inode has a hole at its block 5/],
    ['a short journal', ['sif <8> size 20480'], /claims 1024 blocks, but its inode has 20/],
    ['a journal on metadata', ['sif <8> block[5] 2'], /names block 2, which is metadata/],
  ])('refuses %s, and writes nothing', async (_name, commands, message) => {
    const image = withPendingNote('-t ext3', ...commands);
    const before = digestOf(image);
    for (const readOnly of [false, true])
      await expect(noteIn(image, { readOnly })).rejects.toThrow(message);
    expect(digestOf(image)).toBe(before);
  });

  test('only reads a clean image whose journal is damaged', async () => {
    const image = mke2fs(fresh(), 4, '-t ext3');
    debugfs(image, ['zap_block -f <8> 0'], ['-w']);
    const list = (fs: FileSystem) => fs.readdir('/');
    expect(await mounted(image, list, { readOnly: true })).toEqual(['lost+found']);
    await expect(mounted(image, list)).rejects.toThrow(/journal's superblock lacks the magic/);
  });

  test('keeps replayJournal off its image', async () => {
    const image = mke2fs(fresh(), 4, '-t ext3');
    const device = FileDevice.open(image, { writable: true });
    const fs = await FileSystem.mount(liveRuntime(), device);
    await expect(onFile(image, replayJournal)).rejects.toMatchObject({ code: 'EBUSY' });
    await fs.unmount();
    device.close();
  });

  test('by a command that reads leaves the image alone, and `fs info` tells why', LONG, () => {
    const image = withPendingNote('-t ext3');
    const before = digestOf(image);
    expect(pagersim(['fs', 'cat', image, '/note']).stdout).toBe('new');
    expect(pagersim(['fs', 'info', image]).stdout).toMatch(
      /journal +1,024 blocks, needs replay: 1 transaction with 1 block\nstate +clean once/,
    );
    expect(JSON.parse(pagersim(['fs', 'info', image, '--json']).stdout)).toMatchObject({
      journal: { blocks: 1024, needsReplay: true, replay: { transactions: 1, blocks: 1 } },
      clean: false,
      writable: true,
    });
    expect(digestOf(image)).toBe(before);
    expect(pagersim(['fs', 'mkdir', image, '/made'])).toMatchObject({ status: 0, stderr: '' });
    expect(pagersim(['fs', 'info', image]).stdout).toMatch(/journal +1,024 blocks, empty/);
    expectClean(image);
    expect(
      pagersim(['fs', 'info', withPendingNote('-t ext3', 'ssv journal_inum 0')]),
    ).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/journal +on another device, needs replay/),
    });
    expect(
      pagersim(['fs', 'info', withPendingNote('-t ext3', 'zap_block -f <8> 0')]),
    ).toMatchObject({
      status: 2,
      stderr: expect.stringMatching(/journal's superblock lacks the magic/),
    });
  });
});

describe.skipIf(LACKS_E2FSPROGS)('mkfs', () => {
  const lengthIn = (image: string) =>
    /(?:Total journal blocks|Journal length): +(\d+)/.exec(
      tool('dumpe2fs', '-h', image).stdout,
    )?.[1];

  test.each([
    [2, { journal: true }, '1024'],
    [2, { journal: 32, blocksPerGroup: 256 }, '32'],
  ])('makes a journal that e2fsck accepts: %i MiB, %o', async (mebibytes, options, length) => {
    const image = fileOf(Buffer.alloc(mebibytes * 2 ** 20, 0xc0));
    await onFile(image, async (device) => {
      await mkfs(device, options);
      const log = await logOn(device);
      const ring = Buffer.concat(await log.read(log.first, log.end - log.first));
      expect(ring.equals(Buffer.alloc((Number(length) - 1) * 1024))).toBe(true);
    });
    expect(lengthIn(image)).toBe(length);
    expectClean(image);
  });

  test.for([
    [31, 1024],
    [32, 1024],
    [256, 1024],
    [600, 4096],
    [2048, 4096],
    [16_384, 1024],
  ])('sizes it as mke2fs does: %i MiB in blocks of %i', LONG, ([mebibytes, blockSize]) => {
    const image = fresh();
    const args = [image, `${mebibytes}M`, '-b', String(blockSize), '--journal'];
    expect(pagersim(['fs', 'mkfs', ...args]).status).toBe(0);
    expectClean(image);
    const theirs = mke2fs(fresh(), mebibytes, `-t ext3 -b ${blockSize} -N 64 -E lazy_journal_init`);
    expect(Number(lengthIn(image))).toBe(Number(lengthIn(theirs) ?? 0));
  });
});
