import * as host from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { debugfs, LACKS_E2FSPROGS } from './fs-support.js';
import { LONG, lacks, mke2fs, pagersim, scratchFolder, sfdisk } from './support.js';

const folder = scratchFolder();
let made = 0;
const fresh = () => join(folder, String(made++));
const info = (...args: string[]) => pagersim(['fs', 'info', ...args]);

describe.skipIf(LACKS_E2FSPROGS)('fs info', () => {
  test('describes an image whose journal needs recovery', () => {
    const image = mke2fs(fresh(), 16, '-t ext3 -L rootfs');
    debugfs(image, ['feature needs_recovery'], ['-w']);
    const { status, stdout } = info(image);
    expect(status).toBe(0);
    for (const row of [/label +rootfs/, /format +ext3/, /size +16.0 MiB/, /journal .*needs replay/])
      expect(stdout).toMatch(row);
  });

  test('describes ext4 with bigalloc', () => {
    const image = mke2fs(fresh(), 64, '-t ext4 -b 1024 -O bigalloc -L rootfs');
    expect(JSON.parse(info(image, '--json').stdout)).toMatchObject({
      label: 'rootfs',
      format: 'ext4',
      blocks: 65_536,
      features: expect.arrayContaining(['bigalloc']),
      readable: true,
      writable: false,
    });
  });

  test('describes what it can of a damaged image, and then fails with the cause', LONG, () => {
    const image = mke2fs(fresh(), 8, '-t ext4 -L rootfs');
    debugfs(image, ['set_bg 0 checksum 1'], ['-w']);
    expect(info(image)).toMatchObject({
      status: 2,
      stdout: expect.stringMatching(/label +rootfs/),
      stderr: expect.stringMatching(/descriptor of group 0 has the checksum 0x1,/),
    });
    host.truncateSync(image, 4096);
    const { status, stdout } = info(image, '--json');
    expect([status, JSON.parse(stdout)]).toMatchObject([
      2,
      { label: 'rootfs', readable: false, refusal: expect.stringMatching(/cut short/) },
    ]);
  });

  for (const [label, options] of [
    ['dos', {}],
    ['gpt', LONG],
  ] as const)
    test.skipIf(lacks('sfdisk'))(`lists the partitions of a ${label} disk`, options, () => {
      const [disk, bytes] = [fresh(), Buffer.alloc(12 * 2 ** 20)];
      bytes.write('SWAPSPACE2', 2 ** 20 + 4086);
      host.readFileSync(mke2fs(fresh(), 2, '-L boot')).copy(bytes, 3 * 2 ** 20);
      host.readFileSync(mke2fs(fresh(), 4, '-t ext4 -L rootfs')).copy(bytes, 5 * 2 ** 20);
      host.writeFileSync(disk, bytes);
      sfdisk(disk, `label: ${label}\n2048,2048,S\n4096,2048,U\n6144,4096\n10240,8192\n`);
      const { status, stdout } = info(disk);
      expect([status, ...stdout.match(/partition .*/g)]).toEqual([
        0,
        'partition 1: 1.0 MiB, swap',
        'partition 2: 1.0 MiB, type EFI system',
        'partition 3: 2.0 MiB, ext2, label boot',
        'partition 4: 4.0 MiB, ext4, label rootfs',
      ]);
      const chosen = JSON.parse(info(disk, '--partition', '4', '--json').stdout);
      expect(chosen).toMatchObject({ partition: 4, label: 'rootfs' });
      expect(chosen.partitions[2]).toMatchObject({
        start: 3 * 2 ** 20,
        size: 2 ** 21,
        kind: 'ext2',
      });
    });
});
