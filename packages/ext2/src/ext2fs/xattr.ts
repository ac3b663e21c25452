// A node's extended attributes, and its translator.
//
// A crash must leave an attribute old or new. So a block of attributes is replaced, not changed: the new one
// reaches the device, then one write of the inode names it, and only then is the old one given up. Without
// `orderedXattrs` the block is changed in place and only poked, as in Hurd, which puts none in the inode.

import { type BlockDevice, SECTOR_BYTES } from '@pagersim/sdhw';
import { assertHeld, assertHeldExclusively, type ReadWriteLock } from '@pagersim/sim';
import type { XattrFlags, Xattrs } from '../diskfs/diskfs.js';
import { FsError } from '../diskfs/errors.js';
import type { Node } from '../diskfs/node.js';
import type { MountedVolume } from '../diskfs/nodes.js';
import {
  type Attribute,
  attributesInBlock,
  attributesInInode,
  encodeAttributeBlock,
  encodeAttributesInInode,
  fitsInBlock,
  fitsInInode,
  INLINE_DATA_ATTRIBUTE,
  isVisible,
  prefixIndexOf,
  setUsersOfBlock,
  TRANSLATOR_ATTRIBUTE,
  translatorInBlock,
  usersOfBlock,
} from '../format/attributes.js';
import type { ByteString } from '../format/entries.js';
import { requireSound } from '../format/errors.js';
import { INCOMPAT_EA_INODE } from '../format/features.js';
import { decodeInode, EA_INODE_FL, encodeInode, MAX_SECTORS } from '../format/inode.js';
import type { Location } from '../format/layout.js';
import type { Allocator } from './allocator.js';
import type { DataVolume } from './blocks.js';
import type { Hyper } from './hyper.js';

type XattrVolume = DataVolume &
  MountedVolume & {
    readonly device: BlockDevice;
    readonly hyper: Hyper;
    readonly allocator: Allocator;
  };

type XattrNode = Node<XattrVolume> & {
  readonly location: Location;
  readonly pager: { readonly allocLock: ReadWriteLock };
  readonly blocks: { dropAttributeBlocks(attributes: number, translator: number): Promise<void> };
};

interface Stored {
  readonly inInode: readonly Attribute[];
  readonly inBlock: readonly Attribute[];
  readonly isShared: boolean;
}

/** A list that is undefined stays as it is. */
interface Change {
  readonly inInode: readonly Attribute[] | undefined;
  readonly inBlock: readonly Attribute[] | undefined;
  /** Whether the new value lies in the inode. */
  readonly setsInInode?: boolean;
  /** Whether it takes the place of a translator in a block of its own. */
  readonly setsTranslator?: boolean;
}

const MAX_NAME_BYTES = 255;
/** The most that Linux passes in a call, and the most that it accepts from an image. */
const MAX_VALUE_BYTES = 2 ** 16;
const MAX_STORED_BYTES = 2 ** 24;

const wordsIn = ({ length }: Buffer): number => Math.ceil(length / 4);

const missing = (): FsError => new FsError('ENODATA', 'no such attribute');

/** Gives the code of its prefix. */
function requireName(name: ByteString): number {
  if (name === '' || name.length > MAX_NAME_BYTES)
    throw new FsError('ERANGE', `an attribute's name has 1 to ${MAX_NAME_BYTES} bytes`);
  const index = prefixIndexOf(name);
  if (index === undefined)
    throw new FsError(
      'ENOTSUP',
      "an attribute's name begins with user., trusted., security., system. or gnu.",
    );
  if (name === INLINE_DATA_ATTRIBUTE)
    throw new FsError('ENOTSUP', `${name} is kept for the contents of a file`);
  if (name.indexOf('.') === name.length - 1)
    throw new FsError('EINVAL', `an attribute's name must go on after ${name}`);
  return index;
}

