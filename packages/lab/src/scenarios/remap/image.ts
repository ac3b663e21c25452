import { gunzipSync } from 'node:zlib';
import { ImageError, Layout, type Profile } from '@pagersim/ext2';
import { type BlockDevice, FileDevice, MemoryDevice, readBytes, writeBytes } from '@pagersim/sdhw';
import { DEMO_IMAGE, PAGE_SIZED_IMAGE } from '../../rig/demo-image.js';

/** A block that the threads work on. */
export interface Target {
  readonly block: number;
  /** For a block of an inode table, its last inode. Otherwise it is a bitmap. */
  readonly inode?: number;
}

/** All that the runs need of an image, read once, so that no run depends on its size. */
export interface RemapImage {
  readonly layout: Layout;
  readonly targets: readonly Target[];
  /** The fixed blocks and the targets. */
  readonly contents: ReadonlyMap<number, Uint8Array>;
  /** Has them too, and zeros elsewhere. */
  readonly device: BlockDevice;
}

/** Each group's bitmaps and the start of its inode table, then the rest of the tables. */
function* metadataBlocks({
  groups,
  superblock,
  inodeTableBlocks,
  blockSize,
}: Layout): Generator<Target> {
  const { inodesPerGroup, inodeSize } = superblock;
  for (let depth = 0; depth < inodeTableBlocks; depth++) {
    for (const [group, { blockBitmap, inodeBitmap, inodeTable }] of groups.entries()) {
      if (depth === 0) yield { block: blockBitmap };
      yield {
        block: inodeTable + depth,
        inode:
          group * inodesPerGroup + Math.min(((depth + 1) * blockSize) / inodeSize, inodesPerGroup),
      };
      if (depth === 0) yield { block: inodeBitmap };
    }
  }
}

async function readFrom(
  source: BlockDevice,
  blocks: number,
  sectorSize?: number,
): Promise<RemapImage> {
  const layout = await Layout.read(source);
  const { blockSize, superblock, fixedBlocks } = layout;
  const targets: Target[] = [];
  for (const target of metadataBlocks(layout)) if (targets.push(target) === blocks) break;
  const contents = new Map(fixedBlocks);
  for (const { block } of targets)
    contents.set(block, await readBytes(source, layout.boffs(block), blockSize));
  const device = new MemoryDevice(
    layout.boffs(superblock.blocksCount) / (sectorSize ?? blockSize),
    sectorSize ?? blockSize,
  );
  for (const [block, bytes] of contents) await writeBytes(device, layout.boffs(block), bytes);
  return { layout, targets, contents, device };
}

const unpack = (image: string): BlockDevice =>
  MemoryDevice.from(gunzipSync(Buffer.from(image, 'base64')));

/** A copy in memory of the small image that the demo runs on. */
export function demoImage(): BlockDevice {
  return unpack(DEMO_IMAGE);
}

/** The image for a profile, if the user names none. Both have as many targets. */
export function builtInImage({ pageSizedBlocks }: Profile): BlockDevice {
  return unpack(pageSizedBlocks ? PAGE_SIZED_IMAGE : DEMO_IMAGE);
}

/**
 * Reads up to `blocks` targets from a file or a device. It writes to none.
 * The copy has sectors of a whole block, which is quickest, unless `sectorSize` is given.
 */
export async function readImage(
  source: string | BlockDevice,
  blocks: number,
  sectorSize?: number,
): Promise<RemapImage> {
  if (typeof source !== 'string') return readFrom(source, blocks, sectorSize);
  const file = FileDevice.open(source);
  try {
    return await readFrom(file, blocks, sectorSize);
  } catch (error) {
    throw error instanceof ImageError ? new ImageError(`${source}: ${error.message}`) : error;
  } finally {
    file.close();
  }
}
