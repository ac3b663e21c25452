import {
  COMPAT_HAS_JOURNAL,
  decodeSuperblock,
  type Examination,
  examine,
  featureNames,
  findVolume,
  formatName,
  ImageError,
  INCOMPAT_RECOVER,
  isClean,
  JournalFeatureError,
  Log,
  type ReplayReport,
  readOnlyFeatures,
  SBLOCK_OFFS,
  type Superblock,
  unreadableFeatures,
} from '@pagersim/ext2';
import type { BlockDevice } from '@pagersim/sdhw';
import { color, HELD, plain, print, printJson } from '../terminal.js';
import { sizeText } from './bytes.js';
import { type ImageFlags, withDisk } from './image.js';
import { headOf, type ListedPartition, listPartitions, partitionText } from './partition-list.js';

const CREATORS = ['Linux', 'Hurd', 'Masix', 'FreeBSD', 'Lites'];

type Row = [name: string, value: string];

interface JournalSurvey {
  readonly external: boolean;
  readonly blocks?: number;
  readonly needsReplay: boolean;
  /** What a replay would put in place. */
  readonly replay?: ReplayReport | undefined;
  /** Why it cannot be used, though the files can be read. */
  readonly fault?: string;
}

/** A file system, whether or not its files can be read. */
interface Survey {
  readonly partition: number | undefined;
  readonly superblock: Superblock;
  readonly freeBlocks: number;
  readonly freeInodes: number;
  readonly journal: JournalSurvey | undefined;
  /** What a mount would throw. */
  readonly refusal?: ImageError;
}

const number = (value: number): string => value.toLocaleString('en');

const creatorOf = ({ creatorOs }: Superblock): string =>
  CREATORS[creatorOs] ?? `system ${creatorOs}`;

function journalIn(superblock: Superblock): JournalSurvey | undefined {
  if (!(superblock.featureCompat & COMPAT_HAS_JOURNAL)) return undefined;
  const needsReplay = (superblock.featureIncompat & INCOMPAT_RECOVER) !== 0;
  return { external: !superblock.journalInode, needsReplay };
}

async function surveyJournal(
  device: BlockDevice,
  { layout, recovery }: Examination,
): Promise<JournalSurvey | undefined> {
  const journal = journalIn(layout.superblock);
  try {
    const log = recovery?.log ?? (await Log.open(device, layout));
    if (journal === undefined || log === undefined) return journal;
    const needsReplay = recovery !== undefined;
    return { ...journal, blocks: log.superblock.length, needsReplay, replay: recovery?.report };
  } catch (error) {
    if (!(error instanceof ImageError)) throw error;
    return journal && { ...journal, fault: error.message };
  }
}

function journalText({ external, blocks, needsReplay, replay, fault }: JournalSurvey): string {
  if (fault !== undefined) return `unusable; ${fault}`;
  const place = external ? 'on another device' : blocks ? `${number(blocks)} blocks` : 'not read';
  if (!needsReplay) return blocks ? `${place}, empty` : place;
  if (replay === undefined) return `${place}, needs replay`;
  const counted = (count: number, noun: string): string =>
    `${number(count)} ${noun}${count === 1 ? '' : 's'}`;
  return `${place}, needs replay: ${counted(replay.transactions, 'transaction')} with ${counted(replay.blocks, 'block')}`;
}

async function survey(disk: BlockDevice, chosen: number | undefined): Promise<Survey> {
  const { device, partition } = await findVolume(disk, chosen);
  try {
    const examination = await examine(device, () => true);
    const { superblock, groups } = examination.layout;
    const journal = await surveyJournal(device, examination);
    // The groups' counts are the true ones. Those in the superblock are only a hint.
    const freeBlocks = groups.reduce((sum, group) => sum + group.freeBlocksCount, 0);
    const freeInodes = groups.reduce((sum, group) => sum + group.freeInodesCount, 0);
    return { partition, superblock, freeBlocks, freeInodes, journal };
  } catch (refusal) {
    if (!(refusal instanceof ImageError)) throw refusal;
    const head = await headOf(device);
    let superblock: Superblock;
    try {
      superblock = decodeSuperblock(head.subarray(SBLOCK_OFFS));
    } catch {
      throw refusal;
    }
    const { freeBlocksCount: freeBlocks, freeInodesCount: freeInodes } = superblock;
    return {
      partition,
      superblock,
      freeBlocks,
      freeInodes,
      journal: journalIn(superblock),
      refusal,
    };
  }
}

