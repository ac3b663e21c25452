// Images from e2fsprogs, with e2fsck and debugfs as the judges.

import * as host from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { gunzipSync } from 'node:zlib';
import { extract, mkfs, put } from '@pagersim/ext2';
import { FileDevice } from '@pagersim/sdhw';
import { describe, expect, test } from 'vitest';
import {
  complaints,
  debugfs,
  describeTree,
  digest,
  expectClean,
  LACKS_E2FSPROGS,
  mirrorCalls,
  mounted,
  noise,
  rdump,
  sampleTree,
} from './fs-support.js';
import { LONG, mke2fs, scratchFolder, tool } from './support.js';

const folder = scratchFolder();
let made = 0;
const fresh = () => join(folder, String(++made));
const sample = sampleTree(fresh());

const MATRIX = [
  '-b 1024',
  '-b 2048 -I 128',
  '-b 4096 -I 512',
  '-b 8192 -I 1024',
  '-b 65536 -N 600',
  '-r 0 -b 1024',
  '-r 0 -b 4096',
  '-b 1024 -O none',
  '-b 1024 -O ^filetype',
  '-b 1024 -g 1024 -O ^resize_inode,^sparse_super',
  '-b 1024 -g 256 -O ^resize_inode,meta_bg',
  '-b 1024 -g 512 -O flex_bg,sparse_super2',
  '-b 4096 -o hurd',
  '-b 1024 -t ext3',
];

/** Puts, moves, removes and calls at random, in the image and in `mirror`, which has the same tree. */
async function changeBoth(image: string, mirror: string, seed: number, options) {
  await mounted(
    image,
    async (fs) => {
      await put(fs, join(sample, 'deep'), '/copy');
      tool('cp', '-a', join(sample, 'deep'), join(mirror, 'copy'));
      for (const [calls, root] of [
        [fs, ''],
        [host.promises, mirror],
      ] as const) {
        await calls.rename(`${root}/deep/er`, `${root}/many/moved`);
        await calls.rm(`${root}/deep`, { recursive: true });
        await calls.truncate(`${root}/sparse`, 2 ** 20 + 100);
        await calls.truncate(`${root}/sparse`, 2 ** 21);
        await calls.unlink(`${root}/link of 1000`);
      }
      await mirrorCalls(fs, '/many', join(mirror, 'many'), 250, seed);
    },
    options,
  );
}

