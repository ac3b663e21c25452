import { crc32c, requireChecksum } from '../format/checksums.js';
import { DamageError, JournalFeatureError, requireSound } from '../format/errors.js';
import {
  BLOCK_TYPE,
  headerOf,
  JOURNAL_SUPER,
  JOURNAL_SUPER_BYTES,
  raiseToVersion2,
} from '../format/journal-superblock.js';
import { viewOf } from '../format/superblock.js';
import type { LogForm } from './records.js';

const NAME = "the journal's superblock";
const COMPAT_CHECKSUM = 0x1;
const INCOMPAT = {
  revoke: 0x1,
  wide: 0x2,
  asyncCommit: 0x4,
  checksumV2: 0x8,
  checksumV3: 0x10,
  fastCommit: 0x20,
} as const;
const KNOWN_INCOMPAT = 0x3f;
const CRC32C_TYPE = 4;
const DEFAULT_FAST_COMMIT_BLOCKS = 256;
/** A descriptor, a copy and a commit block. */
const MIN_LOG_BLOCKS = 3;

/** What a journal's superblock says. Blocks are counted from the journal's start. */
export interface LogSuperblock extends LogForm {
  /** With its first version raised to the second. */
  readonly bytes: Uint8Array;
  readonly first: number;
  readonly end: number;
  /** `s_maxlen`. Any blocks from `end` up to it are for fast commits. */
  readonly length: number;
  readonly sequence: number;
  /** Where the oldest transaction begins, or 0 if the log is empty. */
  readonly start: number;
  /** Its last writer gave up after an error. */
  readonly wasAborted: boolean;
  /** A commit block may reach the device before the rest of its transaction. */
  readonly commitsEarly: boolean;
}

function checksumOf(bytes: Uint8Array): number {
  const { checksum } = JOURNAL_SUPER;
  const after = bytes.subarray(checksum + 4, JOURNAL_SUPER_BYTES);
  return crc32c(0xffffffff, bytes.subarray(0, checksum), new Uint8Array(4), after);
}

function checksumVersionOf(compat: number, incompat: number): LogForm['checksumVersion'] {
  const versions = ([1, 2, 3] as const).filter(
    (_, at) =>
      [compat & COMPAT_CHECKSUM, incompat & INCOMPAT.checksumV2, incompat & INCOMPAT.checksumV3][
        at
      ],
  );
  requireSound(versions.length < 2, `${NAME} has checksums of versions ${versions.join(' and ')}`);
  return versions[0] ?? 0;
}

/** `block` is the first of a journal's `fileLength`, in the file system of that UUID. */
export function parseLogSuperblock(
  block: Uint8Array,
  fileLength: number,
  uuid: string,
): LogSuperblock {
  const bytes = new Uint8Array(block);
  const field = (name: keyof typeof JOURNAL_SUPER): number =>
    viewOf(bytes).getUint32(JOURNAL_SUPER[name]);
  const type = headerOf(bytes)?.type;
  if (type === undefined) throw new DamageError(`${NAME} lacks the magic number 0xC03B3998`);
  if (type === BLOCK_TYPE.superblockV1) raiseToVersion2(bytes, uuid);
  else requireSound(type === BLOCK_TYPE.superblockV2, `${NAME} has the block type ${type}`);

  const incompat = field('featureIncompat');
  const checksumVersion = checksumVersionOf(field('featureCompat'), incompat);
  if (checksumVersion >= 2) {
    const checksumType = bytes[JOURNAL_SUPER.checksumType];
    requireSound(checksumType === CRC32C_TYPE, `${NAME} has the checksum type ${checksumType}`);
    requireChecksum(NAME, field('checksum'), checksumOf(bytes));
  }
  for (const [kind, unknown] of [
    ['incompatible', (incompat & ~KNOWN_INCOMPAT) >>> 0],
    ['read-only compatible', field('featureRoCompat')],
  ] as const)
    if (unknown !== 0)
      throw new JournalFeatureError(
        `its journal has unknown ${kind} features: 0x${unknown.toString(16)}`,
      );

  const [blockSize, length] = [field('blockSize'), field('maxLength')];
  const [first, start] = [field('first'), field('start')];
  const fastCommitBlocks = field('fastCommitBlocks') || DEFAULT_FAST_COMMIT_BLOCKS;
  const end = length - (incompat & INCOMPAT.fastCommit ? fastCommitBlocks : 0);
  requireSound(
    blockSize === bytes.length,
    `${NAME} has blocks of ${blockSize} bytes, not ${bytes.length}`,
  );
  requireSound(
    length <= fileLength,
    `${NAME} claims ${length} blocks, but its inode has ${fileLength}`,
  );
  requireSound(
    first >= 1 && first + MIN_LOG_BLOCKS <= end,
    `${NAME} has a log from block ${first} up to block ${end}`,
  );
  requireSound(
    start === 0 || (start >= first && start < end),
    `${NAME} starts the log at block ${start}, outside its blocks ${first} to ${end - 1}`,
  );
  return {
    bytes,
    blockSize,
    uuid: bytes.subarray(JOURNAL_SUPER.uuid, JOURNAL_SUPER.uuid + 16),
    isWide: (incompat & INCOMPAT.wide) !== 0,
    checksumVersion,
    first,
    end,
    length,
    sequence: field('sequence'),
    start,
    wasAborted: field('errno') !== 0,
    commitsEarly: (incompat & INCOMPAT.asyncCommit) !== 0,
  };
}

/** All that changes is in the first sector, so a write of it cannot be torn. */
export function encodeLogSuperblock(
  superblock: LogSuperblock,
  sequence: number,
  start: number,
): Uint8Array {
  const bytes = new Uint8Array(superblock.bytes);
  const view = viewOf(bytes);
  const { featureIncompat } = JOURNAL_SUPER;
  view.setUint32(JOURNAL_SUPER.sequence, sequence);
  view.setUint32(JOURNAL_SUPER.start, start);
  view.setUint32(featureIncompat, view.getUint32(featureIncompat) | INCOMPAT.revoke);
  if (superblock.checksumVersion >= 2) view.setUint32(JOURNAL_SUPER.checksum, checksumOf(bytes));
  return bytes;
}
