import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as host from 'node:fs';
import { join } from 'node:path';
import { FileSystem, type MountOptions, mkfs } from '@pagersim/ext2';
import { type BlockDevice, FileDevice, MemoryDevice, readBytes } from '@pagersim/sdhw';
import { explore, liveRuntime, Random } from '@pagersim/sim';
import { expect } from 'vitest';
import { lacks, tool, toolEnv } from './support.js';

export const LACKS_E2FSPROGS = lacks('e2fsck');
if (LACKS_E2FSPROGS) console.warn('e2fsprogs is missing: the tests that it judges are skipped');

/** Runs `use` on the mounted image, and unmounts it. */
export async function mounted<T>(
  path: string,
  use: (fs: FileSystem) => Promise<T>,
  options: MountOptions = {},
) {
  const device = FileDevice.open(path, { writable: !options.readOnly });
  try {
    const fs = await FileSystem.mount(liveRuntime(), device, options);
    try {
      return await use(fs);
    } finally {
      await fs.unmount();
    }
  } finally {
    device.close();
  }
}

export async function blankImage(kibibytes: number, options = {}) {
  const device = new MemoryDevice(kibibytes * 2);
  await mkfs(device, options);
  return device;
}

export async function bytesOn(device: BlockDevice) {
  return Buffer.from(await readBytes(device, 0, device.sectorCount * device.sectorSize));
}

/** What `e2fsck -fn` says beyond its passes and its summary. It can complain, and still exit with 0. */
export function complaints(image: string) {
  const { status, stdout, stderr } = tool('e2fsck', '-fn', image);
  const routine = /^(e2fsck \d|Pass \d|.*: \d+\/\d+ files .* blocks$|$)/;
  const lines = `${stdout}\n${stderr}`.split('\n').filter((line) => !routine.test(line));
  return status === 0 ? lines : [...lines, `exit status ${status}`];
}

export function expectClean(image: string) {
  expect(complaints(image)).toEqual([]);
}

/** Searches until a run fails with `kind` and a message like `pattern`. */
export async function expectFound(scenario, kind: string, pattern = /./) {
  const [stop, others] = [new AbortController(), new Set()];
  const onRun = ({ failure }) => {
    if (failure?.kind === kind && pattern.test(failure.message)) stop.abort();
    else if (failure !== undefined) others.add(`${failure.kind}: ${failure.message}`);
  };
  await explore(scenario, {
    runs: 5000,
    shrink: false,
    keepGoing: true,
    signal: stop.signal,
    onRun,
  });
  expect(stop.signal.aborted, [...others].slice(0, 3).join('\n')).toBe(true);
}

export function debugfs(image: string, commands: string[], flags: string[] = []) {
  const options = {
    env: toolEnv,
    input: commands.join('\n'),
    encoding: 'utf8',
    maxBuffer: 1 << 28,
  } as const;
  const { status, stdout } = spawnSync('debugfs', [...flags, '-f', '-', image], options);
  expect(status).toBe(0);
  return stdout;
}

/** The image's tree as debugfs reads it. It makes each hard link a file of its own, and fills holes. */
export function rdump(image: string, folder: string) {
  host.mkdirSync(folder);
  debugfs(image, [`rdump / ${folder}`]);
  return folder;
}

export function noise(length: number, seed: number) {
  const [random, bytes] = [new Random(seed), Buffer.alloc(length)];
  const block = Buffer.from(Array.from({ length: 4099 }, () => 1 + random.below(255)));
  return bytes.fill(block);
}

export const digest = (bytes: Uint8Array) => createHash('sha1').update(bytes).digest('hex');

export const NOT_UTF8 = Buffer.from('caf\xe9 \xff', 'latin1');

/** A tree with one of everything that ext2 and the host both have. */
export function sampleTree(root: string) {
  const at = (name: string) => join(root, name);
  host.mkdirSync(at('deep/er/est'), { recursive: true });
  host.mkdirSync(at('many'));
  host.mkdirSync(at('empty folder'));
  for (const size of [0, 1, 1023, 1024, 4097, 12 * 1024, 12 * 1024 + 1, 49_153, 300_000])
    host.writeFileSync(at(`deep/${size} bytes`), noise(size, size));
  for (let index = 0; index < 120; index++)
    host.writeFileSync(at(`many/${'n'.repeat(index)}${index}`), String(index));
  host.writeFileSync(at('x'.repeat(255)), 'the longest name');
  host.writeFileSync(at('日本語 \u{1f600}'), 'UTF-8');
  host.writeFileSync(Buffer.concat([Buffer.from(at('deep/')), NOT_UTF8]), 'not UTF-8');
  const sparse = host.openSync(at('sparse'), 'w');
  for (const position of [70_000, 2 ** 20, 5 * 2 ** 20])
    host.writeSync(sparse, noise(5000, position), 0, 5000, position);
  host.ftruncateSync(sparse, 6 * 2 ** 20);
  host.closeSync(sparse);
  host.linkSync(at('deep/4097 bytes'), at('deep/er/hard'));
  for (const length of [1, 59, 60, 61, 1000])
    host.symlinkSync('t'.repeat(length), at(`link of ${length}`));
  host.symlinkSync('/etc/passwd', at('absolute'));
  host.chmodSync(at('deep/1 bytes'), 0o4751);
  host.chmodSync(at('deep/er'), 0o1777);
  host.chmodSync(at('empty folder'), 0o555);
  for (const [index, name] of ['deep/1023 bytes', 'deep/er', 'link of 60'].entries())
    host.lutimesSync(at(name), 1e9, 1e9 + 1000 * index);
  return root;
}

