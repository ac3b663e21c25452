// The blocks of a JBD2 log: descriptors, revoke blocks and commit blocks. Unlike ext2, all is big-endian.

import { crc32BigEndian, crc32c } from '../format/checksums.js';
import { requireSound } from '../format/errors.js';
import { BLOCK_TYPE, blockWithHeader, JOURNAL_MAGIC } from '../format/journal-superblock.js';
import { viewOf } from '../format/superblock.js';

const HEADER_BYTES = 12;
const UUID_BYTES = 16;
const CHECKSUM_BYTES = 4;
const TAG_FLAG = { escaped: 1, sameUuid: 2, last: 8 } as const;
const REVOKE = { usedBytes: 12, records: 16 } as const;
const COMMIT = { checksumType: 12, checksumSize: 13, checksum: 16, seconds: 48, end: 60 } as const;
const CRC32_TYPE = 1;
const ALL_ONES = 0xffffffff;

/** What a log's superblock says of its other blocks. */
export interface LogForm {
  readonly blockSize: number;
  readonly uuid: Uint8Array;
  /** Block numbers have 64 bits. */
  readonly isWide: boolean;
  /** 1 has one checksum for a transaction. 2 and 3 have one for each block, of 16 or 32 bits for a copy. */
  readonly checksumVersion: 0 | 1 | 2 | 3;
}

/** A descriptor's entry for one of the copies that follow it. */
export interface Tag {
  /** Where the copy belongs. */
  readonly block: number;
  /** The block begins with the magic number, for which the copy has zeros. */
  readonly isEscaped: boolean;
  readonly checksum: number;
}

/** A transaction as the log has it. `commit` may be written only when `body` is on the device. */
export interface EncodedTransaction {
  body: Uint8Array[];
  commit: Uint8Array;
}

function* piecesOf<T>(items: readonly T[], size: number): Generator<T[]> {
  for (let at = 0; at < items.length; at += size) yield items.slice(at, at + size);
}

/** A copy of `bytes` that begins with `word`. */
export function withFirstWord(bytes: Uint8Array, word: number): Uint8Array {
  const copy = new Uint8Array(bytes);
  viewOf(copy).setUint32(0, word);
  return copy;
}

/** Encodes and decodes the blocks of a log of one form. */
export class Records {
  private readonly seed: number;
  private readonly hasBlockChecksums: boolean;
  /** Of a descriptor or a revoke block, without any checksum at its end. */
  private readonly room: number;
  private readonly tagBytes: number;
  private readonly revokeBytes: number;
  private readonly tagsPerBlock: number;
  private readonly revokesPerBlock: number;

  constructor(readonly form: LogForm) {
    const { blockSize, uuid, isWide, checksumVersion } = form;
    this.seed = crc32c(ALL_ONES, uuid);
    this.hasBlockChecksums = checksumVersion >= 2;
    this.room = blockSize - (this.hasBlockChecksums ? CHECKSUM_BYTES : 0);
    // A tag of version 2 ends with two bytes that nothing uses.
    this.tagBytes =
      checksumVersion === 3 ? 16 : (isWide ? 12 : 8) + (checksumVersion === 2 ? 2 : 0);
    this.revokeBytes = isWide ? 8 : 4;
    this.tagsPerBlock = Math.floor((this.room - HEADER_BYTES - UUID_BYTES) / this.tagBytes);
    this.revokesPerBlock = Math.floor((this.room - REVOKE.records) / this.revokeBytes);
  }

  lengthOf(blocks: number, revokes: number): number {
    const descriptors = Math.ceil(blocks / this.tagsPerBlock);
    return descriptors + blocks + Math.ceil(revokes / this.revokesPerBlock) + 1;
  }

  encode(
    tid: number,
    blocks: ReadonlyMap<number, Uint8Array>,
    revoked: readonly number[],
  ): EncodedTransaction {
    const described = [...piecesOf([...blocks], this.tagsPerBlock)].flatMap((piece) =>
      this.describe(tid, piece),
    );
    const revokes = [...piecesOf(revoked, this.revokesPerBlock)].map((piece) =>
      this.revokeBlock(tid, piece),
    );
    return { body: [...described, ...revokes], commit: this.commitBlock(tid, described) };
  }

  tagsIn(descriptor: Uint8Array): Tag[] {
    const view = viewOf(descriptor);
    const { isWide, checksumVersion } = this.form;
    const tags: Tag[] = [];
    for (let at = HEADER_BYTES; at + this.tagBytes <= this.room; ) {
      // Version 3 has 32 bits of flags, which end where the others' 16 do.
      const flags = view.getUint16(at + 6);
      tags.push({
        block: view.getUint32(at) + (isWide ? view.getUint32(at + 8) * 2 ** 32 : 0),
        isEscaped: (flags & TAG_FLAG.escaped) !== 0,
        checksum: checksumVersion === 3 ? view.getUint32(at + 12) : view.getUint16(at + 4),
      });
      if (flags & TAG_FLAG.last) break;
      at += this.tagBytes + (flags & TAG_FLAG.sameUuid ? 0 : UUID_BYTES);
    }
    return tags;
  }

