import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { lacks, scratchFolder, sfdisk } from '../../../test/support.js';
import {
  MemoryDevice,
  OverlayDevice,
  PartitionError,
  readPartitions,
  writeBytes,
} from '../src/index.js';

const path = join(scratchFolder(), 'disk');
const MBR = 'label: dos\n2048,100,c\n2200,5000,5\n7300,92,83\n2300,300,83\n3000,1000,82\n5000,7,83';
const GPT =
  'label: gpt\nfirst-lba: 34\ndisk1: start=64, size=100, type=U, name="boot é"\ndisk9: start=4096, size=2000, type=L';

function diskOf(script) {
  writeFileSync(path, '');
  truncateSync(path, 2 ** 22);
  const listed = sfdisk(path, script);
  return { listed, image: readFileSync(path) };
}

const summary = (partitions) =>
  partitions.map(
    ({ number, firstSector, sectorCount }) => `${number}: ${firstSector}+${sectorCount}`,
  );

it('a disk without a table, or with a FAT boot sector, has no partitions', async () => {
  const fat = Buffer.alloc(1024, 'Non-system disk');
  fat.writeUInt16LE(0xaa55, 510);
  for (const disk of [new MemoryDevice(0), new MemoryDevice(8), MemoryDevice.from(fat)])
    expect(await readPartitions(disk)).toEqual([]);
});

describe.skipIf(lacks('sfdisk'))('against sfdisk (skipped where it is absent)', () => {
  it.each([
    ['an MBR with logical partitions', MBR, 5],
    ['a GPT with a gap in its numbers', GPT, 2],
  ])('%s reads as sfdisk lists it', async (_what, script, count) => {
    const { listed, image } = diskOf(script);
    const expected = listed
      .filter(({ type }) => type !== '5')
      .map(({ node, start, size, type, name }) => ({
        number: Number(/\d+$/.exec(node)[0]),
        firstSector: start,
        sectorCount: size,
        type: type.toLowerCase().padStart(2, '0'),
        ...(script === GPT && { name: name ?? '' }),
      }));
    expect(await readPartitions(MemoryDevice.from(image))).toEqual(expected);
    expect(expected).toHaveLength(count);
  });

  it('a damaged GPT is read from its backup, also on a larger disk', async () => {
    const { image } = diskOf(GPT);
    image[1024] ^= 1;
    for (const bytes of [image, Buffer.concat([image, Buffer.alloc(4096)])]) {
      expect(summary(await readPartitions(MemoryDevice.from(bytes)))).toEqual([
        '1: 64+100',
        '9: 4096+2000',
      ]);
    }
    image[image.length - 480] ^= 1;
    await expect(readPartitions(MemoryDevice.from(image))).rejects.toThrow(
      'bad CRC in its entries, and its backup has a bad CRC in its header',
    );
  });

  it('a loop of logical partitions, or a disk cut short, is refused', async () => {
    const { image } = diskOf(MBR);
    await expect(readPartitions(MemoryDevice.from(image.subarray(0, 7350 * 512)))).rejects.toThrow(
      'partition 3, of 92 sectors',
    );
    image.writeUInt32LE(0, 2200 * 512 + 446 + 16 + 8);
    await expect(readPartitions(MemoryDevice.from(image))).rejects.toThrow('loop');
  });

  it.each([
    [MBR, [446, 2200 * 512 + 446]],
    [GPT, [446, 512, 560, 1024]],
  ])('a mutated table gives partitions that fit, or a PartitionError (%#)', (script, places) => {
    const { image } = diskOf(script);
    const base = MemoryDevice.from(image);
    const edits = fc.array(fc.tuple(fc.constantFrom(...places), fc.nat(63), fc.nat(255)), {
      minLength: 1,
      maxLength: 4,
    });
    const property = fc.asyncProperty(edits, async (changes) => {
      const disk = new OverlayDevice(base);
      const head = Buffer.from(image.subarray(0, 34 * 512));
      for (const [place, offset, value] of changes) {
        if (place < head.length) head[place + offset] = value;
        else await writeBytes(disk, place + offset, Uint8Array.of(value));
      }
      // With its CRCs made right, so that the fields themselves are tried.
      head.writeUInt32LE(crc32(head.subarray(1024)), 512 + 88);
      head.writeUInt32LE(crc32(head.fill(0, 528, 532).subarray(512, 604)), 528);
      await disk.write(0, head);
      const found = await readPartitions(disk).catch((error) => error);
      const fits = ({ firstSector, sectorCount }) =>
        sectorCount > 0 && firstSector + sectorCount <= 8192;
      expect(found instanceof PartitionError || found.every(fits)).toBe(true);
    });
    return fc.assert(property, { seed: 1, numRuns: 500 });
  });
});
