import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { FileSystem, Layout, mkfs, profile, put, SAFEGUARDS } from '@pagersim/ext2';
import { FileDevice, OverlayDevice } from '@pagersim/sdhw';
import { liveRuntime } from '@pagersim/sim';
import { describe, expect, test } from 'vitest';
import { blankImage, bytesOn, debugfs, expectClean, LACKS_E2FSPROGS } from './fs-support.js';
import { scratchFolder } from './support.js';

const PAGE = 4096;
const DESIGNS = {
  safe: profile('safe'),
  hurd: profile('hurd'),
  'hurd with every safeguard': profile('hurd', { with: Object.keys(SAFEGUARDS) }),
};
const blanks = { 1024: await blankImage(512), 4096: await blankImage(512, { blockSize: 4096 }) };

const folder = scratchFolder();
let made = 0;

async function withFile(design, contents, blockSize = 4096) {
  const device = new OverlayDevice(blanks[blockSize]);
  const fs = await FileSystem.mount(liveRuntime(), device, { profile: design });
  await fs.writeFile('/f', contents);
  return { device, fs, file: await fs.open('/f', 'r+') };
}

/** What a loss of power would leave now. */
async function onDevice(device, path) {
  const fs = await FileSystem.mount(liveRuntime(), device, { readOnly: true });
  return fs.readFile(path, 'latin1');
}

const isClean = async (device) => (await Layout.read(device)).superblock.state === 1;
const text = async (mapping, position, length) => String(await mapping.read(position, length));

