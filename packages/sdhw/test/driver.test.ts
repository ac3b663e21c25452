import { explore, liveRuntime } from '@pagersim/sim';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { REAL_CARDS } from '../../../test/real-cards.js';
import { holds, outcomes } from '../../../test/support.js';
import {
  Board,
  CARD_KINDS,
  CardModel,
  DeviceFiles,
  DriverRecovers,
  FaultyDevice,
  MemoryDevice,
  Misuse,
  NO_QUIRKS,
  readBytes,
  SdDriver,
  SdError,
  writeBytes,
} from '../src/index.js';

const SECTORS = 12;
const filled = (count, value) =>
  Uint8Array.from({ length: count * 512 }, (_, at) => value + (at >> 9) * 17 + (at % 7));
const same = (a, b) => Buffer.compare(a, b) === 0;

async function stack(
  rt,
  {
    model,
    storage = new MemoryDevice(model?.csd.sectors ?? 1024),
    driver: options,
    ...conditions
  } = {},
) {
  rt.on(Misuse, ({ reason }) => rt.fail('misuse', reason));
  const board = new Board(rt, conditions);
  const card = board.insertCard(storage, model);
  return { board, card, storage, driver: await new SdDriver(rt, board.cpu, options).open() };
}

const transfer = fc.record({
  sector: fc.nat(SECTORS - 5),
  count: fc.nat(5),
  value: fc.option(fc.nat(255), { freq: 2 }),
});
const tasks = fc.array(fc.array(transfer, { maxLength: 5 }), { minLength: 1, maxLength: 3 });
const driverOptions = fc.record({
  mode: fc.constantFrom('dma', 'polled'),
  width: fc.constantFrom(1, 4),
  clockHz: fc.constantFrom(400_000, 25e6, 50e6),
  maxSectors: fc.constantFrom(1, 2, 256),
});

describe.each(CARD_KINDS)(
  'on a card of kind %s, any reads and writes from several tasks',
  (kind) => {
    const model = CardModel.of(SECTORS, { kind });

    /** The driver serves calls whole, so the array changes in the order in which they end. */
    const check = (faults) => {
      const ends = { succeeded: 0, failed: 0 };
      const property = fc.asyncProperty(
        tasks,
        driverOptions,
        fc.integer(),
        async (programs, options, seed) => {
          const scenario = async (rt) => {
            const { board, card, storage, driver } = await stack(rt, { model, driver: options });
            const array = new Uint8Array(SECTORS * 512);
            const unsure = new Map();
            const isRight = (sector, bytes) =>
              [
                array.subarray(512 * sector, 512 * sector + 512),
                ...(unsure.get(sector) ?? []),
              ].some((it) => same(it, bytes));
            const call = async ({ sector, count, value }) => {
              const bytes = filled(count, value ?? 0);
              const error = await (value === null
                ? driver.read(sector, bytes)
                : driver.write(sector, bytes)
              ).catch((thrown) => thrown);
              expect(
                error === undefined || (faults !== undefined && error instanceof SdError),
                error?.message,
              ).toBe(true);
              ends[error ? 'failed' : 'succeeded']++;
              for (let at = 0; at < count; at++) {
                const part = bytes.subarray(512 * at, 512 * at + 512);
                if (value === null)
                  expect(error !== undefined || isRight(sector + at, part)).toBe(true);
                else if (error) unsure.set(sector + at, [...(unsure.get(sector + at) ?? []), part]);
                else unsure.delete(sector + at);
              }
              if (value !== null && !error) array.set(bytes, 512 * sector);
              rt.progress();
              return error;
            };
            board.env.setFaults(faults);
            const run = async (program) => {
              for (const step of program) await call(step);
            };
            for (const task of programs.map((program) => rt.spawn('task', () => run(program))))
              await task.join();
            board.env.setFaults();
            if (board.slot.card === undefined) board.slot.insert(card);
            expect(await call({ sector: 0, count: SECTORS, value: null })).toBeUndefined();
            expect(await call({ sector: 1, count: 3, value: 9 })).toBeUndefined();
            const stored = await readBytes(storage, 0, SECTORS * 512);
            for (let sector = 0; sector < SECTORS; sector++)
              expect(isRight(sector, stored.subarray(512 * sector, 512 * sector + 512))).toBe(true);
          };
          expect((await explore(scenario, { runs: 5, seed })).failures).toEqual([]);
        },
      );
      return fc.assert(property, { seed: 1, numRuns: 30 }).then(() => ends);
    };

    it('equal a plain byte array', async () => {
      expect((await check(undefined)).failed).toBe(0);
    });

    it('under faults succeed with the right bytes or fail typed, and then the driver works again', async () => {
      const { succeeded, failed } = await check({
        crcErrorRate: 0.04,
        timeoutRate: 0.02,
        removalRate: 0.005,
        powerLossRate: 0.01,
        busErrorRate: 0.03,
      });
      expect([succeeded > 400, failed > 20]).toEqual([true, true]);
    });
  },
);

