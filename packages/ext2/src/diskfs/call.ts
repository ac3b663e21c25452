import { assertHeld, type Releaser } from '@pagersim/sim';
import { type ByteString, type Entry, MAX_NAME_BYTES } from '../format/entries.js';
import { DamageError } from '../format/errors.js';
import { ROOT_INODE } from '../format/inode.js';
import type { Handle } from '../journal/journal.js';
import { FsError } from './errors.js';
import { underHandle } from './handles.js';
import type { Node } from './node.js';
import type { MountedVolume } from './nodes.js';

const MAX_SYMLINKS = 40;

/** A name in a directory, and what it leads to, if anything. */
export interface Dentry {
  readonly parent: Node;
  /** Empty for the root. */
  readonly name: ByteString;
  readonly node: Node | undefined;
  /** The path ended with a slash. */
  readonly wantsDirectory?: boolean;
}

/** When a symlink at the end of a path is followed. `slash`: if a slash comes after it. */
export type Follow = 'always' | 'slash' | 'never';

/** Whether a call does what one request to Hurd does, or walks a tree. */
export type Extent = 'request' | 'tree';

/** Whether it is the root, `.` or `..`, which no call can make or remove. */
export function isDotOrRoot({ name }: Pick<Dentry, 'name'>): boolean {
  return name === '' || name === '.' || name === '..';
}

/** Throws a `DamageError` for an entry that no path could name, and that could mislead one on the host. */
export function requireSoundName({ name, ino }: Entry): void {
  if (isDotOrRoot({ name }) || /[/\0]/.test(name))
    throw new DamageError(`inode ${ino} is called ${JSON.stringify(name)} in a directory`);
}

const componentsOf = (path: ByteString): ByteString[] => path.split('/').filter(Boolean).reverse();

/** One call of the file system. It finds nodes, and holds them until it ends. Finding needs `onNames`. */
export class Call {
  /** The names from the root to where `resolve` last came, with no symlink, `.` or `..` among them. */
  trail: ByteString[] = [];
  private readonly held: Node[] = [];
  /** Set while it locks nodes, as libdiskfs does, and only shares `names`. */
  private locks: Map<Node, Releaser> | undefined = undefined;

  private handle: Handle | undefined = undefined;

  constructor(
    readonly volume: MountedVolume,
    private readonly outer?: Call,
  ) {}

  /** Runs `body` within one transaction, if there is a journal, unless it calls `restart`. It must not wait for `names`. */
  withHandle<T>(body: () => Promise<T>, bytes?: number): Promise<T> {
    const { volume } = this;
    const started = volume.journal?.start('call', bytes).then((handle) => {
      this.handle = handle;
      return underHandle(volume, () => this.takeHandle(), body);
    });
    return started ?? body();
  }

  /** A long call is at a moment when the image would be consistent, and holds no node's lock. A commit may come now. */
  restart(): Promise<void> | undefined {
    if (this.outer !== undefined) return this.outer.restart();
    return this.handle?.isDue ? this.renewHandle() : undefined;
  }

  private async renewHandle(): Promise<void> {
    await this.takeHandle()?.stop();
    this.handle = await this.volume.journal?.start('call');
  }

  private takeHandle(): Handle | undefined {
    const { handle } = this;
    this.handle = undefined;
    return handle;
  }

  get locksNodes(): boolean {
    return this.locks !== undefined;
  }

  /**
   * Runs `body`, which finds or changes names. Without `namesLock`, one that does what a single request
   * to Hurd does locks each node as it comes to it. One that walks a tree runs alone.
   */
  async onNames<T>(
    use: 'read' | 'write',
    extent: Extent,
    body: () => Promise<T>,
    { changes = use === 'write', bytes }: { changes?: boolean; bytes?: number | undefined } = {},
  ): Promise<T> {
    const { names, design } = this.volume;
    const journaled = (section: () => Promise<T>) => (): Promise<T> =>
      changes ? this.withHandle(section, bytes) : section();
    if (design.namesLock && use === 'read') return names.runShared(journaled(body));
    if (design.namesLock || extent === 'tree') return names.runExclusive(journaled(body));
    return names.runShared(
      journaled(async () => {
        this.locks = new Map();
        try {
          return await body();
        } finally {
          await this.unlockAll();
          this.locks = undefined;
        }
      }),
    );
  }

  /** Locks `node` if the call locks nodes, and has not locked this one. */
  async lock(node: Node): Promise<Node> {
    if (this.locks?.has(node) === false) await this.acquire(node);
    return node;
  }

  /** Updates `node`, and lets go of it. */
  private async unlock(node: Node): Promise<void> {
    try {
      await node.update();
    } finally {
      this.unlockAsItIs(node);
    }
  }

  /** Lets go of `node`, which the call has locked. A write ends so, with its times pending. */
  unlockAsItIs(node: Node): void {
    const release = this.locks?.get(node);
    this.locks?.delete(node);
    node.isLockedByCall = false;
    release?.();
  }

  async unlockAll(but?: Node): Promise<void> {
    const node = [...(this.locks?.keys() ?? [])].findLast((it) => it !== but);
    if (node === undefined) return;
    try {
      await this.unlock(node);
    } finally {
      await this.unlockAll(but);
    }
  }

