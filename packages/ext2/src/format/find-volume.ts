import {
  type BlockDevice,
  type Partition,
  PartitionDevice,
  PartitionError,
  readBytes,
  readPartitions,
  requireDevice,
} from '@pagersim/sdhw';
import { ImageError } from './errors.js';
import { hasMagic, SBLOCK_OFFS, SBLOCK_SIZE } from './superblock.js';

/** Where on a disk a file system is. */
export interface FoundVolume {
  readonly device: BlockDevice;
  /** Undefined if it is the whole disk. */
  readonly partition?: number;
}

async function looksLikeExt2(device: BlockDevice): Promise<boolean> {
  if (device.sectorCount * device.sectorSize < SBLOCK_OFFS + SBLOCK_SIZE) return false;
  return hasMagic(await readBytes(device, SBLOCK_OFFS, SBLOCK_SIZE));
}

const numbersOf = (partitions: readonly Partition[]): string =>
  partitions.map(({ number }) => number).join(', ');

async function tableOf(disk: BlockDevice): Promise<Partition[]> {
  try {
    return await readPartitions(disk);
  } catch (error) {
    // A boot loader in a file system's first sector can look like a broken table.
    if (error instanceof PartitionError && (await looksLikeExt2(disk))) return [];
    throw error;
  }
}

/** The partition of that `number`. Without one: the only partition that holds ext2, or else the whole disk. */
export async function findVolume(disk: BlockDevice, number?: number): Promise<FoundVolume> {
  const table = await tableOf(requireDevice(disk));
  const matches: Partition[] = [];
  for (const partition of table) {
    const isMatch =
      number === undefined
        ? await looksLikeExt2(new PartitionDevice(disk, partition))
        : partition.number === number;
    if (isMatch) matches.push(partition);
  }
  if (matches.length > 1)
    throw new ImageError(`partitions ${numbersOf(matches)} all hold ext2; say which one`);
  const [match] = matches;
  if (match !== undefined)
    return { device: new PartitionDevice(disk, match), partition: match.number };
  if (number !== undefined) {
    const others = table.length === 0 ? 'no partition table' : `only ${numbersOf(table)}`;
    throw new ImageError(`there is no partition ${number}: the disk has ${others}`);
  }
  if (table.length === 0 || (await looksLikeExt2(disk))) return { device: disk };
  throw new ImageError(
    `not an ext2 image: none of its partitions (${numbersOf(table)}) holds ext2`,
  );
}
