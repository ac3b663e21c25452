// Replay of logs that are torn or damaged, and under loss of power. All is in memory.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ImageError, Layout, mkfs, replayJournal } from '@pagersim/ext2';
import {
  type BlockDevice,
  MemoryDevice,
  OverlayDevice,
  readBytes,
  writeBytes,
} from '@pagersim/sdhw';
import { Random } from '@pagersim/sim';
import { describe, expect, test } from 'vitest';
import { crc32c, wordBytes } from '../packages/ext2/src/format/checksums.js';
import { renewChecksum, SUPER } from '../packages/ext2/src/format/superblock.js';
import { blankImage, LACKS_E2FSPROGS } from './fs-support.js';
import { contents, logOn } from './journal-support.js';
import { LONG, mke2fs, scratchFolder } from './support.js';

const SIZE = 1024;
const FREE = 2000;
const LENGTH = 32;
/** `s_feature_compat` and `s_feature_incompat`. */
const FORMS = {
  plain: [0, 0],
  wide: [0, 0x2],
  v1: [1, 0],
  v2: [0, 0x8],
  v3: [0, 0x12],
  async: [0, 0x14],
  fastCommit: [0, 0x20],
};
type Form = keyof typeof FORMS;

const blank = await blankImage(2048, { journal: LENGTH });
/** Where the journal's blocks are. mkfs keeps them adjacent. */
const HOME = Buffer.from(await readBytes(blank, 1024, 1024)).readUInt32LE(SUPER.journalBackup);

async function edit(device: BlockDevice, block: number, change: (bytes: Buffer) => unknown) {
  const bytes = Buffer.from(await readBytes(device, block * SIZE, SIZE));
  change(bytes);
  await writeBytes(device, block * SIZE, bytes);
}

const flip = (device: BlockDevice, index: number, offset: number) =>
  edit(device, HOME + index, (bytes) => (bytes[offset] ^= 1));

const setWord = (device: BlockDevice, index: number, offset: number, value: number) =>
  edit(device, HOME + index, (bytes) => bytes.writeUInt32BE(value, offset));

const setNeedsRecovery = (device: BlockDevice) =>
  edit(device, 1, (bytes) => {
    bytes[SUPER.featureIncompat] |= 4;
    renewChecksum(bytes);
  });

/** Each: the seeds of its copies by their place after `FREE`, and the places that it revokes. */
const TRANSACTIONS: [Record<number, number>, number[]][] = [
  [{ 0: 1, 1: 3, 2: 4 }, []],
  [{ 0: 5, 4: 6 }, [1, 2]],
  [{ 2: 7 }, []],
];
/** The seeds in those five places after each number of transactions. */
const STATES = [
  [0, 0, 0, 0, 0],
  [1, 3, 4, 0, 0],
  [5, 0, 0, 0, 6],
  [5, 0, 7, 0, 6],
];
/** Where the log has what. It wraps within the second. */
const AT = { descriptor: 25, copy: 26, commit: 29, revoke: 2, lastCopy: 5, lastCommit: 6 };

async function writeLog(device: BlockDevice, start: number, transactions = TRANSACTIONS) {
  const log = await logOn(device);
  let [index, tid] = [start, 7];
  await log.writeSuperblock(tid, index);
  for (const [seeds, revoked] of transactions) {
    const { body, commit } = log.encode(
      tid++,
      new Map(Object.entries(seeds).map(([at, seed]) => [FREE + Number(at), contents(SIZE, seed)])),
      revoked.map((at) => FREE + at),
    );
    await log.write(index, [...body, commit]);
    index += body.length + 1;
  }
  await setNeedsRecovery(device);
  return device;
}

async function crashed(form: Form, transactions = TRANSACTIONS) {
  const device = new OverlayDevice(blank);
  await edit(device, HOME, (bytes) => {
    bytes.writeUInt32BE(FORMS[form][0], 36);
    bytes.writeUInt32BE(FORMS[form][1], 40);
    bytes[80] = 4;
    if (form === 'fastCommit') {
      bytes.writeUInt32BE(LENGTH + 8, 16);
      bytes.writeUInt32BE(8, 84);
    }
    bytes.writeUInt32BE(crc32c(0xffffffff, bytes), 252);
  });
  return writeLog(device, AT.descriptor, transactions);
}