describe.skipIf(LACKS_E2FSPROGS)('images from mke2fs', () => {
  test.each(MATRIX)('%s: reads as it went in, and is clean after changes', async (flags) => {
    const image = mke2fs(fresh(), flags.includes('65536') ? 64 : 24, `${flags} -d ${sample}`);
    const [before, mirror] = [digest(host.readFileSync(image)), fresh()];
    await mounted(image, (fs) => extract(fs, '/', mirror), { slots: 16 });
    expect(describeTree(mirror)).toEqual(describeTree(sample));
    expect(digest(host.readFileSync(image))).toBe(before);

    const index = MATRIX.indexOf(flags);
    await changeBoth(
      image,
      mirror,
      index,
      [{ slots: 16 }, {}, { slots: 1, pages: 8, idleNodes: 0 }][index % 3],
    );
    expectClean(image);
    expect(describeTree(rdump(image, fresh()), false)).toEqual(describeTree(mirror, false));
  });

  test('extract keeps microseconds, and the second of a time that a double cannot hold', async () => {
    const [image, copy] = [mke2fs(fresh(), 2, '-I 256'), fresh()];
    const times = [
      -631_151_999_750_000_000n,
      1_700_000_000_999_999_000n,
      7_258_118_400_999_999_000n,
    ];
    await mounted(image, async (fs) => {
      for (const time of times)
        await fs.writeFile(`/${time}`, '').then(() => fs.utimes(`/${time}`, time, time));
      await extract(fs, '/', copy);
    });
    const [early, usual, late] = times.map(
      (time) => host.statSync(join(copy, `${time}`), { bigint: true }).mtimeNs,
    );
    expect([early, usual, late / 10n ** 9n]).toEqual([times[0], times[1], times[2] / 10n ** 9n]);
  });

  test('e2fsck is heard when it only grumbles', () => {
    const image = mke2fs(fresh(), 2);
    debugfs(image, ['ssv free_blocks_count 7'], ['-w']);
    expect(complaints(image).join()).toMatch(/Free blocks count wrong/);
  });

  test('a hashed directory keeps its index through removals and additions', async () => {
    const tree = fresh();
    host.mkdirSync(join(tree, 'big'), { recursive: true });
    const names = Array.from({ length: 1500 }, (_, at) => `${at}-${'x'.repeat(150)}`);
    for (const name of names) host.writeFileSync(join(tree, 'big', name), '');
    const image = mke2fs(fresh(), 8, `-b 1024 -N 3000 -d ${tree}`);
    tool('e2fsck', '-fyD', image);
    expect(debugfs(image, ['htree /big'])).toMatch(/Indirect levels: 1/);
    await mounted(image, async (fs) => {
      expect(await fs.readdir('/big')).toEqual(names.toSorted());
      for (const name of names.splice(0, 500)) await fs.unlink(`/big/${name}`);
      await fs.rename('/big', '/lost+found/big');
    });
    expectClean(image);
    expect(debugfs(image, ['htree /lost+found/big'])).toMatch(/Indirect levels: 1/);
    await mounted(image, async (fs) => {
      for (let at = 0; at < 900; at++)
        await fs.writeFile(
          `/lost+found/big/${names[names.push(`${at}${'y'.repeat(250)}`) - 1]}`,
          '',
        );
    });
    expectClean(image);
    expect(debugfs(image, ['htree /lost+found/big'])).toMatch(/Indirect levels: 1/);
    expect(host.readdirSync(join(rdump(image, fresh()), 'lost+found/big'))).toEqual(
      names.toSorted(),
    );
  });

  test.each([128, 256])(
    'attributes with inodes of %i bytes are kept, shared, and released',
    async (size) => {
      const image = mke2fs(fresh(), 2, `-b 1024 -I ${size}`);
      const free = await mounted(image, async (fs) => {
        for (const name of ['one', 'two', 'small']) await fs.writeFile(name, '');
        await fs.symlink('short', 'link');
        return (await fs.statfs()).bfree;
      });
      const long = 'v'.repeat(400);
      debugfs(
        image,
        [`ea_set one user.big ${long}`, `ea_set link trusted.big ${long}`, 'ea_set small user.a b'],
        ['-w'],
      );
      const block = /File ACL: (\d+)/.exec(debugfs(image, ['stat one']))[1];
      debugfs(
        image,
        [`sif two file_acl ${block}`, 'sif two blocks 2', `zap_block -o 4 -l 1 -p 2 ${block}`],
        ['-w'],
      );
      expectClean(image);

      await mounted(image, async (fs) => {
        expect(await fs.readlink('link')).toBe('short');
        for (const name of ['two', 'small']) await fs.writeFile(name, noise(20_000, 1));
        for (const name of ['two', 'small']) await fs.truncate(name);
        await fs.unlink('one');
      });
      expectClean(image);
      expect(debugfs(image, ['ea_get two user.big'])).toContain(long);
      expect(debugfs(image, ['ea_list small'])).toContain('user.a (1) = "b"');
      await mounted(image, async (fs) => {
        for (const name of ['two', 'small', 'link']) await fs.unlink(name);
        await fs.writeFile('new', '');
        expect((await fs.statfs()).bfree).toBe(free);
      });
      expectClean(image);
      expect(debugfs(image, ['ea_list new'])).not.toContain('user.');
    },
  );

  test('a Hurd translator stays with its inode, and goes with it', async () => {
    const image = mke2fs(fresh(), 4, '-o hurd');
    await mounted(image, (fs) => fs.writeFile('/server', noise(9000, 1)));
    const block = /found: (\d+)/.exec(debugfs(image, ['ffb']))[1];
    debugfs(
      image,
      [`setb ${block}`, `sif server translator ${block}`, 'sif server blocks 32'],
      ['-w'],
    );
    tool('e2fsck', '-fy', image);
    await mounted(image, (fs) => fs.writeFile('/server', 'shorter'));
    expectClean(image);
    await mounted(image, async (fs) => {
      expect((await fs.stat('/server')).blocks).toBe(16);
      await fs.unlink('/server');
    });
    expectClean(image);
    expect(debugfs(image, [`testb ${block}`])).toMatch(/not in use/);
  });

  test('devices, FIFOs, owners and times are as debugfs sees them', async () => {
    const image = mke2fs(fresh(), 2, '-I 256');
    debugfs(image, ['mknod theirs b 259 4660'], ['-w']);
    await mounted(image, async (fs) => {
      const { rdev, kind } = await fs.stat('theirs');
      expect([kind, rdev]).toEqual(['block-device', 0x1210334]);
      await fs.mknod('large', 0o060600, rdev);
      await fs.mknod('null', 0o020666, 0x103);
      await fs.mknod('fifo', 0o010644);
      await fs.mknod('socket', 0o140644);
      await fs.chown('null', 100_000, 200_000);
      await fs.utimes('null', new Date('1960-01-02T03:04:05Z'), new Date('2100-01-02T03:04:05Z'));
      await fs.unlink('theirs');
    });
    expectClean(image);
    expect(debugfs(image, ['stat large'])).toMatch(/Device major\/minor number: 259:4660/);
    const stat = debugfs(image, ['stat null']);
    for (const fact of [
      /number: 01:03/,
      /User: 100000 +Group: 200000/,
      /atime.* 1960/,
      /mtime.* 2100/,
    ])
      expect(stat).toMatch(fact);
  });

  test('an image that needs recovery is clean after a mount', async () => {
    const image = mke2fs(fresh(), 8, '-t ext3');
    debugfs(image, ['feature needs_recovery'], ['-w']);
    expect(await mounted(image, async (fs) => fs.wasClean)).toBe(true);
    expect(debugfs(image, ['feature'])).not.toMatch(/needs_recovery/);
    expectClean(image);
  });

  test.each(['metadata_csum', 'huge_file', 'uninit_bg', 'quota'])(
    '%s opens for reading only',
    async (feature) => {
      const image = mke2fs(fresh(), 16, `-O ${feature} -d ${sample}`);
      const [before, copy] = [digest(host.readFileSync(image)), fresh()];
      await mounted(image, async (fs) => {
        await extract(fs, '/', copy);
        await expect(fs.mkdir('/new')).rejects.toMatchObject({
          code: 'EROFS',
          message: expect.stringContaining(feature),
        });
      });
      expect(describeTree(copy)).toEqual(describeTree(sample));
      expect(digest(host.readFileSync(image))).toBe(before);
    },
  );

  test.each(['-r 0', '-O ^large_file,^resize_inode'])(
    '%s: a file of 2 GiB brings large_file',
    async (flags) => {
      const image = mke2fs(fresh(), 4, `-b 1024 ${flags}`);
      await mounted(image, async (fs) => {
        await fs.writeFile('/large', 'x');
        await fs.truncate('/large', 2 ** 31);
      });
      expectClean(image);
      expect(await mounted(image, async (fs) => fs.features)).toContain('large_file');
    },
  );

  test.each([1024, 4096])(
    '8 GiB in blocks of %i, with a file over 4 GiB, through 100 slots',
    LONG,
    async (blockSize) => {
      const image = mke2fs(fresh(), 8192, `-b ${blockSize} -N 20000 -O ^resize_inode`);
      // Far enough apart that each needs an indirect block of its own, so the window turns over many times.
      const positions = [
        ...Array.from({ length: 1100 }, (_, at) => at * 4_500_007),
        2 ** 32 - 1500,
      ];
      const piece = (position: number) => noise(3000, position);
      await mounted(
        image,
        async (fs) => {
          const file = await fs.open('/big', 'w');
          for (const position of positions) await file.write(piece(position), { position });
          for (let at = 0; at < 200; at++) await fs.mkdir(`/${at}`);
          await fs.writeFile('/199/far', 'near the end of the disk');
        },
        { slots: 100 },
      );
      expectClean(image);
      const last = positions.at(-2);
      const block = Number(
        /\n(\d+)/.exec(debugfs(image, [`bmap big ${Math.floor(last / blockSize)}`]))[1],
      );
      const [found, file] = [Buffer.alloc(1), host.openSync(image, 'r')];
      host.readSync(file, found, 0, 1, block * blockSize + (last % blockSize));
      host.closeSync(file);
      expect(found[0]).toBe(piece(last)[0]);
      await mounted(
        image,
        async (fs) => {
          const big = await fs.open('/big', 'r+');
          expect((await big.stat()).size).toBe(last + 3000);
          for (const position of positions)
            expect(digest((await big.read(Buffer.alloc(3000), { position })).buffer)).toBe(
              digest(piece(position)),
            );
          await big.truncate(2 ** 32 + 1);
        },
        { slots: 100 },
      );
      expectClean(image);
    },
  );

  test.each(['-b 1024', '-b 4096', '-b 1024 -N 24'])(
    '%s: a full disk gives ENOSPC and a clean image',
    async (flags) => {
      const image = mke2fs(fresh(), 2, flags);
      const before = await mounted(image, (fs) => fs.statfs());
      const refused = new Set();
      const attempt = (name: string, call: Promise<unknown>) =>
        call.catch((error) => {
          expect(error.code).toBe('ENOSPC');
          refused.add(name);
        });
      await mounted(image, async (fs) => {
        await fs.writeFile('/kept', 'kept');
        await attempt('put', put(fs, sample, '/tree'));
        await attempt('writeFile', fs.writeFile('/large', noise(3 * 2 ** 20, 1)));
        for (let at = 0; at < 60; at++) {
          await attempt('mkdir', fs.mkdir(`/${'d'.repeat(200)}${at}`));
          await attempt('symlink', fs.symlink('t'.repeat(100), `/link${at}`));
          await attempt('link', fs.link('/kept', `/${'l'.repeat(200)}${at}`));
        }
        expect(await fs.readFile('/kept', 'utf8')).toBe('kept');
      });
      expect([...refused]).toEqual(expect.arrayContaining(['writeFile', 'mkdir', 'symlink']));
      expectClean(image);
      await mounted(image, async (fs) => {
        for (const name of await fs.readdir('/'))
          if (name !== 'lost+found') await fs.rm(name, { recursive: true });
        expect((await fs.statfs()).ffree).toBe(before.ffree);
        await fs.writeFile('/again', noise(2 ** 20, 2));
      });
      expectClean(image);
    },
  );
});