/** A line for each name under `root`. With `exact`: also its mode, its time to the second, and its links. */
export function describeTree(root: string, exact = true) {
  const lines: string[] = [];
  const visit = (relative: string) => {
    const path = Buffer.concat([Buffer.from(root), Buffer.from(relative, 'latin1')]);
    const stats = host.lstatSync(path, { bigint: true });
    let content = stats.isDirectory() ? 'directory' : 'special';
    if (stats.isFile()) content = `${stats.size} ${digest(host.readFileSync(path))}`;
    if (stats.isSymbolicLink()) content = `-> ${host.readlinkSync(path, 'latin1')}`;
    const links = stats.isDirectory() ? '' : stats.nlink;
    const details = exact ? ` ${stats.mode.toString(8)} ${stats.mtimeNs / 10n ** 9n} ${links}` : '';
    if (relative !== '') lines.push(`${relative}: ${content}${details}`);
    if (!stats.isDirectory()) return;
    for (const name of host.readdirSync(path, 'latin1'))
      if (name !== 'lost+found') visit(`${relative}/${name}`);
  };
  visit('');
  return lines.sort();
}

const NAMES = ['a', 'b', 'c', 'd', 'l'.repeat(200)];
const SIZES = [0, 1, 700, 1024, 4096, 5000, 12_288, 13_000, 50_000, 280_000];

/** A random call that both node:fs/promises and our file system take, on paths under a root. */
export function randomCall(random: Random) {
  const pick = <T>(values: T[]) => values[random.below(values.length)];
  const path = () => {
    const names = Array.from({ length: pick([1, 1, 1, 2, 2, 3]) }, () => pick(NAMES));
    return (
      names.join(pick(['/', '/', '/', '//', '/./'])) +
      pick(['', '', '', '', '', '', '', '', '', '/'])
    );
  };
  const [one, other, size, position, seed] = [
    path(),
    path(),
    pick(SIZES),
    pick(SIZES),
    random.below(1000),
  ];
  const flags = pick(['r', 'r+', 'w', 'w+', 'wx', 'a', 'a+']);
  const target = pick(['', './'.repeat(40)]) + pick(NAMES);
  const calls = {
    writeFile: (fs, at) => fs.writeFile(at(one), noise(size, seed)),
    appendFile: (fs, at) => fs.appendFile(at(one), noise(size, seed)),
    readFile: async (fs, at) => digest(await fs.readFile(at(one))),
    truncate: (fs, at) => fs.truncate(at(one), size),
    mkdir: (fs, at) => fs.mkdir(at(one)),
    rmdir: (fs, at) => fs.rmdir(at(one)),
    unlink: (fs, at) => fs.unlink(at(one)),
    rename: (fs, at) =>
      fs.rename(at(one), at(other)).catch((error) => {
        // Where a slash follows a file and one path is within the other, kernels differ on which they report.
        const isSlashed = one.endsWith('/') || other.endsWith('/');
        if (isSlashed && ['ENOTEMPTY', 'EINVAL'].includes(error.code)) return 'ENOTDIR';
        throw error;
      }),
    link: (fs, at) => fs.link(at(one), at(other)),
    symlink: (fs, at) => fs.symlink(target, at(one)),
    readlink: (fs, at) => fs.readlink(at(one)),
    readdir: (fs, at) => fs.readdir(at(one)),
    async lstat(fs, at) {
      const stats = await fs.lstat(at(one));
      return stats.isDirectory() || [stats.size, stats.nlink, stats.isFile()];
    },
    async handle(fs, at) {
      const handle = await fs.open(at(one), flags);
      try {
        if (flags !== 'r') await handle.write(noise(size, seed), 0, size, position);
        const { buffer, bytesRead } = await handle.read(Buffer.alloc(9000), 0, 9000, size);
        return digest(buffer.subarray(0, bytesRead));
      } finally {
        await handle.close();
      }
    },
  };
  const name = pick([...Object.keys(calls), 'mkdir', 'handle', 'rename']);
  return {
    text: `${name} ${one} ${other} ${flags} ${size} ${position}`,
    run: (fs, root: string) =>
      calls[name](fs, (it) => `${root}/${it}`).catch(
        (error) => error.code ?? Promise.reject(error),
      ),
  };
}

/** Makes the same random calls on `fs` under `root` and on the host's `mirror`, which must agree on each. */
export async function mirrorCalls(
  fs: FileSystem,
  root: string,
  mirror: string,
  count: number,
  seed: number,
) {
  const random = new Random(seed);
  for (let done = 0; done < count; done++) {
    const { text, run } = randomCall(random);
    expect(await run(fs, root), text).toEqual(await run(host.promises, mirror));
  }
}
