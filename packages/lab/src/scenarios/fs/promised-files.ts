// What one thread has been promised of its files, should power be lost now.

import { type Attributes, inodeOf, type Step, type Tree } from './model.js';
import { describeRuns, type Runs } from './runs.js';
import type { Status } from './status.js';
import { ATTRIBUTE_NAMES } from './workload.js';

/** A file with just these contents, under this name. */
export interface Version {
  readonly path: string;
  readonly runs: Runs;
  /** Its inode in the model. */
  readonly id: number;
}

/** One of these must survive. The last is how the file is now; the others are from before a rename. */
export type Versions = readonly Version[];

const fileAt = ({ names, inodes }: Tree, path: string): Runs | undefined => {
  const inode = inodes[names[path] ?? Number.NaN];
  return typeof inode === 'object' ? inode : undefined;
};

/** What a rename makes of the file at `path`: the one that takes its name, or itself under another. */
function renamed(path: string, before: Tree, after: Tree): Version[] {
  const isNewName = (name: string): boolean =>
    after.names[name] === before.names[path] && before.names[name] !== before.names[path];
  const paths = path in after.names ? [path] : Object.keys(after.names).filter(isNewName);
  return paths.flatMap((it) => {
    const runs = fileAt(after, it);
    return runs === undefined ? [] : [{ path: it, runs, id: after.names[it] as number }];
  });
}

/** A phrase for each attribute that a workload can set, and for each value that the status allows. */
export function describeAttributes(attributes: Attributes | undefined, status: Status): string[] {
  const extended = ATTRIBUTE_NAMES.map((name) => {
    const value = attributes?.[name];
    return value === undefined ? `no ${name}` : `${name} ${describeRuns(value)}`;
  });
  const plain = Object.entries(status).flatMap(([field, word]) =>
    word.split('|').map((it) => `${field} ${it}`),
  );
  return [...extended, ...plain];
}

const attributesIn = ({ attributes, statuses }: Tree, id: number): string[] =>
  describeAttributes(attributes[id], statuses[id] as Status);

/** A file that was synced is promised until it is changed or removed. A rename only adds a way to survive. */
export class PromisedFiles {
  files: Versions[] = [];
  private readonly attributeStates = new Map<number, readonly string[]>();

  constructor(
    /** No sync says what such an inode holds. */
    private readonly isInDoubt: (id: number) => boolean,
  ) {}

  /** What the attributes of an inode may be: as at its last sync, or as any call since has made them. */
  attributesOf(id: number): readonly string[] {
    return this.attributeStates.get(id) ?? [];
  }

  /** Call this before the step begins. */
  begin({ action }: Step, before: Tree, after: Tree): void {
    for (const id of Object.keys(after.statuses).map(Number))
      if (
        after.attributes[id] !== before.attributes[id] ||
        after.statuses[id] !== before.statuses[id]
      )
        this.attributeStates.set(id, [...this.attributesOf(id), ...attributesIn(after, id)]);
    this.files = this.files.flatMap((versions) => {
      const { path, runs } = versions.at(-1) as Version;
      if (after.names[path] === before.names[path] && fileAt(after, path) === runs)
        return [versions];
      const next = action === 'rename' ? renamed(path, before, after) : [];
      return next.length === 0 ? [] : [[...versions, ...next]];
    });
  }

  /** Call this when the step has returned. */
  end(step: Step, result: string, tree: Tree): void {
    if (step.action === 'sync') this.promise(tree);
    if (step.action === 'fsync' || (step.action === 'syncFile' && result === 'done'))
      this.promise(tree, inodeOf(tree, step));
  }

  /** The file `only`, or else every file, is on the device under all its names. */
  promise(tree: Tree, only?: number): void {
    for (const [path, id] of Object.entries(tree.names)) {
      const runs = fileAt(tree, path);
      if (runs === undefined || (only ?? id) !== id || this.isInDoubt(id)) continue;
      this.files = [...this.files.filter((it) => it.at(-1)?.path !== path), [{ path, runs, id }]];
      this.attributeStates.set(id, attributesIn(tree, id));
    }
  }
}