  /** `name` is for an error. */
  revokedIn(block: Uint8Array, name: string): number[] {
    const view = viewOf(block);
    const used = view.getUint32(REVOKE.usedBytes);
    requireSound(
      used >= REVOKE.records &&
        used <= this.room &&
        (used - REVOKE.records) % this.revokeBytes === 0,
      `${name} has a count of ${used} bytes, which is not that of whole records in a block`,
    );
    const revoked: number[] = [];
    for (let at = REVOKE.records; at < used; at += this.revokeBytes)
      revoked.push(this.form.isWide ? Number(view.getBigUint64(at)) : view.getUint32(at));
    return revoked;
  }

  /** In seconds. Zero if its writer gave none, as here. */
  commitTime(commit: Uint8Array): bigint {
    return viewOf(commit).getBigUint64(COMMIT.seconds);
  }

  /** Whether a descriptor or a revoke block has the checksum that it should, if any. */
  isIntact(block: Uint8Array): boolean {
    if (!this.hasBlockChecksums) return true;
    return viewOf(block).getUint32(this.room) === this.checksumWithout(block, this.room);
  }

  isCopyIntact(tid: number, tag: Tag, copy: Uint8Array): boolean {
    return !this.hasBlockChecksums || tag.checksum === this.copyChecksum(tid, copy);
  }

  isCommitIntact(commit: Uint8Array): boolean {
    if (!this.hasBlockChecksums) return true;
    const stored = viewOf(commit).getUint32(COMMIT.checksum);
    // All that it says is in its first sector, so it counts even if the zeros after that were not written.
    const padded = Buffer.concat([commit.subarray(0, COMMIT.end)], commit.length);
    return [commit, padded].some((it) => this.checksumWithout(it, COMMIT.checksum) === stored);
  }

  /** Version 1: whether `commit` has the checksum of `described`, the descriptors and their copies. */
  isTransactionIntact(commit: Uint8Array, described: readonly Uint8Array[]): boolean {
    if (this.form.checksumVersion !== 1) return true;
    const stored = viewOf(commit).getUint32(COMMIT.checksum);
    const [type, size] = [commit[COMMIT.checksumType], commit[COMMIT.checksumSize]];
    // The feature is a compatible one, so a writer may have ignored it.
    if (type === 0 && size === 0 && stored === 0) return true;
    return type === CRC32_TYPE && size === CHECKSUM_BYTES && stored === crc32BigEndian(described);
  }

  /** A descriptor, and the copies that it describes. */
  private describe(tid: number, blocks: readonly [number, Uint8Array][]): Uint8Array[] {
    const { blockSize, uuid, isWide, checksumVersion } = this.form;
    const descriptor = blockWithHeader(blockSize, BLOCK_TYPE.descriptor, tid);
    const view = viewOf(descriptor);
    const copies = blocks.map(([block, bytes], index) => {
      const at = HEADER_BYTES + index * this.tagBytes + (index === 0 ? 0 : UUID_BYTES);
      const isEscaped = viewOf(bytes).getUint32(0) === JOURNAL_MAGIC;
      const copy = isEscaped ? withFirstWord(bytes, 0) : bytes;
      view.setUint32(at, block);
      view.setUint16(
        at + 6,
        (isEscaped ? TAG_FLAG.escaped : 0) |
          (index === 0 ? 0 : TAG_FLAG.sameUuid) |
          (index === blocks.length - 1 ? TAG_FLAG.last : 0),
      );
      if (isWide) view.setUint32(at + 8, block / 2 ** 32);
      if (checksumVersion === 2) view.setUint16(at + 4, this.copyChecksum(tid, copy));
      if (checksumVersion === 3) view.setUint32(at + 12, this.copyChecksum(tid, copy));
      return copy;
    });
    descriptor.set(uuid, HEADER_BYTES + this.tagBytes);
    return [this.withChecksum(descriptor, this.room), ...copies];
  }

  private revokeBlock(tid: number, revoked: readonly number[]): Uint8Array {
    const bytes = blockWithHeader(this.form.blockSize, BLOCK_TYPE.revoke, tid);
    const view = viewOf(bytes);
    let at: number = REVOKE.records;
    for (const block of revoked) {
      if (this.form.isWide) view.setBigUint64(at, BigInt(block));
      else view.setUint32(at, block);
      at += this.revokeBytes;
    }
    view.setUint32(REVOKE.usedBytes, at);
    return this.withChecksum(bytes, this.room);
  }

  private commitBlock(tid: number, described: readonly Uint8Array[]): Uint8Array {
    const bytes = blockWithHeader(this.form.blockSize, BLOCK_TYPE.commit, tid);
    if (this.form.checksumVersion === 1) {
      bytes.set([CRC32_TYPE, CHECKSUM_BYTES], COMMIT.checksumType);
      viewOf(bytes).setUint32(COMMIT.checksum, crc32BigEndian(described));
    }
    return this.withChecksum(bytes, COMMIT.checksum);
  }

  private withChecksum(block: Uint8Array, at: number): Uint8Array {
    if (this.hasBlockChecksums) viewOf(block).setUint32(at, this.checksumWithout(block, at));
    return block;
  }

  /** With zeros for the checksum's own bytes, which are at `at`. */
  private checksumWithout(block: Uint8Array, at: number): number {
    const zeros = new Uint8Array(CHECKSUM_BYTES);
    return crc32c(this.seed, block.subarray(0, at), zeros, block.subarray(at + CHECKSUM_BYTES));
  }

  private copyChecksum(tid: number, copy: Uint8Array): number {
    const checksum = crc32c(this.seed, withFirstWord(new Uint8Array(4), tid), copy);
    return this.form.checksumVersion === 2 ? checksum & 0xffff : checksum;
  }
}
