import { ftruncateSync, writeSync } from 'node:fs';
import { sep } from 'node:path';
import { SECTOR_BYTES } from '@pagersim/sdhw';
import { requireKnownKeys, requireShape } from '@pagersim/sim';
import { type PathLike, pathOf } from '../api/arguments.js';
import { CHUNK_BYTES, forEachChunk } from '../api/copy-file.js';
import type { FileSystem } from '../api/file-system.js';
import type { Call } from '../diskfs/call.js';
import type { Node } from '../diskfs/node.js';
import { forEachChild } from '../diskfs/walk.js';
import type { ByteString } from '../format/entries.js';
import { DamageError } from '../format/errors.js';
import type { Inode } from '../format/inode.js';
import {
  BYTES_PER_NAME,
  COPY_OPTIONS,
  Copying,
  type CopyOptions,
  type CopyReport,
  HostError,
  joinPath,
  onHost,
} from './copying.js';
import { HostTree } from './host-tree.js';
import { UncopiedMetadata } from './uncopied.js';

/** Errors that the next file would meet too. */
const FATAL = ['ECANCELED', 'ENOSPC', 'EDQUOT', 'EROFS'];

async function measure(call: Call, node: Node): Promise<number> {
  let total = BYTES_PER_NAME + Math.min(node.inode.size, node.inode.sectors * SECTOR_BYTES);
  if (node.kind !== 'directory') return total;
  const add = async (inner: Call, _name: ByteString, child: Node): Promise<void> => {
    const size = await measure(inner, child);
    total += size;
  };
  await forEachChild(call, node, add, () => undefined);
  return total;
}

class Extraction {
  /** Where each inode with several names was first put. */
  private readonly firstNames = new Map<number, ByteString>();
  /** Their modes come last of all, since one may shut us out. Children are before their parents. */
  private readonly directories: [from: ByteString, to: ByteString, Inode][] = [];
  private readonly uncopied = new UncopiedMetadata(this.copying);
  private readonly buffer = new Uint8Array(CHUNK_BYTES);

  constructor(
    private readonly tree: HostTree,
    /** More data than this means that files share blocks, with no end in sight. */
    private readonly maxBytes: number,
    private readonly copying: Copying,
  ) {}

  async copyTop(call: Call, node: Node, path: ByteString): Promise<void> {
    const { tree } = this;
    const name = call.trail.at(-1) ?? '';
    const isNew = onHost(() => tree.makeRoot());
    try {
      if (node.kind !== 'directory')
        return await this.copy(call, node, path, this.within(tree.root, name));
      await this.copyChildren(call, node, path, tree.root);
      await this.uncopied.noteExtras(node, path);
      if (isNew) this.directories.push([path, tree.root, node.inode]);
    } finally {
      for (const [from, to, inode] of this.directories) this.finishDirectory(from, to, inode);
    }
  }

  private finishDirectory(from: ByteString, to: ByteString, inode: Inode): void {
    try {
      onHost(() => this.tree.setAttributes(to, inode));
      this.uncopied.noteOwner(inode, from, to);
    } catch (error) {
      if (!(error instanceof HostError)) throw error;
      this.copying.omit('failures', to, error.message);
    }
  }

  private within(folder: ByteString, name: ByteString): ByteString {
    if (sep !== '/' && /[\\:]/.test(name))
      throw new HostError('EINVAL', 'the host has no such names');
    return joinPath(folder, name);
  }

  private copyChildren(call: Call, parent: Node, from: ByteString, to: ByteString): Promise<void> {
    return forEachChild(
      call,
      parent,
      (inner, name, node) =>
        this.copy(inner, node, joinPath(from, name, '/'), this.within(to, name)),
      (error, name) => {
        if (FATAL.includes((error as HostError).code)) throw error;
        this.copying.omit(
          'failures',
          name === undefined ? from : joinPath(from, name, '/'),
          error.message,
        );
      },
    );
  }

  private async copy(call: Call, node: Node, from: ByteString, to: ByteString): Promise<void> {
    const { tree, uncopied } = this;
    const { kind, ino, inode } = node;
    if (kind === 'directory') {
      onHost(() => tree.makeDirectory(to));
      await this.copyChildren(call, node, from, to);
      if (uncopied.hasExtras(node)) await uncopied.noteExtras(node, from);
      this.directories.push([from, to, inode]);
      return this.copying.advance('directories');
    }
    const first = this.firstNames.get(ino);
    if (first !== undefined) {
      onHost(() => tree.makeLink(to, first));
      return this.copying.advance('files');
    }
    if (kind === 'file') await this.copyData(node, to);
    else if (kind === 'symlink') await this.copySymlink(node, to);
    else if (kind !== 'fifo' || !onHost(() => tree.makeFifo(to)))
      return this.copying.omit('skipped', from, `it is a ${kind}`);
    if (kind !== 'file') onHost(() => tree.setAttributes(to, inode, kind === 'symlink'));
    uncopied.noteOwner(inode, from, to);
    if (uncopied.hasExtras(node)) await uncopied.noteExtras(node, from);
    // Elsewhere a link to a symlink would be a link to its target.
    if (inode.links > 1 && (kind !== 'symlink' || process.platform === 'linux'))
      this.firstNames.set(ino, to);
    return this.copying.advance('files');
  }

  private async copySymlink(node: Node, to: ByteString): Promise<void> {
    const target = await node.readLink();
    if (target.includes(0)) throw new DamageError(`the target of ${node.name} has a zero byte`);
    onHost(() => this.tree.makeSymlink(to, target));
  }

  private async copyData(node: Node, to: ByteString): Promise<void> {
    const file = onHost(() => this.tree.makeFile(to));
    let end = 0;
    try {
      await forEachChunk(node, this.buffer, (position, bytes) => {
        if (this.copying.report.bytes > this.maxBytes)
          throw new DamageError('its files hold more data than it has room for');
        for (let done = 0; done < bytes.length; )
          done += onHost(() => writeSync(file, bytes, done, bytes.length - done, position + done));
        end = position + bytes.length;
        return this.copying.advance('bytes', bytes.length);
      });
      if (end < node.inode.size) onHost(() => ftruncateSync(file, node.inode.size));
      onHost(() => this.tree.finishFile(file, node.inode));
    } finally {
      onHost(() => this.tree.closeFile(file));
    }
  }
}

/**
 * Copies the contents of the directory `path`, or that file, into the host's directory `target`, with
 * modes, times, links and holes. What cannot be copied is reported, and the rest still is. It is for
 * the live runtime, and no name in the image changes while it runs.
 */
export async function extract(
  fs: FileSystem,
  path: PathLike,
  target: PathLike,
  options: CopyOptions = {},
): Promise<CopyReport> {
  requireShape('a mounted FileSystem', fs, 'gate');
  requireKnownKeys(options, COPY_OPTIONS);
  const from = pathOf(path);
  const tree = onHost(() => new HostTree(pathOf(target), options.image));
  const imageBytes = fs.layout.boffs(fs.layout.superblock.blocksCount);
  const copying = new Copying(options);
  const extraction = new Extraction(
    tree,
    fs.features.includes('shared_blocks') ? Infinity : imageBytes,
    copying,
  );
  await fs.gate.readNames(
    ['extract', from],
    async (call) => {
      const node = await call.find(from, 'always');
      if (options.onProgress) copying.total = await measure(call, node);
      await extraction.copyTop(call, node, from);
    },
    'tree',
  );
  return copying.report;
}