async function load(node: XattrNode): Promise<Stored> {
  const { inode, location, name: owner } = node;
  const { blocks, dataArea, layout } = node.volume;
  const { superblock } = layout;
  const inInode = inode.hasAttributeList
    ? await blocks.read(location.block, (bytes) =>
        attributesInInode(bytes.subarray(location.offset), superblock.inodeSize, owner),
      )
    : [];
  const block = inode.attributeBlock;
  const stored: Stored =
    block === 0
      ? { inInode, inBlock: [], isShared: false }
      : await blocks.read(dataArea.require(block, owner), (bytes) => ({
          inInode,
          inBlock: attributesInBlock(bytes, block, superblock, owner),
          isShared: usersOfBlock(bytes, block, owner) > 1,
        }));
  requireSound(
    (superblock.featureIncompat & INCOMPAT_EA_INODE) !== 0 ||
      allOf(stored).every(({ valueInode }) => valueInode === undefined),
    `an attribute of ${owner} has an inode of its own, but the image lacks that feature`,
  );
  return stored;
}

/** A crash can leave a name in both places. As in Linux, the one in the inode counts. */
const allOf = ({ inInode, inBlock }: Stored): Attribute[] => [...inInode, ...inBlock];

const named =
  (name: ByteString) =>
  (attribute: Attribute): boolean =>
    attribute.name === name && isVisible(attribute);

/** Undefined if the list does not have the name. */
function without(list: readonly Attribute[], name: ByteString): Attribute[] | undefined {
  const isIt = named(name);
  return list.some(isIt) ? list.filter((it) => !isIt(it)) : undefined;
}

/** The names of the node's extended attributes as text, without `system.data`. Throws a `DamageError`. */
export async function attributeNames(node: XattrNode): Promise<string[]> {
  const attributes = allOf(await node.underLock('read', () => load(node)));
  return [...new Set(attributes.map(({ name }) => name))]
    .filter((name) => name !== INLINE_DATA_ATTRIBUTE)
    .map((name) => Buffer.from(name, 'latin1').toString());
}

export class NodeXattrs implements Xattrs {
  private readonly volume: XattrVolume;

  constructor(private readonly node: XattrNode) {
    this.volume = node.volume;
  }

  async list(): Promise<ByteString[]> {
    const visible = allOf(await this.read()).filter(isVisible);
    return [...new Set(visible.map(({ name }) => name))].sort();
  }

  async get(name: ByteString): Promise<Buffer> {
    requireName(name);
    const value = await this.find(name);
    if (value === undefined) throw missing();
    return value;
  }

  /** As in Hurd, a block of its own comes before the attribute. */
  async translator(): Promise<Buffer> {
    const { inode, name: owner } = this.node;
    const { blocks, dataArea } = this.volume;
    if (inode.translator === 0) return (await this.find(TRANSLATOR_ATTRIBUTE)) ?? Buffer.alloc(0);
    return blocks.read(dataArea.require(inode.translator, owner), (bytes) =>
      translatorInBlock(bytes, owner),
    );
  }

  async set(name: ByteString, value: Buffer, { create, replace }: XattrFlags): Promise<void> {
    const { kind, inode } = this.node;
    const { blockSize, inodeSize } = this.volume.layout.superblock;
    this.volume.hyper.requireWritable();
    const attribute = { name, index: requireName(name), value };
    if (value.length > blockSize)
      throw new FsError(
        value.length > MAX_VALUE_BYTES ? 'E2BIG' : 'ERANGE',
        `a value of ${value.length} bytes is larger than a block of ${blockSize}`,
      );
    if (name.startsWith('user.') && kind !== 'file' && kind !== 'directory')
      throw new FsError('EPERM', 'only a file or a directory can have attributes of user.');

    const stored = await this.read();
    const [inInode, inBlock] = [without(stored.inInode, name), without(stored.inBlock, name)];
    const exists = inInode !== undefined || inBlock !== undefined;
    if (create && exists) throw new FsError('EEXIST', 'the attribute exists');
    if (replace && !exists) throw missing();
    const setsTranslator = name === TRANSLATOR_ATTRIBUTE;
    const forInode = [...(inInode ?? stored.inInode), attribute];
    if (this.volume.design.orderedXattrs && fitsInInode(forInode, inodeSize, inode.extraSize))
      return this.store(stored, { inInode: forInode, inBlock, setsInInode: true, setsTranslator });
    const forBlock = [...(inBlock ?? stored.inBlock), attribute];
    const { design } = this.volume;
    if (!fitsInBlock(forBlock, blockSize)) {
      if (!design.fitXattrsFirst && inode.attributeBlock === 0) await this.tryInNewBlock();
      throw new FsError('ENOSPC', `a file's attributes must fit in its inode and one block`);
    }
    // Hurd takes the old size from the new as unsigned numbers, and compares that with the room.
    const old = stored.inBlock.find(named(name))?.value;
    if (!design.shrinkXattrs && old !== undefined && wordsIn(value) < wordsIn(old))
      throw new FsError('ERANGE', 'the new value is shorter than the old');
    return this.store(stored, { inInode, inBlock: forBlock, setsTranslator });
  }

