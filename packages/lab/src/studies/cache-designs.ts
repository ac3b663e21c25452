// The block caches, each alone on an SD card, for a trace's requests to go through.

import { BIO_WB, BLOCK_BYTES, BlockCache, BlockIO, BufferCache, type DI } from '@pagersim/caches';
import { DiskCache, Layout, mkfs, profile } from '@pagersim/ext2';
import {
  type BlockDevice,
  Board,
  MemoryDevice,
  NO_QUIRKS,
  SdDriver,
  SECTOR_BYTES,
} from '@pagersim/sdhw';
import { InputError, liveRuntime, type Runtime, requireInteger, requireName } from '@pagersim/sim';

interface Design {
  request(block: number, isWrite: boolean): Promise<void>;
  sync(): Promise<void>;
}

const CARD_BYTES = 31 * 2 ** 30;
/** Past the superblock and the descriptors, which Hurd's cache never gives up. */
const FIRST_BLOCK = 64;
/** A trace's blocks are packed onto the card in extents of so many, so that most neighbours stay so. */
const EXTENT_BLOCKS = 8;
const SYNC_INTERVAL_NS = 30e9;

async function hurd(rt: Runtime, device: BlockDevice, slots: number): Promise<Design> {
  const image = new MemoryDevice(CARD_BYTES / SECTOR_BYTES);
  await mkfs(image, { blockSize: BLOCK_BYTES, inodes: 0 });
  const cache = await new DiskCache(rt, {
    device,
    layout: await Layout.read(image),
    slots,
    // The C's pokel is searched from its head at each write, which a long trace cannot afford.
    profile: profile('hurd', { without: ['piecewise-cache'] }),
  }).open();
  return {
    async request(block, isWrite) {
      const pointer = await cache.ref(block);
      if (!isWrite) return cache.deref(pointer);
      await pointer.modify((bytes) => bytes[0]);
      await cache.globalPokel.add(pointer);
    },
    sync: () => cache.syncPokels(true),
  };
}

function freemint(rt: Runtime, device: BlockDevice, blocks: number): Design {
  const bio = new BlockIO(rt, { drives: [{ device }], cacheBytes: blocks * BLOCK_BYTES });
  const di = bio.getDi(0) as DI;
  bio.setLshift(di, BLOCK_BYTES);
  bio.config(0, BIO_WB, true);
  return {
    async request(block, isWrite) {
      const unit = await bio[isWrite ? 'getunit' : 'read'](di, block, BLOCK_BYTES);
      if (unit === null) throw di.lastError;
      if (isWrite) bio.markModified(unit);
    },
    sync: () => bio.syncDrv(di),
  };
}

function dumais(rt: Runtime, device: BlockDevice, entries: number): Design {
  const cache = new BlockCache(rt, [device], { entries, blockSize: BLOCK_BYTES });
  const bytes = new Uint8Array(BLOCK_BYTES);
  return {
    request: (block, isWrite) => cache[isWrite ? 'write' : 'read'](0, block, bytes),
    sync: () => cache.drain(),
  };
}

function smack(rt: Runtime, device: BlockDevice, blocks: number): Design {
  const cache = new BufferCache(rt, { blocks, flushMs: Infinity });
  const bytes = new Uint8Array(BLOCK_BYTES);
  cache.register(0, 0, device);
  return {
    request: (block, isWrite) =>
      cache[isWrite ? 'write' : 'read'](0, 0, block * BLOCK_BYTES, bytes),
    sync: () => cache.flush(),
  };
}

const DESIGNS = { hurd, freemint, dumais, smack };

/** A block cache that a trace can go through. */
export type DesignName = keyof typeof DESIGNS;

/** All of them. */
export const DESIGN_NAMES: readonly DesignName[] = Object.keys(DESIGNS) as DesignName[];

/** What a trace cost a design. Reads and writes count the device's transfers. */
export interface DesignResult {
  readonly design: DesignName;
  readonly blocks: number;
  readonly reads: number;
  readonly writes: number;
  readonly blocksWritten: number;
  /** On the card's board. */
  readonly virtualMs: number;
}

/** One design with room for `blocks` of 4 KiB, synced every 30 virtual seconds and at the end. */
export class DesignReplay {
  private readonly counts = { reads: 0, writes: 0, blocksWritten: 0 };
  private readonly extents = new Map<number, number>();
  private readonly rt: Runtime = liveRuntime();
  private readonly board: Board = new Board(this.rt, { quirks: NO_QUIRKS });
  private cache!: Design;
  private beganNs = 0;
  private syncedNs = 0;

  private constructor(
    private readonly design: DesignName,
    private readonly blocks: number,
  ) {}

  static async open(design: DesignName, blocks: number): Promise<DesignReplay> {
    const replay = new DesignReplay(
      requireName('design', design, DESIGN_NAMES),
      requireInteger('blocks', blocks, 1, 2 ** 20),
    );
    replay.cache = await DESIGNS[design](replay.rt, await replay.openCard(), blocks);
    replay.beganNs = replay.board.cpu.nowNs;
    replay.syncedNs = replay.beganNs;
    return replay;
  }

  async request(block: number, isWrite: boolean): Promise<void> {
    const { cpu } = this.board;
    await this.cache.request(this.placeOf(block), isWrite);
    if (cpu.nowNs < this.syncedNs + SYNC_INTERVAL_NS) return;
    await this.cache.sync();
    this.syncedNs = cpu.nowNs;
  }

  async finish(): Promise<DesignResult> {
    await this.cache.sync();
    return {
      design: this.design,
      blocks: this.blocks,
      ...this.counts,
      virtualMs: (this.board.cpu.nowNs - this.beganNs) / 1e6,
    };
  }

  private placeOf(block: number): number {
    const { extents } = this;
    const extent = Math.floor(block / EXTENT_BLOCKS);
    if (!extents.has(extent)) extents.set(extent, extents.size);
    const place =
      FIRST_BLOCK + (extents.get(extent) as number) * EXTENT_BLOCKS + (block % EXTENT_BLOCKS);
    if (place >= CARD_BYTES / BLOCK_BYTES)
      throw new InputError("the trace's blocks do not fit a card of 32 GB");
    return place;
  }

  /** The card keeps nothing, since only the time counts. */
  private async openCard(): Promise<BlockDevice> {
    const { counts, board } = this;
    const nothing = async (): Promise<void> => undefined;
    const shape = {
      sectorSize: SECTOR_BYTES,
      sectorCount: CARD_BYTES / SECTOR_BYTES,
      flush: nothing,
    };
    board.insertCard({ ...shape, read: nothing, write: nothing });
    const driver = await new SdDriver(this.rt, board.cpu).open();
    return {
      ...shape,
      read(sector, into) {
        counts.reads++;
        return driver.read(sector, into);
      },
      write(sector, from) {
        counts.writes++;
        counts.blocksWritten += from.length / BLOCK_BYTES;
        return driver.write(sector, from);
      },
    };
  }
}