describe.each(Object.entries(DESIGNS))('on %s', (_name, design) => {
  test('a shared mapping and the calls see each other, and sync writes it', async () => {
    const { device, fs, file } = await withFile(design, 'x'.repeat(2 * PAGE));
    await fs.sync();
    const mapping = await file.mmap();
    await mapping.write(PAGE - 2, 'span');
    expect((await fs.readFile('/f', 'latin1')).slice(PAGE - 3, PAGE + 3)).toBe('xspanx');
    await file.write('call', 0);
    expect([mapping.length, await text(mapping, 0, 5)]).toEqual([2 * PAGE, 'callx']);
    await mapping.sync();
    expect((await onDevice(device, '/f')).slice(PAGE - 2, PAGE + 2)).toBe('span');
    await mapping.write(4, '!');
    await fs.unmount();
    expect([(await onDevice(device, '/f')).slice(0, 5), await isClean(device)]).toEqual([
      'call!',
      true,
    ]);
    await expect(mapping.read(0, 1)).rejects.toMatchObject({ signal: 'SIGSEGV' });
  });

  test('a private mapping keeps its stores, and the old bytes through a write and a truncate', async () => {
    const { fs, file } = await withFile(design, 'x'.repeat(3 * PAGE));
    const copy = await file.mmap({ shared: false });
    await copy.write(0, 'mine');
    await file.write('new', PAGE);
    await file.truncate(PAGE + 3);
    const seen = [0, PAGE, 2 * PAGE].map((position) => text(copy, position, 4));
    expect(await Promise.all(seen)).toEqual(['mine', 'xxxx', 'xxxx']);
    expect(await fs.readFile('/f', 'latin1')).toBe(`${'x'.repeat(PAGE)}new`);
    await fs.unmount();
  });

  test('a page past the end is a bus error until the file grows', async () => {
    const { fs, file } = await withFile(design, 'abc');
    const mapping = await file.mmap({ length: 2 * PAGE });
    expect(await text(mapping, 2, 3)).toBe('c\0\0');
    await expect(mapping.read(PAGE, 1)).rejects.toMatchObject({ code: 'EIO', signal: 'SIGBUS' });
    await file.truncate(PAGE + 1);
    await mapping.write(PAGE, 'z');
    expect((await fs.readFile('/f', 'latin1')).at(-1)).toBe('z');
    await file.truncate(1);
    await expect(mapping.write(PAGE, 'z')).rejects.toMatchObject({ signal: 'SIGBUS' });
    await fs.unmount();
  });

  test('a store to a hole on a full disk is a bus error', async () => {
    const { fs, file } = await withFile(design, '');
    await file.truncate(PAGE);
    await fs.writeFile('/all', Buffer.alloc(2 ** 20, 1)).catch(() => undefined);
    const mapping = await file.mmap();
    await expect(mapping.write(0, 'x')).rejects.toMatchObject({ code: 'ENOSPC', signal: 'SIGBUS' });
    expect(await text(mapping, 0, 1)).toBe('\0');
    await fs.unmount();
  });

  test('a mapping outlives its handle and its name, and the blocks go with it', async () => {
    const { device, fs, file } = await withFile(design, 'x'.repeat(5 * PAGE));
    const mapping = await file.mmap();
    await file.close();
    await fs.unlink('/f');
    await fs.writeFile('/other', 'y'.repeat(5 * PAGE));
    await fs.unlink('/other');
    expect(await text(mapping, 4 * PAGE, 2)).toBe('xx');
    await mapping.unmap();
    await mapping.unmap();
    await fs.unmount();
    const free = async (it) => (await Layout.read(it)).superblock.freeBlocksCount;
    expect(await free(device)).toBe(await free(blanks[4096]));
  });

  test('read-only needs every writer gone, leaves a clean image alone, and can be undone', async () => {
    const { device, fs, file } = await withFile(design, 'abc');
    await expect(fs.setReadOnly(true)).rejects.toThrow(/EBUSY.*open for writing/);
    const mapping = await file.mmap();
    await file.close();
    await expect(fs.setReadOnly(true)).rejects.toThrow(/EBUSY.*mapped for writing/);
    await mapping.write(0, 'A');
    await mapping.unmap();
    await fs.setReadOnly(true);
    expect([await isClean(device), await onDevice(device, '/f')]).toEqual([true, 'Abc']);
    const before = await bytesOn(device);
    await expect(fs.unlink('/f')).rejects.toMatchObject({ code: 'EROFS' });
    await fs.sync();
    expect(await fs.readFile('/f', 'latin1')).toBe('Abc');
    expect((await bytesOn(device)).equals(before)).toBe(true);
    await fs.setReadOnly(false);
    await fs.appendFile('/f', 'd');
    expect(await isClean(device)).toBe(false);
    await fs.unmount();
    expect([await isClean(device), await onDevice(device, '/f')]).toEqual([true, 'Abcd']);
  });

  test.skipIf(LACKS_E2FSPROGS)('a remount sees what debugfs has changed', async () => {
    const path = join(folder, `${++made}.img`);
    writeFileSync(path, await bytesOn(blanks[4096]));
    const device = FileDevice.open(path, { writable: true });
    const fs = await FileSystem.mount(liveRuntime(), device, { profile: design });
    await fs.writeFile('/kept', 'old');
    await fs.writeFile('/gone', 'x');
    const file = await fs.open('/kept');
    const mapping = await file.mmap();
    expect(await text(mapping, 0, 3)).toBe('old');
    await fs.setReadOnly(true);
    debugfs(path, ['rm /gone', 'mkdir /made', 'zap_block -f /kept -p 65 -l 3 0'], ['-w']);
    await fs.remount();
    expect(await fs.readdir('/')).toEqual(['kept', 'lost+found', 'made']);
    expect([await text(mapping, 0, 3), await file.readFile('latin1')]).toEqual(['AAA', 'AAA']);
    await fs.setReadOnly(false);
    await fs.writeFile('/made/new', 'y'.repeat(PAGE));
    await fs.unmount();
    device.close();
    expectClean(path);
  });
});