it.each(REAL_CARDS)(
  'identifies the real card $name, and reaches its last sectors',
  ({ cid, csd, scr, bytes, name, kind }) =>
    holds(async (rt) => {
      const { driver, storage } = await stack(rt, {
        model: CardModel.fromDumps({ cid, csd, scr }),
      });
      expect([
        driver.sectorCount * 512,
        driver.card.cid.name,
        driver.card.width,
        driver.card.highSpeed,
      ]).toEqual([bytes, name, 4, kind !== 'v1']);
      await driver.write(driver.sectorCount - 2, filled(2, 1));
      expect(same(await readBytes(driver, bytes - 1024, 1024), filled(2, 1))).toBe(true);
      expect(same(await readBytes(storage, bytes - 1024, 1024), filled(2, 1))).toBe(true);
    }, 20),
);

it('a 32 GB card needs memory only for what is written, also when all of it is erased', async () => {
  const { driver, storage } = await stack(liveRuntime(), { model: CardModel.of(62_500_864) });
  for (const sector of [0, 30e6, 62_500_862]) await driver.write(sector, filled(2, 5));
  await driver.read(40e6, new Uint8Array(2 ** 20));
  expect(storage.storedSectors).toBe(6);
  await driver.erase(1, driver.sectorCount - 2);
  expect(storage.storedSectors).toBe(2);
});

it('stores on a device of any sector size', async () => {
  for (const sectorSize of [1, 4096]) {
    const { driver, storage } = await stack(liveRuntime(), {
      storage: new MemoryDevice(16_384 / sectorSize, sectorSize),
    });
    await driver.write(7, filled(3, 1));
    await driver.erase(8, 1);
    const expected = filled(3, 1).fill(0, 512, 1024);
    for (const device of [storage, driver])
      expect(same(await readBytes(device, 7 * 512, 1536), expected)).toBe(true);
  }
});

describe('time', () => {
  /** Microseconds a sector: in all, on the processor, and by the runtime's clock. */
  const cost = async (options) => {
    const [figures] = await outcomes(async (rt) => {
      const { board, driver } = await stack(rt, { quirks: NO_QUIRKS, driver: options });
      const read = () => [board.cpu.nowNs / 1000, board.cpu.busyNs / 1000, rt.now() * 1000];
      const before = read();
      await driver.read(0, new Uint8Array(512 * 256));
      return read().map((value, at) => Math.round((value - before[at]) / 256));
    }, 1);
    return figures;
  };

  it('follows the clock and the width of the bus, and DMA leaves the processor free', async () => {
    expect(await cost({ width: 1, clockHz: 25e6 })).toEqual([172, 0, 172]);
    expect(await cost({ width: 4, clockHz: 25e6 })).toEqual([44, 0, 44]);
    expect(await cost({ width: 4, clockHz: 50e6 })).toEqual([23, 0, 23]);
  });

  it("of a polled sector by CMD17 is the thesis's 556 µs, all on the processor", async () => {
    expect(await cost({ width: 1, clockHz: 25e6, mode: 'polled', maxSectors: 1 })).toEqual([
      556, 556, 556,
    ]);
  });
});

