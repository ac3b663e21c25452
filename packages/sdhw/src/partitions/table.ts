import { type BlockDevice, requireDevice, SECTOR_BYTES } from '../block-device.js';
import { readGpt } from './gpt.js';
import { PROTECTIVE_TYPE, readBootRecord, readMbr } from './mbr.js';
import { type Partition, PartitionError } from './partition.js';

/** The partitions of an MBR or a GPT; none if the disk has neither. Throws a `PartitionError`. */
export async function readPartitions(disk: BlockDevice): Promise<Partition[]> {
  const entries =
    requireDevice(disk).sectorCount > 0 && disk.sectorSize >= SECTOR_BYTES
      ? await readBootRecord(disk, 0)
      : undefined;
  if (entries === undefined) return [];
  const protective = entries.find(({ type }) => type === PROTECTIVE_TYPE);
  const partitions = await (protective === undefined
    ? readMbr(disk, entries)
    : readGpt(disk, protective));
  for (const { number, firstSector, sectorCount } of partitions) {
    if (sectorCount > 0 && firstSector + sectorCount <= disk.sectorCount) continue;
    const extent = `${sectorCount} sectors from sector ${firstSector}`;
    throw new PartitionError(
      `partition ${number}, of ${extent}, does not fit a disk of ${disk.sectorCount}`,
    );
  }
  return partitions;
}
