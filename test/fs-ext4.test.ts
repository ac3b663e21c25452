import * as host from 'node:fs';
import { join } from 'node:path';
import { DamageError, extract, FileSystem, FsError, put } from '@pagersim/ext2';
import { FileDevice, OverlayDevice, readBytes, writeBytes } from '@pagersim/sdhw';
import { liveRuntime, Random } from '@pagersim/sim';
import { beforeAll, describe, expect, test } from 'vitest';
import {
  debugfs,
  describeTree,
  digest,
  expectClean,
  LACKS_E2FSPROGS,
  mounted,
  noise,
  sampleTree,
} from './fs-support.js';
import { holds, LONG, mke2fs, pagersim, scratchFolder, tool } from './support.js';

const folder = scratchFolder();
let made = 0;
const fresh = () => join(folder, String(made++));
const ext4 = (flags: string, mebibytes = 8) => mke2fs(fresh(), mebibytes, `-t ext4 ${flags}`);
const change = (image: string, ...commands: string[]) => debugfs(image, commands, ['-w']);
const reading = <T>(image: string, use: (fs: FileSystem) => Promise<T>) =>
  mounted(image, use, { readOnly: true });

/** A file of `count` pieces of 1 KiB, `step` bytes apart, each of which needs an extent. */
function writePieces(path: string, count: number, step = 2048) {
  const file = host.openSync(path, 'w');
  for (let index = 0; index < count; index++)
    host.writeSync(file, Buffer.alloc(1024, `${index} `), 0, 1024, index * step);
  host.closeSync(file);
}

/** Files, symlinks and directories on both sides of what an inode has room for. */
function smallTree(root: string) {
  for (const count of [0, 1, 3, 6, 30]) {
    host.mkdirSync(join(root, `of ${count}`), { recursive: true });
    for (let index = 0; index < count; index++)
      host.writeFileSync(join(root, `of ${count}/f${index}`), noise(20 * index + 1, index));
  }
  host.writeFileSync(join(root, 'short'), noise(60, 1));
  host.writeFileSync(join(root, 'longer'), noise(100, 2));
  host.symlinkSync('t'.repeat(100), join(root, 'link'));
  return root;
}

function inodeOffset(image: string, path: string, blockSize = 1024) {
  const [, block, offset] = /block (\d+), offset (\w+)/.exec(debugfs(image, [`imap "${path}"`]));
  return Number(block) * blockSize + Number(offset);
}

const treeBlocks = (image: string, path: string) =>
  [...debugfs(image, [`stat ${path}`]).matchAll(/\(ETB\d+\):(\d+)/g)].map((it) => Number(it[1]));

/** Mounts `image` with some bytes changed, in memory only. */
async function withEdits<T>(
  image: string,
  edits: [offset: number, edit: (byte: number) => number][],
  use: (fs: FileSystem) => Promise<T>,
) {
  const file = FileDevice.open(image);
  try {
    const device = new OverlayDevice(file);
    for (const [offset, edit] of edits) {
      const sector = await readBytes(device, offset - (offset % 512), 512);
      sector[offset % 512] = edit(sector[offset % 512]);
      await writeBytes(device, offset - (offset % 512), sector);
    }
    await using fs = await FileSystem.mount(liveRuntime(), device, { slots: 8 });
    return await use(fs);
  } finally {
    file.close();
  }
}