  /** Leaves `node` locked and referenced for good. */
  async forget(node: Node): Promise<void> {
    this.held.splice(this.held.indexOf(node), 1);
    if (!this.locks?.delete(node)) await node.lock.acquireWrite();
  }

  private async acquire(node: Node): Promise<void> {
    const release = await node.lock.acquireWrite();
    node.isLockedByCall = true;
    this.locks?.set(node, release);
  }

  /** Takes over a reference. */
  adopt(node: Node): Node {
    this.held.push(node);
    return node;
  }

  async get(ino: number): Promise<Node> {
    return this.adopt(await this.volume.nodes.get(ino));
  }

  /** The node of an entry in `parent`. A directory must name `parent` in turn, so no path can loop. */
  async child(parent: Node, ino: number): Promise<Node> {
    assertHeld(this.volume.rt, this.volume.names, 'Call.child');
    const node = await this.get(ino);
    // As `diskfs_cached_lookup` does, even if the call has it locked.
    if (this.locks !== undefined && node !== parent) await this.acquire(node);
    if (
      node.kind === 'directory' &&
      (ino === ROOT_INODE || (await node.directory.parent()) !== parent.ino)
    )
      throw new DamageError(
        `a directory loop: ${node.name} is listed in ${parent.name}, which is not its parent`,
      );
    return node;
  }

  /** Looks one name up. If the call locks nodes, `parent` must be locked, and then what it finds is. */
  async lookup(parent: Node, name: ByteString): Promise<Dentry> {
    assertHeld(this.volume.rt, this.volume.names, 'Call.lookup');
    const { directory } = parent;
    if (name.length > MAX_NAME_BYTES) throw new FsError('ENAMETOOLONG');
    if (name === '.' || (name === '..' && parent.ino === ROOT_INODE))
      return { parent, name, node: parent };
    if (name === '..') {
      const node = await this.get(await directory.parent());
      if (this.locks !== undefined) await this.moveLock(node);
      return { parent, name, node };
    }
    const ino = await directory.lookup(name);
    return { parent, name, node: ino === 0 ? undefined : await this.child(parent, ino) };
  }

  private async moveLock(node: Node): Promise<void> {
    await this.unlockAll(node);
    await this.lock(node);
  }

  /** Walks `path` from the root. Only its last name may be missing. */
  async resolve(path: ByteString, follow: Follow): Promise<Dentry> {
    assertHeld(this.volume.rt, this.volume.names, 'Call.resolve');
    if (path === '') throw new FsError('ENOENT');
    const root = await this.get(ROOT_INODE);
    if (this.locks !== undefined) await this.moveLock(root);
    const ahead = componentsOf(path);
    const trail: ByteString[] = [];
    let dentry: Dentry = { parent: root, name: '', node: root };
    let wantsDirectory = path.endsWith('/');
    for (let links = 0; ahead.length > 0; ) {
      if (dentry.node === undefined) throw new FsError('ENOENT');
      if (this.locks !== undefined) await this.moveLock(dentry.node);
      dentry = await this.lookup(dentry.node, ahead.pop() as ByteString);
      const { parent, name, node } = dentry;
      const isLast = ahead.length === 0;
      const follows = !isLast || follow === 'always' || (follow === 'slash' && wantsDirectory);
      if (node?.kind === 'symlink' && follows) {
        if (++links > MAX_SYMLINKS) throw new FsError('ELOOP');
        const target = (await node.readLink()).toString('latin1');
        for (const component of componentsOf(target)) ahead.push(component);
        wantsDirectory ||= isLast && target.endsWith('/');
        if (target.startsWith('/')) trail.length = 0;
        dentry = { parent, name: '', node: target.startsWith('/') ? root : parent };
        if (this.locks !== undefined) await this.moveLock(dentry.node as Node);
      } else if (name === '..') {
        trail.pop();
      } else if (name !== '.') {
        trail.push(name);
      }
    }
    this.trail = trail;
    return { ...dentry, wantsDirectory };
  }

  /** The node at `path`, which must be there. */
  async find(path: ByteString, follow: Follow): Promise<Node> {
    const node = requireNode(await this.resolve(path, follow));
    if (this.locks !== undefined) await this.unlockAll(node);
    return node;
  }

  /** Runs `use`, and then ends the call. */
  async run<T>(use: (call: Call) => Promise<T>): Promise<T> {
    try {
      return await use(this);
    } finally {
      await this.end();
    }
  }

  /** Runs `use` in a call of its own, so that a long walk holds few nodes. */
  nested<T>(use: (call: Call) => Promise<T>): Promise<T> {
    return new Call(this.volume, this).run(use);
  }

  /** Call it without any node's lock. */
  async end(): Promise<void> {
    const node = this.held.pop();
    if (node === undefined) return;
    try {
      await this.volume.nodes.release(node);
    } finally {
      if (this.held.length > 0) await this.end();
    }
  }
}

export function requireNode({ node, wantsDirectory }: Dentry): Node {
  if (node === undefined) throw new FsError('ENOENT');
  if (wantsDirectory && node.kind !== 'directory') throw new FsError('ENOTDIR');
  return node;
}
