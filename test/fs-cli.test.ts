import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import * as host from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import {
  describeTree,
  digest,
  expectClean,
  LACKS_E2FSPROGS,
  noise,
  rdump,
  sampleTree,
} from './fs-support.js';
import { BIN, LONG, lacks, pagersim, scratchFolder, sfdisk, tool } from './support.js';

const folder = scratchFolder();
let made = 0;
const fresh = () => join(folder, String(++made));
const sample = sampleTree(fresh());
const run = (...args: string[]) => pagersim(['fs', ...args]);

function fs(...args: string[]) {
  const { status, stdout, stderr } = run(...args);
  expect([status, stderr]).toEqual([0, '']);
  return stdout;
}

function newImage(size = '16M') {
  const image = fresh();
  fs('mkfs', image, size);
  return image;
}

const shell = (script: string, ...args: string[]) =>
  spawnSync(
    'bash',
    ['-c', `fs() { "${process.execPath}" "${BIN}" fs "$@"; }; ${script}`, 'bash', ...args],
    { encoding: 'utf8' },
  );

describe('pagersim fs', () => {
  const filled = newImage();
  fs('put', filled, sample, '/tree');

  test('extract gives back what put took, with its holes; and no reading command writes', () => {
    const [before, copy] = [host.statSync(filled, { bigint: true }).mtimeNs, fresh()];
    expect(
      JSON.parse(fs('extract', filled, '/tree', copy, '--slots', '16', '--json')),
    ).toMatchObject({ directories: 5, failures: [] });
    expect(describeTree(copy)).toEqual(describeTree(sample));
    expect(host.statSync(join(copy, 'sparse')).blocks).toBeLessThan(100);
    expect(JSON.parse(fs('info', filled, '--json'))).toMatchObject({
      blockSize: 1024,
      clean: true,
      writable: true,
    });
    expect(fs('cat', filled, '/tree/many/n1', 'tree/many/nn2')).toBe('12');
    expect(fs('ls', filled)).toBe('lost+found\ntree\n');
    expect(host.statSync(filled, { bigint: true }).mtimeNs).toBe(before);
  });

  test('ls shows modes, links, and bytes that are not text', () => {
    const lines = fs('ls', '-lR', filled, '/tree');
    expect(lines).toMatch(/^-rwsr-x--x +1 +\d+ +\d+ +1 .* deep\/1 bytes$/m);
    expect(lines).toMatch(/^drwxrwxrwt .* 2001-09-09 02:03 deep\/er$/m);
    expect(lines).toMatch(/ absolute -> \/etc\/passwd$/m);
    expect(lines).toContain('deep/caf\\xe9 \\xff');
    const { entries } = JSON.parse(fs('ls', filled, '/tree/deep', '--json'));
    expect(entries).toContainEqual(
      expect.objectContaining({ nameBase64: 'Y2Fm6SD/', type: 'file', size: 9 }),
    );
  });

  test.skipIf(LACKS_E2FSPROGS).each(['file', 'sd'])(
    'mkdir, mv, ln and rm on the device %s',
    (device) => {
      const image = fresh();
      const on = (name: string, ...args: string[]) =>
        fs(name, image, ...args, '--device', device, '--slots', '16');
      on('mkfs', '--size', '3000K', '--label', 'test');
      on('mkdir', '-p', '/a/b', '/c');
      on('put', join(sample, 'deep/300000 bytes'), '/a/');
      on('mv', '/a/300000 bytes', '/a/b');
      on('ln', '/a/b/300000 bytes', '/c/hard');
      on('ln', '-s', 'c/hard', '/soft');
      on('rm', '-r', '/a');
      expectClean(image);
      expect(describeTree(rdump(image, fresh()), false)).toEqual([
        `/c/hard: 300000 ${digest(noise(300_000, 300_000))}`,
        '/c: directory',
        '/soft: -> c/hard',
      ]);
    },
  );

  test.skipIf(process.platform !== 'linux')(
    'a name need not be UTF-8, and cannot steer the terminal',
    () => {
      const script = `fs mkdir "$1" $'\\xe9' $'\\e[2J\\n'; fs mv "$1" $'\\xe9' $'\\xe8'; fs ls "$1"`;
      expect(shell(script, newImage()).stdout).toBe('\\u001b[2J\\x0a\nlost+found\n\\xe8\n');
    },
  );

  test.skipIf(lacks('mkfifo'))('a FIFO goes in and out', () => {
    const [image, tree, copy] = [newImage(), fresh(), fresh()];
    host.mkdirSync(tree);
    tool('mkfifo', join(tree, 'pipe'));
    fs('put', image, tree, '/');
    fs('extract', image, '/', copy);
    expect(describeTree(copy)).toEqual(describeTree(tree));
  });

  test('cat of a vast file ends with its reader', () => {
    const [image, vast] = [newImage(), fresh()];
    host.writeFileSync(vast, 'head');
    host.truncateSync(vast, 2 ** 28);
    fs('put', image, vast, '/vast');
    expect(shell('fs cat "$1" /vast | head -c 4', image)).toMatchObject({
      stdout: 'head',
      stderr: '',
    });
  });

  test('the image is neither put into itself nor replaced by what it holds', LONG, () => {
    const tree = fresh();
    host.mkdirSync(tree);
    const image = join(tree, 'self');
    fs('mkfs', image, '1M');
    expect(run('put', image, tree, '/')).toMatchObject({
      status: 0,
      stderr: expect.stringMatching(/skipped .*self: it is the image/),
    });
    fs('put', image, join(sample, 'many/n1'), '/self');
    expect(run('extract', image, '/', tree)).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/replace the image/),
    });
    expect(fs('cat', image, '/self')).toBe('1');
  });

  test('a file that does not fit spares the one that it would replace', LONG, () => {
    const image = newImage('200K');
    fs('put', image, join(sample, 'many/n1'), '/file');
    const before = fs('info', image);
    expect(run('put', image, join(sample, 'deep/300000 bytes'), '/file')).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/ENOSPC/),
    });
    expect([fs('cat', image, '/file'), fs('info', image)]).toEqual(['1', before]);
  });

  test.skipIf(LACKS_E2FSPROGS)(
    'a second writer is refused; Ctrl-C ends a put, and leaves a clean image',
    async () => {
      const [image, vast] = [newImage(), fresh()];
      host.writeFileSync(vast, '');
      host.truncateSync(vast, 2 ** 36);
      const child = spawn(process.execPath, [BIN, 'fs', 'put', image, vast, '/vast']);
      while (host.readFileSync(image)[1024 + 58] === 1) await setTimeout(20);
      expect(run('mkdir', image, '/second')).toMatchObject({
        status: 1,
        stderr: expect.stringMatching(/another command is writing/),
      });
      child.kill('SIGINT');
      expect(await once(child, 'exit')).toEqual([130, null]);
      expectClean(image);
      expect(fs('ls', image)).toBe('lost+found\n');
    },
  );

  test.skipIf(LACKS_E2FSPROGS)(
    "when the host's disk takes no more, the image is unclean, repairable, and has its earlier files",
    () => {
      const [image, small, large] = [newImage(), fresh(), fresh()];
      host.writeFileSync(small, 'earlier');
      host.writeFileSync(large, Buffer.alloc(2 ** 21, 1));
      fs('put', image, small, '/small');
      // No write past the first 512 KiB of a file succeeds.
      const { status, stderr } = tool(
        'bash',
        '-c',
        'ulimit -f 512; "$@"',
        'bash',
        process.execPath,
        BIN,
        'fs',
        'put',
        image,
        large,
        '/large',
      );
      expect([status, stderr]).toEqual([
        1,
        expect.stringMatching(/marked unclean.*the image's own disk/s),
      ]);
      expect(host.readFileSync(image)[1024 + 58] & 1).toBe(0);
      expect(tool('e2fsck', '-fy', image).status).toBeLessThan(2);
      expectClean(image);
      expect(fs('cat', image, '/small')).toBe('earlier');
    },
  );

  test.skipIf(lacks('sfdisk') || LACKS_E2FSPROGS).each(['dos', 'gpt'])(
    'inside a %s disk',
    LONG,
    (label) => {
      const disk = fresh();
      host.writeFileSync(disk, Buffer.alloc(12 * 2 ** 20));
      sfdisk(disk, `label: ${label}\n2048,4096\n6144,8192\n`);
      expect(run('ls', disk).stderr).toMatch(/none of its partitions \(1, 2\) holds ext2/);
      expect(run('mkfs', disk).stderr).toMatch(/has partitions; choose one/);
      fs('mkfs', disk, '--partition', '2');
      fs('mkdir', disk, '/found', '--device', 'sd');
      fs('mkfs', disk, '--partition', '1');
      expect(run('ls', disk)).toMatchObject({
        status: 2,
        stderr: expect.stringMatching(/1, 2 all hold ext2; choose with --partition/),
      });
      expect(run('ls', disk, '--partition', '3').stderr).toMatch(
        /no partition 3: the disk has only 1, 2/,
      );
      expect(fs('ls', disk, '--partition', '2')).toBe('found\nlost+found\n');
      expectClean(`${disk}?offset=${6144 * 512}`);
    },
  );

  const text = join(sample, 'many/n1');
  test.each([
    [1, ['cat', filled, '/missing'], /ENOENT: no such file or directory, open '\/missing'/],
    [1, ['rm', filled, '/tree'], /EISDIR/],
    [1, ['put', filled, join(folder, 'missing'), '/x'], /ENOENT.*missing/],
    [1, ['extract', filled, '/', text], /EEXIST/],
    [2, ['ls', text], /n1: too short for an ext2 image/],
    [2, ['ls', join(folder, 'missing')], /no such file/],
    [2, ['ls', filled, '--slots', '0'], /window is too small/],
    [2, ['ls', filled, '--device', 'tape'], /unknown device/],
    [2, ['mkfs', filled], /holds data; --force erases it/],
    [2, ['mkfs', text, '1M'], /holds data/],
    [2, ['mkfs', filled, '1K', '--force'], /no room for ext2/],
    [2, ['mkfs', join(folder, 'missing')], /needs a size/],
    [2, [], /fs needs one of/],
  ])('exits with %i and one line, and changes nothing: %j', (status, args, message) => {
    const before = digest(host.readFileSync(filled));
    const result = run(...args);
    expect(result).toMatchObject({
      status,
      stdout: '',
      stderr: expect.stringMatching(/^pagersim: .*\n$/),
    });
    expect(result.stderr).toMatch(message);
    expect(digest(host.readFileSync(filled))).toBe(before);
  });
});
