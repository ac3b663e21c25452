import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { FileHandle, FileSystem, JOURNAL_SAFEGUARDS } from '@pagersim/ext2';
import { fsCrash, fsMap, fsOps } from '@pagersim/lab';
import { explore, replay, tokenOrigin } from '@pagersim/sim';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { scenarioOfOrigin } from '../packages/cli/src/scenarios.js';
import { bytesOn, complaints, expectFound, LACKS_E2FSPROGS } from './fs-support.js';
import { firstFailure, holds, LONG, mke2fs, scratchFolder, tool } from './support.js';

const folder = scratchFolder();
const journal = true;
afterEach(() => vi.restoreAllMocks());

describe.each([
  ['fs-ops', fsOps],
  ['fs-crash', fsCrash],
  ['fs-map', fsMap],
])('%s with a journal', (_name, create) => {
  test('holds on safe', async () => holds(await create({ journal, logBlocks: 22 }), 5));

  test.each([
    [{}, 500],
    [{ threads: 3, slots: 1, forgetful: true }, 100],
    [{ logBlocks: 1024, lifeboat: 1 }, 50],
    [{ device: 'sd' }, 15],
  ])('holds on safe with %o', LONG, async (options, runs) =>
    holds(await create({ journal, ...options }), runs),
  );

  test.skipIf(LACKS_E2FSPROGS)('uses the journal of an image, unasked', LONG, async () => {
    const image = mke2fs(join(folder, 'ext3'), 64, '-O has_journal');
    const scenario = await create({ image });
    expect(scenario.marks).toContain('a checkpoint');
    await holds(scenario, 50);
  });
});

test.each([fsCrash, fsMap])('a journal holds on a failing device, case %#', LONG, async (create) =>
  holds(await create({ journal, ioErrors: true }), 500),
);

test('a write that is too large for the log need not be atomic', LONG, async () => {
  const write = (position) => ({ action: 'write', position, length: 100_000 });
  const workload = [
    [write(0), { action: 'fsync' }, write(10), { action: 'writeFile', path: 'b', length: 40_000 }],
  ];
  await holds(await fsCrash({ journal, workload, logBlocks: 32 }), 100);
});

test.each([
  [{ logBlocks: 40 }, /logBlocks needs journal/],
  [{ lifeboat: 4 }, /lifeboat needs an image with a journal/],
  [{ journal, logBlocks: 1025 }, /logBlocks/],
  [{ journal, lifeboat: 0 }, /lifeboat/],
  [{ journal, logBlocks: 40, image: 'mine.img' }, /keeps the log that it has/],
])('%j is refused', async (options, message) => {
  await expect(fsCrash(options)).rejects.toThrow(message);
});

test.skipIf(LACKS_E2FSPROGS)('--journal is refused on an image that has none', async () => {
  await expect(fsOps({ journal, image: mke2fs(join(folder, 'ext2'), 4) })).rejects.toThrow(
    /ext2: --journal needs an image with a journal, and this has none/,
  );
});

test('a token builds it again', LONG, async () => {
  const scenario = await fsCrash({ journal, without: ['log-directories'] });
  const { kind, token } = await firstFailure(scenario, { shrink: false });
  const again = await scenarioOfOrigin(tokenOrigin(token));
  expect((await replay(again, token)).failures).toMatchObject([{ kind }]);
});

test('the runs reach every mark of the journal', LONG, async () => {
  const scenario = await fsCrash({ journal });
  const { marks } = await explore(scenario, { runs: 200, shrink: false });
  expect(scenario.marks).toHaveLength(6);
  for (const mark of scenario.marks) expect(marks[mark], mark).toBeGreaterThan(0);
});

