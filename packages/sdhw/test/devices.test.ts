import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { liveRuntime } from '@pagersim/sim';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { outcomes, scratchFolder } from '../../../test/support.js';
import { FaultyDevice, FileDevice, MemoryDevice, OverlayDevice, readBytes } from '../src/index.js';

const SECTORS = 16;
const image = Uint8Array.from({ length: SECTORS * 512 }, (_, at) => (at * 7) % 251);
const folder = scratchFolder();

function imageFile(name) {
  writeFileSync(join(folder, name), image);
  return join(folder, name);
}

describe.each([
  ['memory', () => MemoryDevice.from(image)],
  ['overlay', () => new OverlayDevice(MemoryDevice.from(image))],
  ['file', () => FileDevice.open(imageFile('any'), { writable: true })],
  ['faultless faulty', () => new FaultyDevice(liveRuntime(), MemoryDevice.from(image))],
])('a %s device', (_name, create) => {
  it('equals a plain array under any reads and writes', () => {
    const transfer = fc.tuple(fc.nat(SECTORS - 4), fc.nat(4), fc.option(fc.nat(255)));
    const property = fc.asyncProperty(fc.array(transfer), async (transfers) => {
      const device = create();
      const model = image.slice();
      for (const [sector, count, fill] of transfers) {
        const bytes = new Uint8Array(count * 512).fill(fill ?? 0xee);
        if (fill !== null) model.set(bytes, sector * 512);
        await (fill === null ? device.read(sector, bytes) : device.write(sector, bytes));
        expect(Buffer.compare(bytes, model.subarray(sector * 512, (sector + count) * 512))).toBe(0);
        bytes.fill(0x55);
      }
      await device.flush();
      expect(Buffer.compare(await readBytes(device, 3, 8000), model.subarray(3, 8003))).toBe(0);
      device.close?.();
    });
    return fc.assert(property, { seed: 1, numRuns: 40 });
  });

  it('refuses a transfer that does not fit', async () => {
    const device = create();
    await expect(device.read(SECTORS, new Uint8Array(512))).rejects.toMatchObject({
      code: 'EINVAL',
    });
    await expect(device.write(-1, new Uint8Array(512))).rejects.toMatchObject({ code: 'EINVAL' });
    await expect(device.write(0, new Uint8Array(100))).rejects.toThrow('not whole sectors');
    device.close?.();
  });
});

it('a vast memory device reads as zeros where it was not written', async () => {
  const device = new MemoryDevice(2 ** 40);
  await device.write(2 ** 39, new Uint8Array(512).fill(9));
  const bytes = new Uint8Array(1024).fill(1);
  await device.read(2 ** 39, bytes);
  expect([bytes[511], bytes[512]]).toEqual([9, 0]);
});

it('an overlay leaves its base alone', async () => {
  const path = imageFile('base');
  const base = FileDevice.open(path);
  const overlay = new OverlayDevice(base);
  await overlay.write(2, new Uint8Array(1024));
  expect([overlay.writtenSectors, Buffer.compare(readFileSync(path), image)]).toEqual([2, 0]);
  base.close();
});

it('a file device names what is wrong', async () => {
  expect(() => FileDevice.open(join(folder, 'none'))).toThrow('no such file');
  expect(() => FileDevice.open(folder)).toThrow('it is a directory');
  const device = FileDevice.open(imageFile('shrinks'));
  await expect(device.write(0, new Uint8Array(512))).rejects.toMatchObject({ code: 'EROFS' });
  truncateSync(join(folder, 'shrinks'), 600);
  await expect(device.read(1, new Uint8Array(512))).rejects.toMatchObject({ code: 'EIO' });
  device.close();
  await expect(device.read(0, new Uint8Array(512))).rejects.toMatchObject({ code: 'EBADF' });
});

describe('a faulty device', () => {
  const codeOf = (call) =>
    call.then(
      () => 'ok',
      (error) => error.code,
    );

  it('tears a failed write at any sector', async () => {
    const seen = await outcomes(async (rt) => {
      const inner = new MemoryDevice(2, 1);
      const code = await codeOf(
        new FaultyDevice(rt, inner, { writeErrorRate: 0.5 }).write(0, Uint8Array.of(1, 1)),
      );
      return `${code} ${await readBytes(inner, 0, 2)}`;
    });
    expect(seen).toEqual(['EIO 0,0', 'EIO 1,0', 'EIO 1,1', 'ok 1,1']);
  });

  it('stops failing when its faults are spent, or it is healed', async () => {
    const seen = await outcomes(async (rt) => {
      const spent = new FaultyDevice(rt, new MemoryDevice(1, 1), {
        readErrorRate: 1,
        maxFaults: 1,
      });
      const healed = new FaultyDevice(rt, new MemoryDevice(1, 1), { flushErrorRate: 1 });
      const codes = [await codeOf(readBytes(spent, 0, 1)), await codeOf(readBytes(spent, 0, 1))];
      codes.push(await codeOf(healed.flush()));
      healed.heal();
      return [...codes, await codeOf(healed.flush())].join();
    }, 5);
    expect(seen).toEqual(['EIO,ok,EIO,ok']);
  });
});
