import { BIO_MAX_BLOCK, BIO_REMOVABLE, BIO_WB, BIO_WP, BlockIO } from '@pagersim/caches';
import { describe, expect, test } from 'vitest';
import { firstFailure, RUNTIMES } from '../../../test/support.js';
import { codeOf, filled, loggedDevice } from './support.js';

function open(rt, { cacheBytes = 4096, writeBack = true, ...drive } = {}) {
  const device = loggedDevice(rt);
  const bio = new BlockIO(rt, { drives: [{ device, ...drive }], cacheBytes });
  const di = bio.getDi(0);
  bio.config(0, BIO_WB, writeBack);
  const change = async (sector, value, size = 512) => {
    const unit = await bio.getunit(di, sector, size);
    unit.data.fill(value);
    await bio.write(unit);
  };
  return { device, bio, di, change };
}

describe.each(RUNTIMES)('%s', (_, run) => {
  test('a drive is reserved once, until it is freed with all written', () =>
    run(async (rt) => {
      const { device, bio, di, change } = open(rt);
      expect([bio.version, bio.revision]).toEqual([3, 2]);
      expect([bio.getDi(0), bio.resDi(0), bio.getDi(1)]).toEqual([null, null, null]);
      await change(3, 99);
      await bio.freeDi(di);
      expect([await device.stored(3), bio.usedBytes]).toEqual([99, 0]);
      expect(bio.config(bio.getDi(0).drv, BIO_WB)).toBe(0);
    }));

  test("a device of the caller's own, with both shifts", () =>
    run(async (rt) => {
      const bio = new BlockIO(rt);
      const di = bio.resDi(7);
      const calls = [];
      expect(di.pssize).toBe(512);
      Object.assign(di, { start: 10, size: 100, rwabs: async (...call) => calls.push(call) });
      bio.setPshift(di, 1024);
      bio.setLshift(di, 4096);
      await bio.read(di, 3, 4096);
      expect([di.pshift, di.lshift]).toEqual([1, 2]);
      expect(calls.map(([rw, { length }, sector]) => [rw, length, sector])).toEqual([
        ['read', 4096, 22],
      ]);
      expect(await bio.read(di, 25, 4096)).toBeNull();
      expect(di.lastError.code).toBe('EINVAL');
    }));

  test('lookup never reads, getunit makes a unit without reading, and read reads once', () =>
    run(async (rt) => {
      const { device, bio, di } = open(rt, { start: 8 });
      expect(bio.lookup(di, 1, 512)).toBeNull();
      await bio.getunit(di, 2, 512);
      const unit = await bio.read(di, 1, 512);
      expect(unit.data[0]).toBe(9);
      expect(await bio.read(di, 1, 512)).toBe(unit);
      expect(bio.lookup(di, 1, 512)).toBe(unit);
      expect(device.taken()).toEqual(['read 9+1']);
    }));

  test('units of mixed size share one budget, and the least recently used go', () =>
    run(async (rt) => {
      const { bio, di } = open(rt);
      for (const [sector, size] of [
        [0, 512],
        [4, 2048],
        [8, 1024],
        [0, 512],
        [16, 2048],
      ])
        await bio.read(di, sector, size);
      expect([bio.usedBytes, bio.lookup(di, 4, 2048)]).toEqual([3584, null]);
      expect(bio.lookup(di, 0, 512)).not.toBeNull();
    }));

  test('a unit that overlaps a dirty one of another size has its bytes', () =>
    run(async (rt) => {
      const { bio, di, change } = open(rt);
      await change(1, 99);
      expect((await bio.read(di, 0, 1024)).data[512]).toBe(99);
    }));

  test('write-through writes at once; write-back at the sync, sorted and merged', () =>
    run(async (rt) => {
      const { device, bio, di, change } = open(rt, { writeBack: false });
      await change(1, 99);
      bio.markModified(await bio.getunit(di, 2, 512));
      expect(device.taken()).toEqual(['write 1+1']);
      await bio.syncIfWriteThrough(di);
      expect(device.taken()).toEqual(['write 2+1']);
      bio.config(0, BIO_WB, true);
      for (const sector of [9, 5, 3, 4]) await change(sector, 99);
      await bio.syncIfWriteThrough(di);
      expect(device.taken()).toEqual([]);
      await bio.syncDrv(di);
      expect(device.taken()).toEqual(['write 3+3', 'write 9+1']);
    }));

  test('large transfers go past the cache, and agree with it', () =>
    run(async (rt) => {
      const { device, bio, di, change } = open(rt);
      await change(1, 99);
      const buffer = new Uint8Array(2048);
      await bio.lRead(di, 0, 4, 512, buffer);
      expect([0, 1, 2, 3].map((at) => buffer[512 * at])).toEqual([0, 99, 2, 3]);
      await bio.lWrite(di, 0, 4, 512, filled(2048, 77));
      await bio.lWrite(di, 9, 1, 512, filled(512, 66));
      expect(device.taken()).toEqual(['read 0+4', 'write 0+4']);
      expect(bio.lookup(di, 1, 512).data[0]).toBe(77);
      await bio.syncDrv(di);
      expect([await device.stored(1), await device.stored(9)]).toEqual([77, 66]);
    }));

  test('preRead fetches what is missing, neighbours together', () =>
    run(async (rt) => {
      const { device, bio, di, change } = open(rt);
      await change(5, 99);
      await bio.preRead(di, [7, 3, 4, 5, 3], 512);
      expect(device.taken()).toEqual(['read 3+2', 'read 7+1']);
      expect([4, 5].map((sector) => bio.lookup(di, sector, 512).data[0])).toEqual([4, 99]);
    }));

  test('locks are counted, and locked units can fill the cache', () =>
    run(async (rt) => {
      const { bio, di } = open(rt, { cacheBytes: 512 });
      const unit = await bio.read(di, 1, 512);
      bio.lock(unit);
      bio.lock(unit);
      bio.unlock(unit);
      expect(await bio.read(di, 2, 512)).toBeNull();
      expect([di.lastError.code, unit.data[0]]).toEqual(['ENOMEM', 1]);
      bio.unlock(unit);
      expect((await bio.read(di, 2, 512)).data[0]).toBe(2);
    }));

  test('write protection, soft and hard', () =>
    run(async (rt) => {
      const { device, bio, di, change } = open(rt);
      expect(bio.config(0, BIO_WP, true)).toBe(1);
      expect([await codeOf(() => change(1, 99)), bio.lookup(di, 1, 512)]).toEqual(['EROFS', null]);
      expect(await codeOf(() => bio.lWrite(di, 0, 2, 512, filled(1024, 1)))).toBe('EROFS');
      expect([bio.config(0, BIO_WP, false), device.taken()]).toEqual([0, []]);
      const hard = open(rt, { isProtected: true }).bio;
      expect(await codeOf(() => hard.config(0, BIO_WP, false))).toBe('EROFS');
    }));

  test('a removable medium is locked until its last change is written, failures and all', () =>
    run(async (rt) => {
      const locks = [];
      const { device, bio, di, change } = open(rt, { lockMedium: (it) => locks.push(it) });
      await change(1, 99);
      device.failing.add('write');
      await bio.syncDrv(di);
      expect([di.mode & BIO_REMOVABLE, di.lastError.code, locks]).toEqual([4, 'EIO', [true]]);
      expect(await codeOf(() => bio.freeDi(di))).toBe('EIO');
      device.failing.clear();
      await bio.syncDrv(di);
      expect([locks, await device.stored(1)]).toEqual([[true, false], 99]);
    }));

  test('invalidate and remove write nothing, and a locked unit stays', () =>
    run(async (rt) => {
      const { device, bio, di, change } = open(rt);
      for (const sector of [1, 2, 3]) await change(sector, 99);
      bio.remove(bio.lookup(di, 1, 512));
      expect(bio.lookup(di, 1, 512)).toBeNull();
      const locked = bio.lookup(di, 2, 512);
      bio.lock(locked);
      bio.invalidate(di);
      await bio.syncDrv(di);
      expect([device.taken(), bio.lookup(di, 3, 512), locked.data[0]]).toEqual([[], null, 99]);
    }));

  test('a resident unit takes none of the budget, and is the only copy', () =>
    run(async (rt) => {
      const { device, bio, di, change } = open(rt, { cacheBytes: 512 });
      await change(1, 99);
      const unit = await bio.getResident(di, 1, 512);
      expect([unit.data[0], bio.usedBytes]).toEqual([99, 0]);
      await bio.read(di, 2, 512);
      expect(await bio.read(di, 1, 512)).toBe(unit);
      await bio.relResident(unit);
      expect([await device.stored(1), bio.lookup(di, 1, 512)]).toEqual([99, null]);
    }));

  test('a unit that cannot be written is passed over, and kept', () =>
    run(async (rt) => {
      const { device, bio, di, change } = open(rt, { cacheBytes: 1024 });
      await change(1, 99);
      device.failing.add('write');
      for (const sector of [2, 3, 4])
        expect((await bio.read(di, sector, 512)).data[0]).toBe(sector);
      expect([await bio.read(di, 8, 1024), di.lastError.code]).toEqual([null, 'EIO']);
      expect(bio.lookup(di, 1, 512).data[0]).toBe(99);
    }));

  test('a large write that fails leaves its units dirty, and a failed flush is noted', () =>
    run(async (rt) => {
      const { device, bio, di } = open(rt);
      await bio.read(di, 1, 512);
      device.failing.add('write');
      expect(await codeOf(() => bio.lWrite(di, 0, 2, 512, filled(1024, 99)))).toBe('EIO');
      expect(bio.lookup(di, 1, 512).isDirty).toBe(true);
      device.failing.clear();
      device.failing.add('flush');
      await bio.syncDrv(di);
      expect(di.lastError.message).toContain('the flush failed');
    }));

  test('a write that fails after invalidate is not tried again', () =>
    run(async (rt) => {
      const { device, bio, di } = open(rt);
      const unit = await bio.getResident(di, 1, 512);
      bio.markModified(unit);
      device.failing.add('write');
      di.rwabs = (_, buffer, sector) => bio.invalidate(di) ?? device.write(sector, buffer);
      await bio.syncDrv(di);
      expect([di.lastError.code, unit.isDirty]).toEqual(['EIO', false]);
    }));

  test('validate and config know the largest unit', () =>
    run(async (rt) => {
      const { bio, di } = open(rt);
      expect(bio.config(0, BIO_MAX_BLOCK)).toBe(4096);
      expect(await codeOf(() => bio.validate(di, 4096))).toBe('no error');
      expect(await codeOf(() => bio.validate(di, 8192))).toBe('ENOMEM');
      expect(await codeOf(() => bio.config(0, 55))).toBe('ENOSYS');
    }));
});

test.each([
  ['stale-unit', 'after the next call', ({ bio, di, unit }) => [bio.lookup(di, 9, 512), unit.data]],
  ['stale-unit', 'has left the cache', ({ bio, unit }) => [bio.remove(unit), bio.lock(unit)]],
  ['misuse', 'was not locked', ({ bio, unit }) => bio.unlock(unit)],
  ['misuse', 'is not resident', ({ bio, unit }) => bio.relResident(unit)],
  ['misuse', 'power of two', ({ bio, di }) => bio.setLshift(di, 1536)],
  ['misuse', 'after freeDi', ({ bio, di }) => bio.freeDi(di).then(() => bio.read(di, 1, 512))],
])('%s: %s', async (kind, words, misuse) => {
  const failure = await firstFailure(async (rt) => {
    const { bio, di } = open(rt);
    await misuse({ bio, di, unit: await bio.read(di, 1, 512) });
  });
  expect(failure).toMatchObject({ kind, message: expect.stringContaining(words) });
});