  async remove(name: ByteString): Promise<void> {
    this.volume.hyper.requireWritable();
    requireName(name);
    const stored = await this.read();
    const [inInode, inBlock] = [without(stored.inInode, name), without(stored.inBlock, name)];
    if (inInode === undefined && inBlock === undefined) throw missing();
    await this.store(stored, { inInode, inBlock });
  }

  private read(): Promise<Stored> {
    assertHeld(this.volume.rt, this.node.lock, 'NodeXattrs.read');
    return load(this.node);
  }

  private async find(name: ByteString): Promise<Buffer | undefined> {
    const attribute = allOf(await this.read()).find(named(name));
    if (attribute?.valueInode === undefined) return attribute?.value;
    const { ino, size } = attribute.valueInode;
    const { nodes } = this.volume;
    const holder = await nodes.get(ino);
    try {
      const { flags, size: held } = holder.inode;
      requireSound(
        holder.kind === 'file' &&
          (flags & EA_INODE_FL) !== 0 &&
          held === size &&
          size <= MAX_STORED_BYTES,
        `${holder.name} does not hold a value of ${size} bytes for ${this.node.name}`,
      );
      const value = Buffer.alloc(size);
      await holder.lock.runShared(() => holder.read(0, value));
      return value;
    } finally {
      // Such an image is only read, so this takes no node's lock.
      await nodes.release(holder);
    }
  }

  private async store({ isShared }: Stored, change: Change): Promise<void> {
    const { node, volume } = this;
    const { inode } = node;
    assertHeldExclusively(volume.rt, node.lock, 'NodeXattrs.store');
    await volume.hyper.beginChange();
    await volume.hyper.allowAttributes();
    const mayChangeOld = !isShared || !volume.design.unshareXattrs;
    if (!volume.design.orderedXattrs) return this.storeInPlace(change, mayChangeOld);
    const { inBlock } = change;
    const old = inode.attributeBlock;
    let block = inBlock === undefined ? old : 0;
    let inPlace: readonly Attribute[] | undefined;
    if (inBlock !== undefined && inBlock.length > 0) {
      block = await this.newBlock(old > 0 && mayChangeOld);
      if (block === old) inPlace = inBlock;
      // In place, the new value must be on the device before the old one leaves it.
      if (inPlace === undefined || !change.setsInInode) await this.writeBlock(block, inBlock);
    }
    const dropped = block === old ? 0 : old;
    const translator = change.setsTranslator ? inode.translator : 0;
    await this.recordInInode(change.inInode, block, translator > 0);
    if (inPlace !== undefined && change.setsInInode) {
      await this.settle(node.location.block);
      await this.writeBlock(block, inPlace);
    }
    if (dropped + translator === 0) return;
    await this.settle(node.location.block);
    await node.pager.allocLock.runExclusive(() =>
      node.blocks.dropAttributeBlocks(dropped, translator),
    );
  }

  /** Hurd clears a new block before it sees that the value does not fit. It then frees the block, and leaves the page dirty. */
  private async tryInNewBlock(): Promise<void> {
    const { hyper, blocks, allocator } = this.volume;
    await hyper.beginChange();
    await blocks.holding(this.node.location.block, async () => {
      const block = await this.newBlock(false);
      await blocks.modify(block, (bytes) => encodeAttributeBlock(bytes, []));
      await allocator.releaseBlocks(this.node.ino, block, 1);
    });
  }