function fieldsOf(found: Survey): object {
  const { partition, superblock, freeBlocks, freeInodes, journal, refusal } = found;
  const { label, uuid, revision, blockSize, inodeSize } = superblock;
  return {
    partition,
    label,
    uuid,
    format: formatName(superblock),
    revision,
    creator: creatorOf(superblock),
    blockSize,
    inodeSize,
    blocks: superblock.blocksCount,
    freeBlocks,
    inodes: superblock.inodesCount,
    freeInodes,
    groups: superblock.groupsCount,
    features: featureNames(superblock),
    journal,
    clean: isClean(superblock) && !journal?.needsReplay,
    readable: refusal === undefined,
    writable:
      refusal === undefined &&
      journal?.fault === undefined &&
      readOnlyFeatures(superblock).length === 0,
    refusal: refusal?.message,
  };
}

function rowsOf(found: Survey): Row[] {
  const { partition, superblock, freeBlocks, freeInodes, journal, refusal } = found;
  const { label, revision, blockSize, blocksCount, inodeSize, inodesCount } = superblock;
  const lacking = readOnlyFeatures(superblock);
  const sound = journal?.needsReplay ? 'clean once its journal is replayed' : 'clean';
  return Object.entries({
    ...(partition !== undefined && { partition: String(partition) }),
    ...(label !== '' && { label: plain(label) }),
    UUID: superblock.uuid,
    format: `${formatName(superblock)} revision ${revision}, made for ${creatorOf(superblock)}`,
    size: `${sizeText(blocksCount * blockSize)}, ${sizeText(freeBlocks * blockSize)} free`,
    blocks: `${number(blocksCount)} of ${blockSize} bytes, ${number(freeBlocks)} free`,
    inodes: `${number(inodesCount)} of ${inodeSize} bytes, ${number(freeInodes)} free`,
    groups: number(superblock.groupsCount),
    features: featureNames(superblock).join(' ') || 'none',
    ...(journal !== undefined && { journal: journalText(journal) }),
    state: isClean(superblock) ? sound : 'not clean; check it with e2fsck',
    ...(lacking.length > 0 && { access: `read-only, since it uses ${lacking.join(', ')}` }),
    ...(refusal !== undefined && { access: `none; ${refusal.message}` }),
  });
}

function show(
  partitions: ListedPartition[],
  found: Survey | undefined,
  { json }: ImageFlags,
): void {
  if (json) {
    printJson({ ...(found && fieldsOf(found)), ...(partitions.length > 0 && { partitions }) });
    return;
  }
  const rows: Row[] = [
    ...partitions.map((it, at): Row => [at === 0 ? 'disk' : '', `partition ${partitionText(it)}`]),
    ...(found === undefined ? [] : rowsOf(found)),
  ];
  print(rows.map(([name, value]) => `${color.cyan(name.padEnd(9))}  ${value}`));
}

function lacksFeature({ superblock, refusal }: Survey): boolean {
  if (unreadableFeatures(superblock).length > 0) return true;
  return refusal instanceof JournalFeatureError;
}

/** Shows all that it can tell. A missing feature is no failure; damage and a missing file system are. */
export function infoCommand(image: string, flags: ImageFlags): Promise<number> {
  return withDisk(image, 'read', flags, async (_rt, disk) => {
    const partitions = await listPartitions(disk);
    const candidates = partitions.filter(({ label }) => label !== undefined);
    let found: Survey | undefined;
    try {
      if (flags.partition !== undefined || candidates.length < 2)
        found = await survey(disk, flags.partition);
    } finally {
      if (found !== undefined || partitions.length > 0) show(partitions, found, flags);
    }
    if (found?.refusal && !lacksFeature(found)) throw found.refusal;
    return HELD;
  });
}