describe('failures', () => {
  it('a loss of power tears a multi-block write at any sector, and is never taken for success', async () => {
    const seen = await outcomes(async (rt) => {
      const { board, driver, storage } = await stack(rt, { driver: { attempts: 1 } });
      board.env.setFaults({ powerLossRate: 0.2, maxFaults: 1 });
      const error = await driver.write(0, filled(3, 1)).catch((thrown) => thrown);
      return `${storage.storedSectors} ${error ? 'failed' : 'ok'}`;
    }, 200);
    expect(seen).toEqual(['0 failed', '1 failed', '2 failed', '3 failed', '3 ok']);
  });

  it('are tried a bounded number of times, and have the right code', () =>
    holds(async (rt) => {
      const { board, card, driver } = await stack(rt, {
        model: CardModel.of(8, { writeProtected: true }),
      });
      let tries = 0;
      rt.on(DriverRecovers, () => tries++);
      const outcome = async (call) => {
        tries = 0;
        return `${await call.then(
          () => 'ok',
          (error) => error.code,
        )} ${tries}`;
      };
      const read = (sector = 0) => outcome(driver.read(sector, new Uint8Array(512)));
      expect([
        await outcome(driver.write(0, filled(2, 0))),
        await outcome(driver.erase(0, 1)),
      ]).toEqual(['EROFS 1', 'EROFS 1']);
      expect(await read(1024)).toBe('EINVAL 0');
      board.slot.remove();
      expect(await read()).toBe('ENOMEDIUM 4');
      board.insertCard(new MemoryDevice(8), CardModel.of(8, { serial: 2 }));
      expect(await read()).toBe('ESTALE 1');
      board.slot.insert(card);
      expect(await read()).toBe('ok 0');
    }, 20));

  it("of the card's storage reach the caller", () =>
    holds(async (rt) => {
      const storage = new FaultyDevice(rt, new MemoryDevice(64), {
        writeErrorRate: 1,
        unreadable: [9],
      });
      const { driver } = await stack(rt, { storage });
      await expect(driver.write(0, filled(2, 0))).rejects.toMatchObject({ code: 'EIO' });
      await expect(driver.read(9, new Uint8Array(512))).rejects.toBeInstanceOf(SdError);
      await driver.read(0, new Uint8Array(9 * 512));
    }, 20));

  it('of CMD18 on early silicon are got round with CMD17', async () => {
    const { driver } = await stack(liveRuntime(), {
      earlySilicon: true,
      storage: MemoryDevice.from(filled(4, 3)),
    });
    expect(same(await readBytes(driver, 0, 2048), filled(4, 3))).toBe(true);
  });
});

it('device files read, write, seek and control a partition, and nothing outside it', () =>
  holds(async (rt) => {
    const { driver, storage } = await stack(rt);
    await writeBytes(storage, 446 + 16 + 4, Uint8Array.of(0x83, 0, 0, 0, 8, 0, 0, 0, 2, 0, 0, 0));
    await writeBytes(storage, 510, Uint8Array.of(0x55, 0xaa));
    const files = await DeviceFiles.scan(rt, driver);
    expect([files.names, files.blockDevice('/dev/sd2').sectorCount]).toEqual([
      ['/dev/sd', '/dev/sd2'],
      2,
    ]);
    expect(() => files.open('/dev/sd1')).toThrow('ENOENT');

    const [file, other] = [files.open('/dev/sd2'), files.open('/dev/sd')];
    await Promise.all([file.seek(510), other.seek(8 * 512 + 508)]);
    await Promise.all([file.write(Buffer.from('card')), other.write(Buffer.from('SD'))]);
    await file.ioctl('setMode', 'polled');
    const bytes = Buffer.alloc(6);
    expect([await file.seek(-6, 'current'), await file.read(bytes), `${bytes}`]).toEqual([
      508,
      6,
      'SDcard',
    ]);
    expect([
      await file.seek(-1, 'end'),
      await file.write(bytes),
      await file.read(bytes),
      await file.ioctl('size'),
    ]).toEqual([1023, 1, 0, 1024]);
    const codeOf = (call) => call.catch((error) => error.code);
    expect(await codeOf(file.write(bytes))).toBe('ENOSPC');
    expect([
      await codeOf(file.seek(1, 'end')),
      await codeOf(file.ioctl('erase', 1, 2)),
      await codeOf(file.ioctl('eject')),
    ]).toEqual(['EINVAL', 'EINVAL', 'ENOTTY']);
    await file.ioctl('erase', 0, 2);
    await file.close();
    expect([await codeOf(file.read(bytes)), storage.storedSectors]).toEqual(['EBADF', 1]);
  }, 20));

it('refuses a misspelt fault, which would leave the hardware sound', () => {
  expect(() => new Board(liveRuntime()).env.setFaults({ crcRate: 1 })).toThrow(/crcRate/);
});
