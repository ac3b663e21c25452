import {
  BlockDiscarded,
  BlockLoaded,
  BlockStored,
  RemapCompleted,
  type SlotEvent,
} from '@pagersim/ext2';
import type { Runtime } from '@pagersim/sim';
import { describeVersion, type History } from './history.js';
import { DeviceRead } from './watched-device.js';

/** `wrong-block` and `stale-read`: a slot shows the newest bytes of the block that it is taken for. */
export function checkContents(rt: Runtime, history: History, blockSize: number): void {
  const check = ({ slot, block }: SlotEvent, bytes: Uint8Array, moment: string): void => {
    const latest = history.latest(block);
    const seen = history.identify(block, bytes);
    if (latest !== undefined && seen !== undefined) {
      if (seen === latest || history.isDiscarded(latest)) return;
      rt.fail(
        'stale-read',
        `slot ${slot} holds ${describeVersion(seen)}, but version ${latest.number} exists`,
        {
          about: [`block ${block}`, `slot ${latest.slot}`],
          since: latest.step,
        },
      );
    }
    const stranger = history.identifyAny(bytes);
    const held =
      stranger === undefined ? 'bytes that no block ever had' : describeVersion(stranger);
    rt.fail('wrong-block', `slot ${slot} ${moment} block ${block}, but holds ${held}`, {
      about: [`slot ${slot}`],
      since: stranger?.step ?? 0,
    });
  };

  rt.on(DeviceRead, ({ block, bytes }) => {
    if (bytes.length === blockSize) history.recordRead(block, bytes);
  });
  rt.on(BlockDiscarded, ({ block }) => history.recordDiscard(block));
  rt.on(BlockStored, ({ block, bytes, slot }) => history.recordStore(block, bytes, slot));
  rt.on(BlockLoaded, (event) => check(event, event.bytes, 'is read as'));
  rt.on(RemapCompleted, (event) => {
    if (event.bytes !== undefined) check(event, event.bytes, 'has been remapped to');
  });
}