describe.skipIf(LACKS_E2FSPROGS)('ext4', () => {
  let sample: string;
  let expected: string[];
  /** Has `/pieces`, whose tree has the depth 2, and inline data. */
  let small: string;
  beforeAll(() => {
    sample = sampleTree(fresh());
    // mke2fs 1.47.0 cuts off a hole at a file's end when it has inline_data.
    host.appendFileSync(join(sample, 'sparse'), 'end');
    smallTree(join(sample, 'small'));
    writePieces(join(sample, 'pieces'), 21, 65_536);
    expected = describeTree(sample);
    small = smallTree(fresh());
    writePieces(join(small, 'pieces'), 400);
  });

  async function extractsWhole(flags: string) {
    const [image, copy] = [ext4(`${flags} -d ${sample}`, 64), fresh()];
    const free = /Free blocks: +(\d+)/.exec(tool('dumpe2fs', '-h', image).stdout)[1];
    await reading(image, async (fs) => {
      expect((await extract(fs, '/', copy)).failures).toEqual([]);
      expect((await fs.statfs()).bfree).toBe(Number(free));
    });
    expect(describeTree(copy)).toEqual(expected);
    for (const path of [image, copy]) host.rmSync(path, { recursive: true });
  }

  test.each([
    '-b 1024 -O inline_data,metadata_csum_seed,large_dir,orphan_file,quota,ea_inode',
    '-b 1024 -C 4096 -g 512 -O bigalloc,meta_bg,^resize_inode,uninit_bg,^metadata_csum',
  ])('%s gives the tree that mke2fs was given', extractsWhole);

  for (const flags of [
    '-b 1024',
    '-b 4096',
    '-b 2048 -I 128',
    '-b 8192 -I 1024 -O inline_data',
    '-b 65536 -N 1000 -O ^has_journal',
    '-b 65536 -N 1000 -O ^has_journal,^metadata_csum,inline_data',
    '-b 1024 -I 1024 -O inline_data',
    '-b 4096 -O inline_data,^extent,^64bit',
    '-b 4096 -O ^64bit,^flex_bg,^huge_file',
    '-b 4096 -O ^64bit,^metadata_csum,uninit_bg',
    '-b 1024 -g 256 -O meta_bg,^resize_inode',
    '-b 1024 -g 256 -O meta_bg,^resize_inode,^sparse_super,^flex_bg',
    '-b 1024 -g 1024 -O sparse_super2 -E num_backup_sb=1,packed_meta_blocks=1',
    '-b 1024 -E desc_size=256',
    '-b 1024 -O bigalloc',
    '-b 4096 -C 65536 -O bigalloc,inline_data',
    '-b 4096 -O casefold,encrypt,verity,project,fast_commit,stable_inodes,mmp',
  ])
    test(`${flags} gives the tree that mke2fs was given`, LONG, () => extractsWhole(flags));

  test('the command extracts it, and refuses each change with the cause', LONG, () => {
    const [image, copy] = [ext4(`-O inline_data -d ${small}`), fresh()];
    const before = digest(host.readFileSync(image));
    expect(pagersim(['fs', 'extract', image, '/', copy]).status).toBe(0);
    expect(describeTree(copy)).toEqual(describeTree(small));
    expect(pagersim(['fs', 'put', image, join(small, 'short'), '/longer'])).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/EROFS.*uses extent, 64bit, inline_data/),
    });
    expect(digest(host.readFileSync(image))).toBe(before);
  });

  test.each([
    ['', 'extent, 64bit'],
    ['-O none,filetype,extent', 'extent'],
    ['-O none,filetype,inline_data', 'inline_data'],
  ])('with "%s", no call changes a byte, or what is read', async (flags, cause) => {
    const [image, copy] = [ext4(`${flags} -d ${small}`), fresh()];
    const before = digest(host.readFileSync(image));
    await mounted(image, async (fs) => {
      const handle = await fs.open('/longer');
      for (const call of [
        () => fs.writeFile('/new', 'x'),
        () => fs.appendFile('/longer', 'x'),
        () => fs.open('/pieces', 'r+'),
        () => fs.truncate('/pieces', 1),
        () => fs.copyFile('/short', '/new'),
        () => fs.mkdir('/of 1/new'),
        () => fs.mkdtemp('/new'),
        () => fs.rmdir('/of 0'),
        () => fs.rm('/of 6', { recursive: true }),
        () => fs.unlink('/of 3/f0'),
        () => fs.rename('/short', '/longer'),
        () => fs.link('/short', '/new'),
        () => fs.symlink('short', '/new'),
        () => fs.mknod('/new', 0o010644),
        () => fs.chmod('/short', 0),
        () => fs.chown('/short', 1, 1),
        () => fs.lutimes('/link', 1, 1),
        () => handle.chmod(0),
        () => put(fs, small, '/'),
      ])
        await expect(call(), String(call)).rejects.toMatchObject({
          code: 'EROFS',
          message: expect.stringContaining(cause),
        });
      await handle.sync();
      await extract(fs, '/', copy);
    });
    expect(describeTree(copy)).toEqual(describeTree(small));
    expect(digest(host.readFileSync(image))).toBe(before);
  });

  test('an unwritten extent reads as zeros, whatever its blocks hold', async () => {
    const image = ext4(`-b 1024 -d ${small}`);
    change(image, 'fallocate longer 1 40', 'sif longer size 40000', 'write /dev/null one');
    change(image, 'fallocate one 0 0', 'sif one size 1000');
    const maps = debugfs(image, ['bmap longer 1', 'bmap longer 20', 'bmap one 0']);
    const blocks = [...maps.matchAll(/(\d+) \(uninit\)/g)].map((it) => it[1]);
    expect(blocks).toHaveLength(3);
    change(image, ...blocks.map((block) => `zap_block -p 0x55 ${block}`));
    await reading(image, async (fs) => {
      const longer = Buffer.concat([noise(100, 2)], 40_000);
      expect(digest(await fs.readFile('/longer'))).toBe(digest(longer));
      expect(digest(Buffer.concat(await fs.createReadStream('/longer').toArray()))).toBe(
        digest(longer),
      );
      expect(await fs.readFile('/one')).toEqual(Buffer.alloc(1000));
    });
  });

  test('tasks read a deep tree and inline data at once, through one slot', async () => {
    const image = ext4(`-b 1024 -O inline_data -d ${small}`);
    expect(debugfs(image, ['ex pieces'])).toMatch(/2\/ 2/);
    const pieces = host.readFileSync(join(small, 'pieces'));
    const device = FileDevice.open(image);
    await holds(async (rt) => {
      const fs = await FileSystem.mount(rt, device, { slots: 1, pages: 4 });
      const handle = await fs.open('/pieces');
      const readAt = async (position: number) => {
        const { buffer } = await handle.read(Buffer.alloc(9000), 0, 9000, position);
        expect(digest(buffer)).toBe(digest(pieces.subarray(position, position + 9000)));
      };
      const inline = async () =>
        expect(await fs.readFile('/of 3/../longer')).toEqual(noise(100, 2));
      await Promise.all([readAt(800_000), readAt(165_000), readAt(1), inline()]);
      await fs.unmount();
    }, 8);
    device.close();
  });

  test('a tree of depth 3 is read', LONG, async () => {
    const tree = smallTree(fresh());
    writePieces(join(tree, 'pieces'), 30_000);
    const image = ext4(`-b 1024 -d ${tree}`, 100);
    expect(debugfs(image, ['ex -n pieces'])).toMatch(/0\/ 3/);
    const read = await reading(image, (fs) => fs.readFile('/pieces'));
    expect(digest(read)).toBe(digest(host.readFileSync(join(tree, 'pieces'))));
  });

  test('an inline directory goes on in system.data, and an inline file in a hole', async () => {
    const image = ext4(`-b 1024 -O inline_data -d ${small}`);
    const { ino } = await reading(image, (fs) => fs.stat('/short'));
    // Linux makes such a directory. e2fsprogs moves it to a block instead.
    const [record, value] = [Buffer.alloc(24), fresh()];
    record.writeUInt32LE(ino);
    record.set([24, 0, 4, 1, ...Buffer.from('more')], 4);
    host.writeFileSync(value, record);
    change(
      image,
      `ea_set -f ${value} "of 1" system.data`,
      'sif "of 1" size 84',
      'sif short links_count 2',
      'sif longer size 9000',
    );
    expectClean(image);
    await reading(image, async (fs) => {
      expect(await fs.readdir('/of 1')).toEqual(['f0', 'more']);
      expect(await fs.readFile('/of 1/more')).toEqual(noise(60, 1));
      const streamed = Buffer.concat(await fs.createReadStream('/longer').toArray());
      expect(digest(streamed)).toBe(digest(Buffer.concat([noise(100, 2)], 9000)));
    });
  });

  test('a block beyond 2^32 is read', LONG, async ({ skip }) => {
    const [probe, block] = [fresh(), 2 ** 32 + 200_000];
    host.writeFileSync(probe, '');
    const isTooLarge = await host.promises.truncate(probe, 4200 * 2 ** 30).catch(() => true);
    skip(isTooLarge === true, 'the host has no sparse files of 4 TiB');
    const features = 'bigalloc,meta_bg,^resize_inode,^has_journal';
    const image = ext4(`-b 1024 -C 65536 -N 100000 -O ${features} -d ${small}`, 4200 * 1024);
    change(image, 'sif longer block[4] 0x10001', `sif longer block[5] ${block - 2 ** 32}`);
    const file = host.openSync(image, 'r+');
    host.writeSync(file, noise(100, 9), 0, 100, block * 1024);
    host.closeSync(file);
    await reading(image, async (fs) => {
      expect((await fs.statfs()).blocks).toBe(4200 * 2 ** 20);
      expect(await fs.readFile('/longer')).toEqual(noise(100, 9));
    });
  });

  test('huge_file: sizes beyond what pointers reach, and counts in blocks', async () => {
    const image = ext4(`-b 1024 -d ${small}`);
    change(image, `sif longer size ${2 ** 41}`, 'sif longer flags 0xc0000', 'sif longer blocks 7');
    change(image, `sif short blocks ${2 ** 33}`);
    await reading(image, async (fs) => {
      expect(await fs.stat('/longer')).toMatchObject({ size: 2 ** 41, blocks: 14 });
      expect(await fs.stat('/short')).toMatchObject({ blocks: 2 ** 33 });
      const handle = await fs.open('/longer');
      const { buffer, bytesRead } = await handle.read(Buffer.alloc(9, 1), 0, 9, 2 ** 41 - 4);
      expect([bytesRead, ...buffer.subarray(0, 4)]).toEqual([4, 0, 0, 0, 0]);
    });
  });

  test('case does not count in a casefolded directory, hashed or inline', async () => {
    const tree = smallTree(fresh());
    for (const at of ['of 0', 'of 30'])
      host.writeFileSync(join(tree, at, 'Stra\u00dfe \u00c9'), at);
    for (let index = 0; index < 40; index++)
      host.writeFileSync(join(tree, 'of 30', `${'N'.repeat(60)}${index}`), '');
    const image = ext4(`-b 1024 -O casefold,inline_data -d ${tree}`);
    change(image, 'sif "of 0" flags 0x50000000', 'sif "of 30" flags 0x40080000');
    tool('e2fsck', '-fyD', image);
    await reading(image, async (fs) => {
      for (const at of ['of 0', 'of 30'])
        for (const name of ['Stra\u00dfe \u00c9', 'STRASSE e\u0301'])
          expect(await fs.readFile(`/${at}/${name}`, 'utf8')).toBe(at);
      for (const path of ['/SHORT', '/of 30/strasse e'])
        await expect(fs.stat(path)).rejects.toMatchObject({ code: 'ENOENT' });
    });
  });

  test('what is encrypted is refused, and the rest is read', async () => {
    const image = ext4(`-O encrypt -d ${small}`);
    change(image, ...['"of 3"', 'longer', 'link'].map((path) => `sif ${path} flags 0x80800`));
    await reading(image, async (fs) => {
      expect((await fs.stat('/of 3')).isDirectory()).toBe(true);
      await expect(fs.readdir('/of 3')).rejects.toMatchObject({ code: 'ENOKEY' });
      const { failures } = await extract(fs, '/', fresh());
      expect(failures.map(({ path, reason }) => `${path} ${reason}`).sort()).toEqual(
        ['/link', '/longer', '/of 3'].map((path) => `${path} ENOKEY: it is encrypted`),
      );
    });
  });

  test('an image that needs recovery is read', async () => {
    const image = ext4('');
    change(image, 'feature needs_recovery');
    expect(await reading(image, (fs) => fs.readdir('/'))).toEqual(['lost+found']);
  });

  test('a checksum that does not match is named', async () => {
    const image = ext4(`-b 1024 -O inline_data -d ${small}`);
    const old = ext4(`-b 1024 -O uninit_bg,^metadata_csum -d ${small}`);
    for (const [path, offset, what] of [
      [image, 1024 + 120, 'its superblock'],
      [image, 2048 + 12, 'the descriptor of group 0'],
      [old, 2048 + 44, 'the descriptor of group 0'],
      [image, inodeOffset(image, 'longer') + 41, 'inode \\d+'],
      [image, inodeOffset(image, 'longer') + 250, 'inode \\d+'],
      [image, treeBlocks(image, 'pieces')[1] * 1024 + 20, 'extent tree of inode \\d+'],
    ] as const) {
      const read = async (fs) => [await fs.readFile('/longer'), await fs.readFile('/pieces')];
      await expect(withEdits(path, [[offset, (byte) => byte ^ 1]], read)).rejects.toMatchObject({
        code: 'EUCLEAN',
        message: expect.stringMatching(`${what} has the checksum 0x`),
      });
    }
  });

  test('a directory has checksums, in its entries and in its index', async () => {
    const tree = smallTree(fresh());
    for (let index = 0; index < 400; index++)
      host.linkSync(join(tree, 'short'), join(tree, 'of 0', String(index).padEnd(255)));
    const image = ext4(`-b 1024 -d ${tree}`);
    tool('e2fsck', '-fyD', image);
    const dump = debugfs(image, ['htree "of 0"']);
    expect(dump).toMatch(/Indirect levels: 1/);
    const list = (fs) => fs.readdir('/of 0');
    // Linux leaves the tail of a block of entries in a root. e2fsck judges the checksum that we ask for then.
    const zap = (offset: number, byte: number) => `zap -f "of 0" -o ${offset} -l 1 -p ${byte} 0`;
    change(image, zap(1016, 12), zap(1019, 0xde));
    const wanted = Number(/give (\w+)/.exec(await reading(image, list).catch(String))[1]);
    change(image, ...[0, 1, 2, 3].map((at) => zap(1020 + at, (wanted >>> (8 * at)) & 0xff)));
    expectClean(image);
    expect(await reading(image, list)).toHaveLength(400);
    for (const logical of [0, 1, Number(/Entry #0: Hash \w+, block (\d+)/.exec(dump)[1])]) {
      const block = Number(debugfs(image, [`bmap "of 0" ${logical}`]).split('\n')[1]);
      await expect(withEdits(image, [[block * 1024 + 40, (byte) => ~byte]], list)).rejects.toThrow(
        new RegExp(`block ${logical} of the directory inode \\d+ has the checksum`),
      );
    }
  });

  test('each fault of an extent tree is named', async () => {
    const image = ext4(`-b 1024 -O ^metadata_csum -d ${small}`);
    const root = inodeOffset(image, 'pieces') + 40;
    const [index, leaf, next] = treeBlocks(image, 'pieces');
    const u16 = (offset: number, value: number) => [
      [offset, () => value & 0xff],
      [offset + 1, () => value >>> 8],
    ];
    for (const [edits, message] of [
      [u16(root, 0), /root of the extent tree of inode \d+ lacks the magic/],
      [u16(root + 2, 5), /has 5 entries, and claims room for 4/],
      [u16(root + 6, 33), /has the depth 33/],
      [u16(index * 1024 + 16, index), /has the depth 1, not 0/],
      [u16(index * 1024 + 16, next), /out of order/],
      [u16(index * 1024 + 28, leaf), /out of order/],
      [u16(leaf * 1024 + 16, 0), /empty or out of order/],
      [u16(leaf * 1024 + 16, 3), /empty or out of order/],
      [u16(leaf * 1024 + 18, 1), /but there are only 8192/],
      [u16(leaf * 1024 + 20, 0), /names block 0, which is metadata/],
      [
        [...u16(leaf * 1024 + 16, 2), ...u16(leaf * 1024 + 20, 8191)],
        /names block 8192, but there are only/,
      ],
    ])
      await expect(withEdits(image, edits, (fs) => fs.readFile('/pieces'))).rejects.toThrow(
        message,
      );
  });

  test('records that end four bytes early are damage', async () => {
    const image = ext4(`-b 1024 -O ^metadata_csum,inline_data -d ${small}`);
    const length = inodeOffset(image, 'of 1') + 48;
    await expect(
      withEdits(image, [[length, () => 52]], (fs) => fs.readdir('/of 1')),
    ).rejects.toThrow(/a record of 0 bytes at byte 52/);
  });

  async function survivesMutation(runs: number) {
    const image = ext4(`-b 1024 -O ^metadata_csum,inline_data -d ${small}`);
    const paths = ['pieces', 'longer', 'link', 'of 3', 'of 30'];
    const random = new Random(4);
    // For each path: its size, flags and pointers, its attributes, and the start of each node of its tree.
    const areas = paths.map((path) => {
      const inode = inodeOffset(image, path);
      const nodes = treeBlocks(image, `"${path}"`).map((block) => [block * 1024, 60]);
      return [
        [inode + 4, 4],
        [inode + 32, 32],
        [inode + 40, 24],
        [inode + 160, 24],
        [inode + 128, 2],
        ...nodes,
      ];
    });
    const visit = async (fs: FileSystem, path: string) => {
      if (path === 'link') return fs.readlink(path);
      if (path.startsWith('of')) return fs.readdir(path, { recursive: true });
      const handle = await fs.open(path);
      await handle.read(Buffer.alloc(9000), 0, 9000, random.below(900_000));
      const { failures } = await extract(fs, path, join(folder, 'mutated'));
      expect(failures).toEqual([]);
    };
    let named = 0;
    for (let run = 0; run < runs; run++) {
      const at = random.below(paths.length);
      const edits = Array.from({ length: 1 + random.below(3) }, () => {
        const [start, length] = areas[at][random.below(areas[at].length)];
        const value = [0, 1, 0xff, random.below(256)][random.below(4)];
        return [start + random.below(length), () => value];
      });
      await withEdits(image, edits, (fs) => visit(fs, paths[at])).catch((error) => {
        if (!(error instanceof DamageError || error instanceof FsError)) throw error;
        named++;
      });
    }
    expect(named).toBeGreaterThan(runs / 3);
  }

  test('mutated trees and inline data are read, or give a named error', () =>
    survivesMutation(100));
  test('and so 5,000 times', LONG, () => survivesMutation(5000));
});
