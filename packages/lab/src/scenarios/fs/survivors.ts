// What must be true of an image after a crash, before any repair.

import { Inconsistency, type Inspector, type RawEntry, type RawInode } from './inspector.js';
import { describeAttributes } from './promised-files.js';
import { describeRuns, type Runs, resized } from './runs.js';

/** A block that has not been written yet is passed over, as e2fsck would mend it. */
async function entriesOf(inspector: Inspector, directory: RawInode): Promise<RawEntry[]> {
  const entries: RawEntry[] = [];
  for (const block of (await inspector.holdings(directory)).data.values()) {
    try {
      entries.push(...(await inspector.entries(block)));
    } catch (error) {
      if (!(error instanceof Inconsistency)) throw error;
    }
  }
  return entries;
}

/** The fault that `check` gives or runs into. */
export async function faultOf(
  check: () => Promise<string | undefined>,
): Promise<string | undefined> {
  try {
    return await check();
  } catch (error) {
    if (error instanceof Inconsistency) return error.message;
    throw error;
  }
}

/** The inode at `path` under the directory `top`, or what is wrong with the way to it. */
export async function findSurvivor(
  inspector: Inspector,
  top: number,
  path: string,
): Promise<RawInode | string> {
  let inode = await inspector.inode(top);
  for (const name of path.split('/')) {
    const entries = inode.kind === 'directory' ? await entriesOf(inspector, inode) : [];
    const entry = entries.find((it) => it.name === name);
    if (entry === undefined) return 'is missing';
    inode = await inspector.inode(entry.ino);
    if (inode.links === 0) return `leads to inode ${inode.ino}, which is not in use`;
  }
  return inode;
}

/** What is wrong with the file at `path` under the directory `top`, if anything. `attributes` are those that it may have. */
export function checkSurvivor(
  inspector: Inspector,
  top: number,
  path: string,
  runs: Runs,
  attributes: readonly string[],
): Promise<string | undefined> {
  return faultOf(async () => {
    const inode = await findSurvivor(inspector, top, path);
    if (typeof inode === 'string') return inode;
    const padded = await inspector.paddedContents(inode, await inspector.holdings(inode));
    const [found, wanted] = [describeRuns(resized(padded, inode.size)), describeRuns(runs)];
    if (found !== wanted) return `holds ${found}, not ${wanted}`;
    const has = describeAttributes(await inspector.attributes(inode), inode.status);
    const wrong = has.find((it) => !attributes.includes(it));
    return wrong && `has ${wrong}, which is neither as it was synced nor as it was since`;
  });
}

/** Looks under `top` for an indirect block, or one of attributes, that holds something else, which e2fsck would follow and change. */
export function checkPointers(inspector: Inspector, top: number): Promise<string | undefined> {
  return faultOf(async () => {
    const reached = new Set([top]);
    for (const ino of reached) {
      const inode = await inspector.inode(ino);
      if (inode.links === 0) continue;
      await inspector.holdings(inode);
      await inspector.attributes(inode);
      if (inode.kind !== 'directory') continue;
      for (const entry of await entriesOf(inspector, inode))
        if (entry.name !== '..') reached.add(entry.ino);
    }
    return undefined;
  });
}