  /** `ext2_set_xattr`, which keeps its reference to the inode throughout. */
  private async storeInPlace(change: Change, mayChangeOld: boolean): Promise<void> {
    const { node } = this;
    const { blocks } = this.volume;
    const { inBlock, inInode, setsTranslator } = change;
    const old = node.inode.attributeBlock;
    const translator = setsTranslator ? node.inode.translator : 0;
    let block = old;
    await blocks.holding(node.location.block, async () => {
      if (inBlock === undefined) return;
      const isInPlace = old > 0 && mayChangeOld;
      const encode = (bytes: Uint8Array): void => {
        const users = isInPlace ? usersOfBlock(bytes, old, node.name) : 1;
        encodeAttributeBlock(bytes, inBlock);
        setUsersOfBlock(bytes, users);
      };
      if (inBlock.length === 0) {
        if (isInPlace) await blocks.modify(old, encode);
        block = 0;
      } else {
        if (!isInPlace) block = await this.newBlock(false);
        await blocks.change(block, encode);
      }
    });
    const dropped = block === old ? 0 : old;
    if (dropped + translator > 0)
      await node.pager.allocLock.runExclusive(() =>
        blocks.holding(node.location.block, () =>
          node.blocks.dropAttributeBlocks(dropped, translator),
        ),
      );
    await this.recordInInode(inInode, block, translator > 0);
    await node.update();
  }

  /** On a full disk it gives the old block if it `mayReuse` that, so that attributes can still be removed. */
  private async newBlock(mayReuse: boolean): Promise<number> {
    const { layout, allocator } = this.volume;
    const { ino, inode } = this.node;
    try {
      if (inode.sectors + layout.blockSize / SECTOR_BYTES > MAX_SECTORS) throw new FsError('EFBIG');
      const [goal] = layout.groupExtent(layout.groupOfInode(ino));
      const [block] = await allocator.allocateBlocks(ino, goal, 1);
      return block;
    } catch (error) {
      if (mayReuse && error instanceof FsError) return inode.attributeBlock;
      throw error;
    }
  }

  private async writeBlock(block: number, attributes: readonly Attribute[]): Promise<void> {
    await this.volume.blocks.change(block, (bytes) => encodeAttributeBlock(bytes, attributes));
    await this.settle(block);
  }

  /** No later write passes this block. A file that was never synced is not worth a flush. */
  private async settle(block: number): Promise<void> {
    const { blocks, nodes, device, journal } = this.volume;
    if (journal !== undefined) return;
    await blocks.sync(block);
    if (nodes.mayBeSynced(this.node)) await device.flush();
  }

  /** One change of the cached inode. Its other fields stay, since they may name data that is not yet written. */
  private recordInInode(
    list: readonly Attribute[] | undefined,
    block: number,
    dropsTranslator: boolean,
  ): Promise<void> {
    const { node } = this;
    const { inode, location } = node;
    const { superblock } = this.volume.layout;
    const sectors = superblock.blockSize / SECTOR_BYTES;
    return this.volume.blocks.change(location.block, (table) => {
      const bytes = table.subarray(location.offset);
      const cached = decodeInode(bytes, superblock);
      const gain = Number(block > 0) - Number(inode.attributeBlock > 0) - Number(dropsTranslator);
      cached.sectors = Math.max(0, cached.sectors + gain * sectors);
      // The node counts a block until it has given it up.
      if (block > 0 && block !== inode.attributeBlock) inode.sectors += sectors;
      inode.attributeBlock = block;
      if (dropsTranslator) inode.translator = 0;
      node.stamp('inode');
      const { attributeBlock, translator, ctime } = inode;
      encodeInode(bytes, { ...cached, attributeBlock, translator, ctime }, superblock);
      if (list === undefined) return;
      encodeAttributesInInode(bytes, superblock.inodeSize, list);
      inode.hasAttributeList = list.length > 0;
    });
  }
}
