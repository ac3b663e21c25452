// With a journal, a crash leaves one thread's files as they were after some prefix of its calls.

import type { Doubts } from './doubts.js';
import { type FsImage, MACH_PAGE_BYTES } from './image.js';
import { describeTree, inodeOf, type Step, type Tree } from './model.js';
import { agrees } from './status.js';

/** The tree with only the names that `rename` gives a name for. */
export function withNames(tree: Tree, rename: (path: string) => string | undefined): Tree {
  const names: Record<string, number> = {};
  for (const [path, id] of Object.entries(tree.names)) {
    const name = rename(path);
    if (name !== undefined) names[name] = id;
  }
  const { inodes, attributes, statuses } = tree;
  return { names, inodes, attributes, statuses };
}

function withoutContents(tree: Tree, paths: readonly string[]): Tree {
  const inodes = { ...tree.inodes };
  for (const id of paths.flatMap((path) => tree.names[path] ?? []))
    if (typeof inodes[id] === 'object') inodes[id] = [];
  return { ...tree, inodes };
}

const describeFile = (tree: Tree, id: number): string =>
  describeTree(withNames(tree, (path) => (tree.names[path] === id ? path : undefined)));

/** The files after `step`, or at first. */
interface State {
  readonly tree: Tree;
  readonly step?: Step;
}

/** A rule that the files break, and how. */
export type Verdict = readonly [kind: 'torn-call' | 'lost-write', message: string];

const describeState = ({ step }: State): string =>
  step === undefined ? 'at first' : `after ${JSON.stringify(step)}`;

export class Prefixes {
  private readonly states: State[];
  /** The first of the states that the syncs allow. */
  private promised = 0;
  /** The files that have had a write of more than half the log, which is not atomic. Their contents are left out. */
  private readonly unlogged = new Set<number>();

  constructor(
    private readonly image: FsImage,
    private readonly doubts: Doubts,
  ) {
    this.states = [{ tree: image.tree }];
  }

  /** Call this before the step begins. */
  begin(step: Step, before: Tree, after: Tree): void {
    if (after === before) return;
    this.states.push({ tree: after, step });
    if (this.isTooLarge(step)) this.unlogged.add(inodeOf(after, step));
  }

  get hasUnloggedData(): boolean {
    return this.unlogged.size > 0;
  }

  /** Call this when the step has returned. */
  end(step: Step, result: string, tree: Tree): void {
    if (step.action === 'sync') this.promiseAll();
    if (step.action === 'fsync' || (step.action === 'syncFile' && result === 'done'))
      this.promiseFile(tree, inodeOf(tree, step));
  }

  promiseAll(): void {
    this.promised = this.states.length - 1;
  }

  /** Call this at the moment at which power is lost. Gives the judge of the thread's files after replay. */
  freeze(): (found: Tree) => Verdict | undefined {
    const { promised } = this;
    const states = [...this.states];
    const isInDoubt = this.doubts.pathsIn(states.map(({ tree }) => tree));
    const unlogged = states.flatMap(({ tree: { names } }) =>
      Object.keys(names).filter((path) => this.unlogged.has(names[path] as number)),
    );
    const describe = (tree: Tree): string => {
      const known = withNames(tree, (path) => (isInDoubt(path) ? undefined : path));
      return describeTree(withoutContents(known, unlogged));
    };
    return (tree) => {
      const found = describe(tree);
      const reached = states.findLastIndex((it) => agrees(found, describe(it.tree)));
      if (reached >= promised) return undefined;
      if (reached < 0) return ['torn-call', `are as after no prefix of its calls: ${found}`];
      const [is, owed] = [reached, promised].map((at) => describeState(states[at] as State));
      return ['lost-write', `are as ${is}, but a sync has promised them as ${owed}`];
    };
  }

  /** A sync of one file promises the last call that surely changed it, and so all before. */
  private promiseFile(tree: Tree, id: number): void {
    const now = describeFile(tree, id);
    if (now === '' || typeof tree.inodes[id] !== 'object' || this.doubts.has(id)) return;
    const lastOther = this.states.findLastIndex((state) => {
      const then = describeFile(state.tree, id);
      return then !== now && !agrees(then, now);
    });
    this.promised = Math.max(this.promised, lastOther + 1);
  }

  /** Three pages stand for the log's own records, and for the ends of the write. */
  private isTooLarge({ action, length = 0 }: Step): boolean {
    const { log, layout } = this.image;
    const isWrite = action === 'write' || action === 'writeFile' || action === 'appendFile';
    return isWrite && length + 3 * MACH_PAGE_BYTES > layout.boffs(log?.blocks ?? 0) / 2;
  }
}
