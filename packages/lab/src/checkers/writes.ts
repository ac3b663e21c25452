import type { Runtime } from '@pagersim/sim';
import { describeVersion, type History } from './history.js';
import { DeviceWrote } from './watched-device.js';

/** `misdirected-write`: what is written to a block is some version of that block. */
export function checkWrites(rt: Runtime, history: History): void {
  rt.on(DeviceWrote, ({ block, bytes, offset }) => {
    const version = history.identify(block, bytes, offset);
    if (version !== undefined) return history.recordWrite(version, offset, bytes.length);
    const stranger = history.identifyAny(bytes, offset);
    const what =
      stranger === undefined
        ? 'bytes that no block ever had were'
        : `${describeVersion(stranger)} was`;
    rt.fail('misdirected-write', `${what} written to block ${block}`, {
      about: [`block ${block}`, ...(stranger?.slot === undefined ? [] : [`slot ${stranger.slot}`])],
      since: stranger?.step ?? 0,
    });
  });
}