async function expectState(device: BlockDevice, transactions: number) {
  const seeds = STATES[transactions];
  const expected = seeds.map((seed) => (seed === 0 ? Buffer.alloc(SIZE) : contents(SIZE, seed)));
  const found = await readBytes(device, FREE * SIZE, seeds.length * SIZE);
  expect(Buffer.concat(expected).equals(found), `as after ${transactions}`).toBe(true);
  expect((await Layout.read(device)).superblock.featureIncompat & 4).toBe(0);
  expect((await logOn(device)).superblock.start).toBe(0);
}

async function expectRefused(image: BlockDevice, message: RegExp) {
  const device = new OverlayDevice(image);
  const error = await replayJournal(device).catch((it) => it);
  expect(error).toBeInstanceOf(ImageError);
  expect(error.message).toMatch(message);
  expect(device.writtenSectors).toBe(0);
}

describe('replayJournal', () => {
  test.each(Object.keys(FORMS) as Form[])('replays a log once: %s', async (form) => {
    const device = await crashed(form);
    expect(await replayJournal(device)).toEqual({ transactions: 3, blocks: 3 });
    await expectState(device, 3);
    expect((await logOn(device)).sequence).toBe(11);
    const again = new OverlayDevice(device);
    expect(await replayJournal(again)).toEqual({ transactions: 0, blocks: 0 });
    expect(again.writtenSectors).toBe(0);
  });

  test('leaves ext2 alone', async () => {
    const device = new OverlayDevice(await blankImage(256));
    expect(await replayJournal(device)).toEqual({ transactions: 0, blocks: 0 });
    expect(device.writtenSectors).toBe(0);
  });

  test.each<[string, Form, number[][], number]>([
    ['no commit block', 'plain', [[AT.lastCommit, 0]], 2],
    [
      'no commit block, and a bad copy',
      'v3',
      [
        [AT.lastCommit, 0],
        [AT.lastCopy, 600],
      ],
      2,
    ],
    [
      'no commit block, and a bad descriptor',
      'v3',
      [
        [AT.lastCommit, 0],
        [AT.lastCopy - 1, 600],
      ],
      2,
    ],
    ['a commit block that came before its copy', 'async', [[AT.lastCopy, 600]], 2],
    ['only the first sector of its commit block', 'v3', [[AT.lastCommit, 600]], 3],
  ])(
    'takes a torn last transaction for no damage: %s',
    async (_name, form, flips, transactions) => {
      const device = await crashed(form);
      for (const [index, offset] of flips) await flip(device, index, offset);
      expect(await replayJournal(device)).toMatchObject({ transactions });
      await expectState(device, transactions);
    },
  );

  test.each<[Form, number, number, RegExp]>([
    ['plain', 0, 0, /journal's superblock lacks the magic number/],
    ['plain', 0, 4, /superblock has the block type 4000/],
    ['plain', 0, 12, /superblock has blocks of 4000 bytes, not 1024/],
    ['plain', 0, 16, /claims 4000 blocks, but its inode has 1024/],
    ['plain', 0, 20, /has a log from block 4000 up to block 32/],
    ['plain', 0, 28, /starts the log at block 4000, outside its blocks 1 to 31/],
    ['plain', 0, 40, /unknown incompatible features: 0xf80/],
    ['plain', 0, 44, /unknown read-only compatible features/],
    ['plain', AT.descriptor, 12, /journal names block 4000, but there are only 2048/],
    ['wide', AT.descriptor, 20, /journal names block 17179869186000,/],
    ['plain', AT.revoke, 16, /journal names block 4000/],
    ['plain', AT.revoke, 12, /revoke block in transaction 8, .* has a count of 4000 bytes/],
    ['v1', AT.copy, 600, /commit block in transaction 7, at block 29 .* bad checksum/],
    ['v2', AT.copy, 600, /copy of block 2000 in transaction 7, at block 26 .* bad checksum/],
    ['v3', 0, 600, /journal's superblock has the checksum/],
    ['v3', AT.descriptor, 16, /descriptor in transaction 7, at block 25 .* bad checksum/],
    ['v3', AT.revoke, 600, /revoke block in transaction 8, at block 2 .* bad checksum/],
    ['v3', AT.commit, 16, /commit block in transaction 7, .* bad checksum/],
    ['v3', AT.lastCopy, 600, /copy of block 2002 in transaction 9, .* bad checksum/],
    ['async', AT.copy, 600, /copy of block 2000 in transaction 7, .* bad checksum/],
  ])(
    'names damage, and writes nothing: %s, block %i, byte %i',
    async (form, index, offset, message) => {
      const device = await crashed(form);
      await setWord(device, index, offset, 4000);
      await expectRefused(device, message);
    },
  );

  test.each([
    [HOME + 3, /would overwrite its own block/],
    [1, /once its journal is replayed: not an ext2 image/],
    [2, /once its journal is replayed, group 0 has its/],
  ])('refuses a log that would ruin block %i', async (block, message) => {
    await expectRefused(await crashed('plain', [[{ [block - FREE]: 1 }, []]]), message);
  });

  test('refuses fast commits that follow the last transaction, and ignores older ones', async () => {
    const withHead = async (tid: number) => {
      const device = await crashed('fastCommit');
      await edit(device, HOME + LENGTH + 1, (bytes) => bytes.set(wordBytes(0x8_0009, 0, tid)));
      return device;
    };
    await expectRefused(await withHead(10), /fast_commit/);
    expect(await replayJournal(await withHead(9))).toMatchObject({ transactions: 3 });
  });

  test("passes the error of an aborted journal to the file system's state", async () => {
    const device = await crashed('plain');
    await setWord(device, 0, 32, 5);
    await replayJournal(device);
    expect((await Layout.read(device)).superblock.state).toBe(3);
  });

  test('ignores what follows the fields of a superblock of version 1, and raises it', async () => {
    const device = await crashed('plain');
    await setWord(device, 0, 4, 3);
    await setWord(device, 0, 40, 0xffff);
    await replayJournal(device);
    await expectState(device, 3);
    const head = Buffer.from(await readBytes(device, HOME * SIZE, SIZE));
    expect([head.readUInt32BE(4), head.readUInt32BE(40)]).toEqual([4, 1]);
  });

  for (const [runs, options] of [
    [150, {}],
    [20_000, { ...LONG, timeout: 300_000 }],
  ] as const)
    test(
      `replays, or refuses without a write, ${runs} logs with random changes`,
      options,
      async () => {
        const forms = ['plain', 'wide', 'v1', 'v2', 'v3'] as const;
        const images = await Promise.all(forms.map((form) => crashed(form)));
        const ends = new Set();
        for (let seed = 0; seed < runs; seed++) {
          const random = new Random(seed);
          const changed = new OverlayDevice(images[seed % forms.length]);
          for (let count = 1 + random.below(3); count > 0; count--)
            await edit(changed, HOME + ((AT.descriptor + random.below(14)) % LENGTH), (bytes) => {
              bytes[random.below(random.below(4) === 0 ? SIZE : 64)] ^= 1 << random.below(8);
            });
          const device = new OverlayDevice(changed);
          const result = await replayJournal(device).catch((error) => error);
          ends.add(result.transactions ?? 'refused');
          if (result instanceof Error) {
            expect(result, `seed ${seed}`).toBeInstanceOf(ImageError);
            expect(result.message).toMatch(/journal/);
            expect(device.writtenSectors).toBe(0);
          } else if (['v2', 'v3'].includes(forms[seed % forms.length])) {
            // With checksums, whatever is replayed is what was written.
            await expectState(device, result.transactions);
          } else {
            expect(await replayJournal(device)).toEqual({ transactions: 0, blocks: 0 });
          }
        }
        expect([...ends].sort()).toEqual([0, 1, 2, 3, 'refused']);
      },
    );
});

/** Every image that a loss of power can leave: of the sectors written since the last flush, any may be missing. */
async function* imagesDuringReplay(image: BlockDevice) {
  const epochs: [number, Uint8Array][][] = [[]];
  const recorded = new (class extends OverlayDevice {
    override async write(sector: number, from: Uint8Array) {
      for (let at = 0; at < from.length; at += 512)
        epochs.at(-1)?.push([sector + at / 512, Buffer.from(from.subarray(at, at + 512))]);
      await super.write(sector, from);
    }
    override async flush() {
      epochs.push([]);
    }
  })(image);
  await replayJournal(recorded);
  expect(epochs.map((it) => it.length > 0)).toEqual([true, true, true, false]);
  const flushed = new OverlayDevice(image);
  for (const sectors of epochs) {
    for (let kept = 0; kept < 2 ** sectors.length; kept++) {
      const device = new OverlayDevice(flushed);
      for (const [at, write] of sectors.entries())
        if ((kept >> at) & 1) await device.write(...write);
      yield device;
    }
    for (const write of sectors) await flushed.write(...write);
  }
}

describe('power that is lost during a replay', () => {
  const folder = scratchFolder();

  async function expectEachRecovers(image: BlockDevice, label = '') {
    for await (const device of imagesDuringReplay(image)) {
      await replayJournal(device);
      await expectState(device, 3);
      expect((await Layout.read(device)).superblock.label).toBe(label);
      expect((await logOn(device)).sequence).toBeGreaterThan(10);
    }
  }

  test('leaves an image that the next replay completes', async () => {
    await expectEachRecovers(await crashed('v3'));
  });

  test.skipIf(LACKS_E2FSPROGS)("may tear ext4's superblock from its checksum", LONG, async () => {
    const path = mke2fs(join(folder, 'ext4'), 4, '-t ext4 -b 1024 -O metadata_csum');
    const image = await writeLog(MemoryDevice.from(readFileSync(path)), 1);
    const [log, superblock] = [await logOn(image), await readBytes(image, 1024, 1024)];
    superblock.set(Buffer.from('new'), SUPER.label);
    const { body, commit } = log.encode(10, new Map([[1, renewChecksum(superblock)]]), []);
    const damaged = new OverlayDevice(image);
    await edit(damaged, 1, (bytes) => bytes[SUPER.label]++);
    await expectRefused(damaged, /its superblock has the checksum/);
    await log.write(14, [...body, commit]);
    await expectEachRecovers(image, 'new');
  });
});

describe('a log', () => {
  test('writes adjacent blocks at once, and changes none that it escapes', async () => {
    const lengths: number[] = [];
    const device = new (class extends OverlayDevice {
      override write(sector: number, from: Uint8Array) {
        lengths.push(from.length / SIZE);
        return super.write(sector, from);
      }
    })(blank);
    const [log, block] = [await logOn(device), contents(SIZE, 3)];
    const { body, commit } = log.encode(1, new Map([[FREE, block]]), [FREE + 1]);
    await log.write(LENGTH - 3, [...body, commit]);
    expect(lengths).toEqual([3, 1]);
    expect(block.equals(contents(SIZE, 3))).toBe(true);
    expect([...body[1].subarray(0, 4)]).toEqual([0, 0, 0, 0]);
  });

  test.each([
    [1024, { journal: true }, /no room for a journal: that takes a file system of 2048 blocks/],
    [2048, { journal: 2000 }, /no room for a journal: it takes 2009 blocks/],
    [2048, { journal: 3 }, /the journal's blocks/],
    [2048, { journal: 'yes' }, /the journal's blocks/],
    [2048, { journal: true, revision: 0 }, /needs revision 1/],
  ])('is refused by mkfs before any write: %i KiB, %o', async (kibibytes, options, message) => {
    const device = new OverlayDevice(new MemoryDevice(2 * kibibytes));
    await expect(mkfs(device, options as object)).rejects.toThrow(message);
    expect(device.writtenSectors).toBe(0);
  });
});