describe.skipIf(LACKS_E2FSPROGS)('mkfs', () => {
  test.each([
    [40 * 1024, {}],
    [8194 * 1024, {}],
    [33 * 2 ** 20 + 512, { revision: 0 }],
    [20 * 2 ** 20, { blockSize: 2048, inodeSize: 128, blocksPerGroup: 512 }],
    [20 * 2 ** 20, { blockSize: 65536, inodeSize: 1024, label: 'sixteen bytes!!!' }],
    [9 * 2 ** 30, { inodes: 5000 }],
  ])('%i bytes with %o, over old data', async (size, options) => {
    const image = fresh();
    host.writeFileSync(image, noise(Math.min(size, 2 ** 23), 1));
    host.truncateSync(image, size);
    const device = FileDevice.open(image, { writable: true });
    await mkfs(device, options);
    device.close();
    expectClean(image);
    await mounted(image, (fs) => (size > 2 ** 23 ? put(fs, sample, '/') : fs.mkdir('/a')));
    expectClean(image);
  });

  test('its backup superblock and descriptors restore a lost primary', async () => {
    const image = fresh();
    host.writeFileSync(image, Buffer.alloc(20 * 2 ** 20));
    const device = FileDevice.open(image, { writable: true });
    await mkfs(device);
    await mounted(image, (fs) => fs.writeFile('/kept', 'kept'));
    await device.write(2, Buffer.alloc(2048));
    device.close();
    tool('e2fsck', '-fy', '-b', '8193', image);
    expect(await mounted(image, (fs) => fs.readFile('/kept', 'utf8'))).toBe('kept');
  });
});