test.skipIf(LACKS_E2FSPROGS)(
  'e2fsck replays what a crash leaves, and is then silent',
  LONG,
  async () => {
    const devices = [];
    const runs = Number(process.env.RUNS ?? 150);
    await holds(await fsCrash({ journal, onCrash: (device) => devices.push(device) }), runs);
    const image = join(folder, 'crashed');
    let recoveries = 0;
    for (const [at, device] of devices.entries()) {
      writeFileSync(image, await bytesOn(device));
      const { status, stdout } = tool('e2fsck', '-p', '-E', 'journal_only', image);
      recoveries += Number(stdout.includes('recovering journal'));
      expect([status, complaints(image)], `image ${at + 1}: ${stdout}`).toEqual([0, []]);
    }
    expect(recoveries).toBeGreaterThan(runs / 4);
  },
);

describe('the rules of the journal can fail', () => {
  const SYNC = { action: 'sync' };
  const write = (position, length) => ({ action: 'write', position, length });
  /** The first block of `a` is logged and freed, and then takes data that goes straight to its place. */
  const REUSES_LOGGED_BLOCK = [
    write(0, 10),
    { action: 'ftruncate', position: 0 },
    write(0, 14_000),
  ].flatMap((it) => [it, SYNC]);
  const BREAKS = [
    ['sealed-commits', {}, 'inconsistent-image', /after the crash and replay/],
    ['commit-writes-nodes', {}, 'inconsistent-image', /which is not in use/],
    ['log-directories', {}, 'torn-call', /no prefix of its calls/],
    ['log-overwrites', {}, 'torn-call', /no prefix of its calls/],
    ['log-reused-blocks', {}, 'torn-call', /no prefix of its calls/],
    ['ordered-data', {}, 'inconsistent-image', /shows a free block's old byte/],
    ['revoke-records', { workload: [REUSES_LOGGED_BLOCK], logBlocks: 48 }, 'lost-write', /./],
    ['orphan-list', {}, 'inconsistent-image', /has no owner/],
    ['growing-lifeboat', { lifeboat: 1 }, 'inconsistent-image', /after the crash and replay/],
    ['fsync-commits', {}, 'lost-write', /./],
    ['flush-before-tail', { threads: 1, ops: 10, logBlocks: 22 }, 'inconsistent-image', /./],
    ['report-log-errors', { ioErrors: true }, 'lost-write', /./],
  ];

  test('each safeguard has a case', () => {
    expect(new Set(BREAKS.map(([name]) => name))).toEqual(new Set(Object.keys(JOURNAL_SAFEGUARDS)));
  });

  test.each(BREAKS)('without %s, case %#', LONG, async (safeguard, options, kind, pattern) => {
    await expectFound(await fsCrash({ journal, ...options, without: [safeguard] }), kind, pattern);
  });

  test('when a rename is a link, a sync and an unlink', LONG, async () => {
    const workload = [[{ action: 'rename', path: 'b', to: 'c' }]];
    const scenario = await fsCrash({ journal, workload });
    vi.spyOn(FileSystem.prototype, 'rename').mockImplementation(async function (this, from, to) {
      await this.link(from, to);
      await this.sync();
      await this.unlink(from);
    });
    await expectFound(scenario, 'torn-call', /c: same as b/);
  });

  test('when an unmount leaves the log to be replayed', LONG, async () => {
    const scenario = await fsCrash({ journal, workload: [[write(0, 10)]] });
    vi.spyOn(FileSystem.prototype, 'unmount').mockImplementation(function (this) {
      return this.sync();
    });
    await expectFound(scenario, 'inconsistent-image', /after unmount, needs_recovery is still set/);
  });

  test.each([
    ['sync', FileSystem, [{ action: 'mkdir', path: 'c' }, { action: 'sync' }]],
    [
      'fsync',
      FileHandle,
      [{ action: 'fchmod', mode: 0 }, { action: 'fsync' }, { action: 'ftruncate', position: 1 }],
    ],
  ])('when %s does nothing', LONG, async (_name, Class, calls) => {
    const scenario = await fsCrash({ journal, workload: [calls] });
    vi.spyOn(Class.prototype, 'sync').mockResolvedValue(undefined);
    await expectFound(scenario, 'lost-write', /are as at first, but a sync has promised/);
  });
});
