import { DiscardEnded } from '@pagersim/ext2';
import type { Runtime } from '@pagersim/sim';
import { describeVersion, type History } from './history.js';
import { DeviceWrote } from './watched-device.js';

/** `misdirected-write`: what is written to a block is some version of that block, and not one that was flushed. */
export function checkWrites(rt: Runtime, history: History): void {
  const flushed = new Map<number, number>();
  rt.on(
    DiscardEnded,
    ({ block, wait }) => wait && flushed.set(block, history.latest(block)?.number ?? -1),
  );
  rt.on(DeviceWrote, ({ block, bytes, offset }) => {
    const version = history.identify(block, bytes, offset);
    if (version !== undefined && version.number <= (flushed.get(block) ?? -1)) {
      const message = `${describeVersion(version)} was written after its flush, when the block may have a new owner`;
      rt.fail('misdirected-write', message, {
        about: [`block ${block}`, `slot ${version.slot}`],
        since: version.step,
      });
    }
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