const IMAGES =
  process.env.PAGERSIM_IMAGES ?? fileURLToPath(new URL('../../shared/data/ext2', import.meta.url));
const lacksImages = !host.existsSync(IMAGES);
if (lacksImages && process.env.PAGERSIM_SKIP_NOTHING) throw new Error(`${IMAGES} is missing`);
if (lacksImages)
  console.warn("the e2fsprogs test suite's images are missing: their tests are skipped");

describe.skipIf(LACKS_E2FSPROGS || lacksImages)("images of e2fsprogs's test suite", () => {
  const NAMES = [
    'f_8192_block',
    'f_full_bg',
    'f_h_normal',
    'f_hurd',
    'f_okgroup',
    'f_selinux',
    'f_unsorted_EAs',
  ];

  test.each(NAMES)(
    '%s reads as debugfs reads it, and stays clean after a write',
    LONG,
    async (name) => {
      const [image, copy] = [fresh(), fresh()];
      host.writeFileSync(image, gunzipSync(host.readFileSync(join(IMAGES, `${name}.img.gz`))));
      expect((await mounted(image, (fs) => extract(fs, '/', copy))).failures).toEqual([]);
      expect(describeTree(copy, false)).toEqual(describeTree(rdump(image, fresh()), false));
      const home = name === 'f_h_normal' ? '/test2' : '';
      await mounted(image, async (fs) => {
        // One has no free inode.
        for (const old of ['/foo', '/1', '/test3'])
          await fs.rm(old, { force: true, recursive: true });
        await fs.mkdir(`${home}/new`);
        await fs.writeFile(`${home}/new/file`, noise(30_000, 1));
      });
      expectClean(image);
      debugfs(image, [`dump ${home}/new/file ${copy}.file`]);
      expect(digest(host.readFileSync(`${copy}.file`))).toBe(digest(noise(30_000, 1)));
    },
  );
});
