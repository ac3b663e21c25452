// What follows a crash on an image with a journal: replay, in which power can be lost again.

import { ImageError, replayJournal } from '@pagersim/ext2';
import { type BlockDevice, OverlayDevice } from '@pagersim/sdhw';
import { defineEvent, type Runtime } from '@pagersim/sim';
import type { FsImage } from './image.js';
import { Inspector } from './inspector.js';
import { reportingWrites } from './medium.js';
import { blocksOf, type CrashState, type Outages, PoweredDevice } from './power.js';

const Replays = defineEvent<{ attempt: number }>('fs-replay', {
  text: ({ attempt }) => `replays the journal${attempt > 1 ? ' again' : ''}`,
  about: () => ['power'],
});

export const CUT_REPLAY = 'power is lost during replay';
const MAX_CUT_REPLAYS = 3;
/** A replay has far fewer writes than a run. */
const CUT_RATE_A_BLOCK = 0.12;

/** An image after replay, and the blocks in which it may differ from the one that the run began with. */
export interface Replayed {
  readonly inspector: Inspector;
  readonly written: ReadonlySet<number>;
}

async function replay(rt: Runtime, device: BlockDevice, attempt: number): Promise<void> {
  rt.emit(Replays, { attempt });
  try {
    await replayJournal(device);
  } catch (error) {
    if (!(error instanceof ImageError)) throw error;
    rt.fail('inconsistent-image', `after the crash, replay refuses the image: ${error.message}`, {
      about: ['power'],
    });
  }
}

/** If the replay comes to its end, power is lost just after it. */
async function cutReplay(
  rt: Runtime,
  start: BlockDevice,
  outages: Outages,
  attempt: number,
): Promise<CrashState> {
  let state: CrashState | undefined;
  const device = new PoweredDevice(rt, start, outages, async (pending) => {
    state = await pending;
  });
  await replay(rt, device, attempt);
  if (device.isCut) rt.mark(CUT_REPLAY);
  await device.cut();
  return state as CrashState;
}

/** It leaves the device of `crash` as it is. */
export async function recover(
  rt: Runtime,
  { layout }: FsImage,
  crash: CrashState,
): Promise<Replayed> {
  const { pieceBytes = layout.blockSize } = crash.outages;
  const outages = { ...crash.outages, cutRate: (CUT_RATE_A_BLOCK * pieceBytes) / layout.blockSize };
  const written = blocksOf(crash, layout);
  let [state, attempt] = [crash, 1];
  while (attempt <= MAX_CUT_REPLAYS && rt.chance(0.35, 'a loss of power during replay')) {
    state = await cutReplay(rt, state.device, outages, attempt++);
    for (const block of blocksOf(state, layout)) written.add(block);
  }
  const device = new OverlayDevice(state.device);
  await replay(
    rt,
    reportingWrites(device, layout.blockSize, (it) => written.add(it)),
    attempt,
  );
  return { inspector: new Inspector(device, layout), written };
}