describe('on safe', () => {
  test.each([1024, 4096])(
    'with blocks of %i, a store past the end never comes back',
    async (size) => {
      const { device, fs, file } = await withFile('safe', 'abc', size);
      const mapping = await file.mmap({ length: PAGE });
      await mapping.write(10, 'lost');
      await mapping.write(2000, 'lost');
      await file.truncate(PAGE);
      await fs.unmount();
      expect(await onDevice(device, '/f')).toBe('abc'.padEnd(PAGE, '\0'));
    },
  );

  test('a store changes the modification time by the next sync', async () => {
    const { fs, file } = await withFile('safe', 'abc');
    await file.utimes(0, 0);
    const mapping = await file.mmap();
    await mapping.sync();
    expect((await file.stat()).mtimeMs).toBe(0);
    await mapping.write(0, 'x');
    await mapping.sync();
    expect((await file.stat()).mtimeMs).toBeGreaterThan(0);
    await fs.unmount();
  });

  test('a removed file that is open keeps it from turning read-only', async () => {
    const { fs, file } = await withFile('safe', 'abc');
    await file.close();
    const reader = await fs.open('/f');
    await fs.unlink('/f');
    await expect(fs.remount()).rejects.toThrow(/EBUSY.*a removed file/);
    await reader.close();
    await fs.remount();
    await fs.writeFile('/g', 'writable again');
    await fs.unmount();
  });

  test.each([1, 4])(
    'with %i pages of memory, tasks that write at once lose nothing',
    async (pages) => {
      const fs = await FileSystem.mount(liveRuntime(), await blankImage(2048), { pages });
      const paths = Array.from({ length: 16 }, (_, at) => `/${at}`);
      const fill = async (path, at) => {
        await fs.writeFile(path, Buffer.alloc(8 * PAGE));
        const file = await fs.open(path, 'r+');
        const mapping = at % 2 ? await file.mmap() : undefined;
        for (let page = 0; page < 8; page++)
          await (mapping ? mapping.write(page * PAGE, 'x') : file.write('x', page * PAGE));
      };
      await Promise.all(paths.map(fill));
      const wanted = 'x'.padEnd(PAGE, '\0').repeat(8);
      for (const path of paths) expect((await fs.readFile(path, 'latin1')) === wanted).toBe(true);
      await fs.unmount();
    },
  );

  test('a put from a stream of the image keeps it writable, and does not hang', async () => {
    const { fs, file } = await withFile('safe', 'abc');
    await file.close();
    const copied = put(fs, fs.createReadStream('/f'), '/g');
    await expect(fs.setReadOnly(true)).rejects.toThrow(/EBUSY/);
    await copied;
    await Promise.all([fs.remount(), fs.writeFile('/h', 'held back'), fs.unmount()]);
  });

  test('a mount that is read-only stays so', async () => {
    const fs = await FileSystem.mount(liveRuntime(), blanks[1024], { readOnly: true });
    await fs.remount();
    await expect(fs.setReadOnly(false)).rejects.toThrow(/EROFS.*mounted so/);
    await expect(fs.setReadOnly()).rejects.toThrow(/true or false/);
  });

  test('a remount refuses another file system, and stays read-only', async () => {
    const device = new OverlayDevice(blanks[1024]);
    const fs = await FileSystem.mount(liveRuntime(), device);
    await mkfs(device, { blockSize: 4096 });
    await expect(fs.remount()).rejects.toThrow(/must be mounted anew/);
    await expect(fs.setReadOnly(false)).rejects.toThrow(/EROFS.*a remount failed/);
  });

  test('mmap names what is wrong with a request', async () => {
    const { fs, file } = await withFile('safe', 'abc');
    const [reader, writer, root] = await Promise.all([
      fs.open('/f'),
      fs.open('/f', 'a'),
      fs.open('/'),
    ]);
    await expect(reader.mmap({ writable: true })).rejects.toThrow(/EACCES.*handle that writes/);
    await expect(writer.mmap()).rejects.toThrow(/EACCES.*handle that reads/);
    await expect(root.mmap()).rejects.toThrow(/ENODEV.*directory/);
    await expect(file.mmap({ length: 0 })).rejects.toThrow(/EINVAL.*length/);
    await expect(file.mmap({ private: true })).rejects.toThrow(/private/);
    const mapping = await reader.mmap();
    await expect(mapping.write(0, 'x')).rejects.toThrow(/not writable/);
    await expect(mapping.read(2, 2)).rejects.toThrow(/ends at byte 3/);
    await expect(mapping.read(-1, 1)).rejects.toThrow(/position/);
    await (await reader.mmap({ shared: false, writable: true })).write(0, 'x');
    await fs.unmount();
  });
});
