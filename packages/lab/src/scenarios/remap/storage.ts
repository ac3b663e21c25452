import { type BlockDevice, type Faults, FaultyDevice, SdDriver } from '@pagersim/sdhw';
import type { Runtime } from '@pagersim/sim';
import { PASSING_FAULTS, strictBoard } from '../../rig/board.js';
import type { RemapImage, Target } from './image.js';
import type { RemapOptions } from './options.js';

const BAD_BLOCK_RATE = 0.1;
const WRITE_FAULTS: Faults = { writeErrorRate: 0.2 };

/** What the cache stores on. */
interface Storage {
  readonly device: BlockDevice;
  /** No fault strikes before this, so that the cache can read its fixed blocks. */
  readonly beginFaults: () => void;
  /** No fault strikes from now on. */
  readonly heal: () => void;
}

function chooseFaults(rt: Runtime, { layout, targets, device }: RemapImage): Faults {
  const faults = { readErrorRate: 0.1, ...WRITE_FAULTS };
  if (!rt.chance(BAD_BLOCK_RATE, 'a block that cannot be read')) return faults;
  const { block } = targets[rt.choose(targets.length, 'that block')] as Target;
  return { ...faults, unreadable: [layout.boffs(block) / device.sectorSize] };
}

/** Puts the SD stack and the faults that `options` ask for between the cache and `medium`. */
export async function openStorage(
  rt: Runtime,
  medium: BlockDevice,
  image: RemapImage,
  options: RemapOptions,
): Promise<Storage> {
  const board = options.device === 'sd' ? strictBoard(rt) : undefined;
  board?.insertCard(medium);
  const driver = board && (await new SdDriver(rt, board.cpu).open());
  const ofWrites = options.writeErrors ? WRITE_FAULTS : {};
  const chosen = options.ioErrors ? chooseFaults(rt, image) : ofWrites;
  const faults: Faults = {};
  const device = new FaultyDevice(rt, driver ?? medium, faults);
  const beginFaults = (): void => {
    Object.assign(faults, chosen);
    if (options.ioErrors) board?.env.setFaults(PASSING_FAULTS);
  };
  const heal = (): void => {
    device.heal();
    board?.env.setFaults();
  };
  return { device, beginFaults, heal };
}
