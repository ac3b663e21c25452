import { gunzipSync } from 'node:zlib';
import { ImageError, Layout } from '@pagersim/ext2';
import { type BlockDevice, FileDevice, MemoryDevice, readBytes } from '@pagersim/sdhw';
import { DEMO_IMAGE } from '../demo-image.js';

/** A block that the threads work on. */
export interface Target {
  readonly block: number;
  /** For a block of an inode table, its first inode. Otherwise it is a bitmap. */
  readonly inode?: number;
}

/** All that the runs need of an image, read once, so that no run depends on its size. */
export interface RemapImage {
  readonly layout: Layout;
  readonly targets: readonly Target[];
  /** Has the targets, in sectors of a whole block. */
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
        inode: 1 + group * inodesPerGroup + (depth * blockSize) / inodeSize,
      };
      if (depth === 0) yield { block: inodeBitmap };
    }
  }
}

async function readFrom(source: BlockDevice, blocks: number): Promise<RemapImage> {
  const layout = await Layout.read(source);
  const { blockSize, superblock, fixedBlocks } = layout;
  const targets: Target[] = [];
  for (const target of metadataBlocks(layout)) if (targets.push(target) === blocks) break;
  const device = new MemoryDevice(superblock.blocksCount, blockSize);
  for (const [block, bytes] of fixedBlocks) await device.write(block, bytes);
  for (const { block } of targets)
    await device.write(block, await readBytes(source, layout.boffs(block), blockSize));
  return { layout, targets, device };
}

/** A copy in memory of the small image that the demo runs on. */
export function demoImage(): BlockDevice {
  return MemoryDevice.from(gunzipSync(Buffer.from(DEMO_IMAGE, 'base64')));
}

/** Reads up to `blocks` targets from a file, a device, or the demo's image. It writes to none. */
export async function readImage(
  source: string | BlockDevice | undefined,
  blocks: number,
): Promise<RemapImage> {
  if (typeof source !== 'string') return readFrom(source ?? demoImage(), blocks);
  const file = FileDevice.open(source);
  try {
    return await readFrom(file, blocks);
  } catch (error) {
    throw error instanceof ImageError ? new ImageError(`${source}: ${error.message}`) : error;
  } finally {
    file.close();
  }
}
