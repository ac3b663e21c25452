// Copies a real tree out of an image and into one, by each tool in turn: node bench/fs.mjs [TREE] [ROUNDS]
// It then times `put` with a journal beside `put` without.
// Each copy is a whole process, with its start-up. It needs e2fsprogs.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { copyFileSync, mkdirSync, mkdtempSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const [tree = '/usr/include', rounds = 3] = process.argv.slice(2);

const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
const run = (command, ...args) =>
  execFileSync(command, args, { env, stdio: 'pipe', encoding: 'utf8' });
const script =
  (path) =>
  (...args) =>
    run(process.execPath, fileURLToPath(new URL(path, import.meta.url)), ...args);
const [pagersim, ext2fs] = [script('../dist/bin.js'), script('ext2fs-copy.mjs')];
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

const folder = mkdtempSync(join(tmpdir(), 'pagersim-bench-'));
process.on('exit', () => rmSync(folder, { recursive: true }));
const [staged, full, image, out] = ['staged', 'full.img', 'work.img', 'tree'].map((name) =>
  join(folder, name),
);
const source = join(staged, 'tree');
mkdirSync(staged);
run('cp', '-a', `${tree}/.`, source);
const mebibytes = Number.parseInt(run('du', '-sm', source), 10);

function mke2fs(path, ...flags) {
  writeFileSync(path, '');
  truncateSync(path, (2 * mebibytes + 40) * 2 ** 20);
  run('mke2fs', '-qF', '-t', 'ext2', '-b', '4096', ...flags, path);
}

/** Seconds. What came before is on the disk by then, so that it does not count. */
function timed(copy) {
  run('sync', '-f', folder);
  const began = performance.now();
  copy();
  return (performance.now() - began) / 1000;
}

const DIRECTIONS = {
  out: {
    prepare() {
      rmSync(out, { recursive: true, force: true });
      copyFileSync(full, image);
    },
    check: () => run('diff', '-r', '--no-dereference', source, out),
    tools: {
      'ext2fs on file-disk': () => ext2fs('extract', image, out),
      'ext2fs on a blocking disk': () => ext2fs('extract', image, out, 'sync'),
      'pagersim fs extract': () => pagersim('fs', 'extract', image, '/tree', out),
      'debugfs rdump': () => run('debugfs', '-R', `rdump /tree ${folder}`, image),
    },
  },
  in: {
    prepare: () => mke2fs(image),
    check: () => run('e2fsck', '-fn', image),
    tools: {
      'ext2fs on file-disk': () => ext2fs('put', image, source),
      'ext2fs on a blocking disk': () => ext2fs('put', image, source, 'sync'),
      'pagersim fs put': () => pagersim('fs', 'put', image, source, '/tree'),
      'mke2fs -d': () => mke2fs(image, '-d', staged),
    },
  },
};

mke2fs(full, '-d', staged);
const names = run('find', source).split('\n').length - 1;
console.log(`${names.toLocaleString('en')} names, ${mebibytes} MiB; medians of ${rounds} rounds`);
for (const [direction, { prepare, check, tools }] of Object.entries(DIRECTIONS)) {
  const times = Array.from({ length: rounds }, () =>
    Object.values(tools).map((copy) => {
      prepare();
      const seconds = timed(copy);
      check();
      return seconds;
    }),
  );
  console.log();
  for (const [index, name] of Object.keys(tools).entries()) {
    const seconds = median(times.map((round) => round[index]));
    const ratio = median(times.map((round) => round[0] / round[index]));
    console.log(
      `${`${direction}: ${name}`.padEnd(32)}${`${seconds.toFixed(2)} s`.padStart(10)}${ratio.toFixed(1).padStart(7)}x`,
    );
  }
}

const WORKLOADS = { '4 files of 32 MiB': [4, 2 ** 25], '3,000 files of 2 KiB': [3000, 2048] };
console.log(
  `\n${'put'.padEnd(24)}${['ext2', 'ext3', 'ext3/ext2'].map((it) => it.padStart(10)).join('')}`,
);
for (const [name, [files, size]] of Object.entries(WORKLOADS)) {
  rmSync(out, { recursive: true, force: true });
  for (let index = 0; index < files; index++) {
    const directory = join(out, String(index % 30));
    mkdirSync(directory, { recursive: true });
    writeFileSync(join(directory, String(index)), randomBytes(size));
  }
  const times = Array.from({ length: rounds }, () =>
    ['ext2', 'ext3'].map((type) => {
      rmSync(image, { force: true });
      run('mke2fs', '-qF', '-t', type, '-b', '4096', image, '256M');
      const seconds = timed(() => pagersim('fs', 'put', image, out, '/tree'));
      run('e2fsck', '-fn', image);
      return seconds;
    }),
  );
  const columns = [
    ...[0, 1].map((index) => `${median(times.map((round) => round[index])).toFixed(2)} s`),
    `${median(times.map(([without, withJournal]) => withJournal / without)).toFixed(2)}x`,
  ];
  console.log(name.padEnd(24) + columns.map((it) => it.padStart(10)).join(''));
}
