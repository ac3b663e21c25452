// What a file must still hold if power is lost now: all that was synced, and has been left alone since.

import type { Inspector } from '../inspector.js';
import { faultOf, findSurvivor } from '../survivors.js';
import { type Change, covers, type FileHistory } from './file-history.js';
import { type Call, precedes, type Span, START, since } from './registers.js';

export interface Sync {
  readonly call: Call;
  /** Default: every file. */
  readonly file?: FileHistory;
  /** Of `msync`, which promises no more than the stores of its mapping. */
  readonly stores?: readonly Change[];
}

interface PromisedByte {
  readonly position: number;
  readonly values: readonly number[];
}

export interface PromisedFile {
  readonly file: FileHistory;
  readonly sizes: readonly number[];
  /** If it has been changed since its last sync, it need only be as large as the least of those. */
  readonly isChanged: boolean;
  readonly bytes: readonly PromisedByte[];
}

/** The first byte of each of these is looked at, besides those at which a change begins or ends. */
const PAGES = Array.from({ length: 16 }, (_, page) => page);

function sinceLatest(syncs: readonly Sync[]): Span {
  return {
    began: Math.max(START.ended + 0.5, ...syncs.map(({ call }) => call.began)),
    ended: Infinity,
  };
}

function promisedByte(file: FileHistory, syncs: readonly Sync[], position: number): PromisedByte[] {
  const isFor = ({ call, stores }: Sync): boolean =>
    stores?.some(
      (it) =>
        covers(it, position) &&
        precedes(it.call, call) &&
        file.values(position, since(call)).includes(it.byte),
    ) ?? true;
  const span = sinceLatest(syncs.filter(isFor));
  const later = file.changes.filter(({ call }) => !precedes(call, span));
  if (later.some((it) => covers(it, position)) || position >= file.leastSize(span)) return [];
  return [{ position, values: file.values(position, span) }];
}

export function promisesOf(file: FileHistory, all: readonly Sync[]): PromisedFile {
  const syncs = all.filter((it) => it.call.fate === 'done' && (it.file ?? file) === file);
  const positions = new Set([...file.edges(), ...PAGES.map((it) => it * file.pageSize)]);
  const span = sinceLatest(syncs.filter((it) => it.stores === undefined));
  return {
    file,
    sizes: file.sizes(span),
    isChanged: file.changes.some(({ call }) => !precedes(call, span)),
    bytes: [...positions].flatMap((it) => promisedByte(file, syncs, it)),
  };
}

/** What is wrong with the file in a crashed image, if anything. */
export function checkPromises(
  inspector: Inspector,
  top: number,
  { file, sizes, isChanged, bytes }: PromisedFile,
): Promise<string | undefined> {
  return faultOf(async () => {
    const inode = await findSurvivor(inspector, top, file.name);
    if (typeof inode === 'string') return inode;
    if (isChanged ? inode.size < Math.min(...sizes) : !sizes.includes(inode.size))
      return `has a size of ${inode.size}, not ${sizes.join(' or ')}`;
    for (const { position, values } of bytes) {
      if (position >= inode.size) return `ends at ${inode.size}, before byte ${position}`;
      const value = await inspector.byteAt(inode, position);
      if (!values.includes(value))
        return `holds ${value} at byte ${position}, not ${values.join(' or ')}`;
    }
    return undefined;
  });
}
