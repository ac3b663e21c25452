// What a call that failed with an I/O error has left unknown. It may have done all, a part or nothing.

import { changedPaths, OPENED, type Step, type Tree } from './model.js';
import { byteAt, edgesOf, type Runs, sizeOf, sliceRuns } from './runs.js';

const isWithin = (path: string, other: string): boolean => `${path}/`.startsWith(`${other}/`);

export class Doubts {
  private readonly paths: string[] = [];
  /** For each inode in doubt, the contents that it had before the call and was to have after it. */
  private readonly inodes = new Map<number, readonly Runs[]>();

  has(id: number): boolean {
    return this.inodes.has(id);
  }

  add({ action }: Step, before: Tree, after: Tree): void {
    const paths = changedPaths(before, after);
    this.paths.push(...paths);
    for (const id of Object.keys(after.inodes).map(Number)) {
      const isNamed = paths.some((it) => before.names[it] === id || after.names[it] === id);
      const isChanged = (['inodes', 'attributes', 'statuses'] as const).some(
        (part) => before[part][id] !== after[part][id],
      );
      if (!isNamed && !isChanged) continue;
      const contents = [
        before.inodes[id],
        after.inodes[id],
        action === 'writeFile' ? [] : undefined,
      ];
      const earlier = this.inodes.get(id) ?? [];
      this.inodes.set(id, [...earlier, ...contents.filter((it) => typeof it === 'object')]);
    }
  }

  /** Gives a function that says whether what a path leads to, in any of `trees`, is in doubt. */
  pathsIn(trees: readonly Tree[]): (path: string) => boolean {
    const [paths, inodes] = [[...this.paths], new Set(this.inodes.keys())];
    return (path) =>
      paths.some((it) => isWithin(path, it)) ||
      trees.some(({ names }) => inodes.has(names[path] ?? Number.NaN));
  }

  /** The inodes that a step may come upon at the ends of its paths, or undefined if a name on the way is in doubt. */
  reachedBy({ action, path, to }: Step, { names, inodes }: Tree): number[] | undefined {
    if (path === undefined) return action === 'sync' ? [] : [OPENED];
    const paths = to === undefined ? [path] : [path, to];
    const links = Object.keys(names).filter((it) => inodes[names[it] as number] === 'symlink');
    // Where a symlink leads is not worth following.
    if (this.inodes.size > 0 && links.some((link) => paths.some((it) => isWithin(it, link))))
      return undefined;
    const isNear = (other: string): boolean =>
      paths.some((it) => isWithin(it, other) || isWithin(other, it));
    return this.paths.some(isNear) ? undefined : paths.flatMap((it) => names[it] ?? []);
  }

  /** Whether a read of a file in doubt may give `seen`: a size between the old and the new, and each byte of either. */
  allowsRead(id: number, { position = 0, length = Infinity }: Step, seen: Runs): boolean {
    const versions = (this.inodes.get(id) ?? []).map((it) =>
      sliceRuns(it, position, position + length),
    );
    const [count, counts] = [sizeOf(seen), versions.map(sizeOf)];
    if (count < Math.min(...counts) || count > Math.max(...counts)) return false;
    return [seen, ...versions]
      .flatMap((it) => edgesOf(it))
      .every((at) => at >= count || versions.some((it) => byteAt(it, at) === byteAt(seen, at)));
  }
}
