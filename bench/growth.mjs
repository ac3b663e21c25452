// Time and memory of each job at its usual size and at ten times it: node bench/growth.mjs [JOB...]
// Each size has a process of its own. Time leaves out start-up and preparation; memory is the peak of the whole process.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { setFlagsFromString } from 'node:v8';
import { FileSystem, mkfs } from '../dist/ext2.js';
import { remap } from '../dist/lab.js';
import { FileDevice } from '../dist/sdhw.js';
import { explore, liveRuntime } from '../dist/sim.js';

const MIB = 2 ** 20;
const path = (name) => fileURLToPath(new URL(name, import.meta.url));

const counters = (tasks, steps) => async (rt) => {
  const [lock, count] = [rt.mutex(), rt.cell(0)];
  for (let task = 0; task < tasks; task++) {
    rt.spawn('task', async () => {
      for (let step = 0; step < steps; step += 2) {
        await lock.runExclusive(() => rt.progress());
        await count.get();
      }
    });
  }
};

/** A third each deadlock, throw, and pass with a daemon blocked. */
async function troubled(rt) {
  const [gate, fate] = [rt.latch(), rt.choose(3)];
  rt.daemon('blocked', () => gate.wait());
  await rt.spawn('other', () => (fate === 0 ? gate.wait() : rt.yield())).join();
  rt.assert(fate !== 1);
}

async function withImage(folder, bytes, work, options) {
  const image = join(folder, 'disk.img');
  writeFileSync(image, '');
  truncateSync(image, bytes);
  const device = await FileDevice.open(image, { writable: true });
  await mkfs(device, options);
  return async () => {
    const fs = await FileSystem.mount(liveRuntime(), device);
    await work(fs);
    await fs.unmount();
  };
}

const search = (scenario, options) => () =>
  explore(scenario, { keepGoing: true, shrink: false, ...options });

/** Each has its usual size, and makes the work to be timed. */
const JOBS = {
  'tasks, of 50 steps each': [10, (size) => search(counters(size, 50), { runs: 1000 })],
  'many tasks, of 50 steps each': [100, (size) => search(counters(size, 50), { runs: 48 })],
  'steps of each of 4 tasks': [10_000, (size) => search(counters(4, size), { runs: 24 })],
  'slots of `remap`': [
    6554,
    async (slots) => search(await remap({ slots, blocks: 8, ops: 16 }), { runs: 300 }),
  ],
  'runs of `remap`': [4000, async (runs) => search(await remap(), { runs })],
  'runs that fail or leave tasks blocked': [100_000, (runs) => search(troubled, { runs })],
  'MiB of an image, 80% filled by one file': [
    200,
    (size, folder) =>
      withImage(folder, size * MIB, (fs) =>
        fs.writeFile('/file', Array(0.8 * size).fill(Buffer.alloc(MIB, 1))),
      ),
  ],
  'entries of a directory': [
    5000,
    (size, folder) =>
      withImage(
        folder,
        64 * MIB,
        async (fs) => {
          for (let at = 0; at < size; at++) await fs.writeFile(`/file-${at}`, '');
        },
        { inodes: 60_000 },
      ),
  ],
  'requests of a trace, by LRU': [
    500_000,
    (size, folder) => {
      const trace = join(folder, 'trace');
      execFileSync('sh', ['-c', 'seq "$0" > "$1"', String(size), trace]);
      return () => {
        const report = `--import=data:text/javascript,process.on('exit',()=>console.log(process.resourceUsage().maxRSS))`;
        const output = execFileSync(process.execPath, [
          report,
          path('../dist/bin.js'),
          'cache',
          trace,
          '--policy',
          'lru',
          '--blocks',
          '4096',
        ]);
        return { maxRSS: Number(String(output).trim().split('\n').at(-1)) };
      };
    },
  ],
};

async function measure(name, size) {
  // As the command does.
  setFlagsFromString('--no-allocation-site-pretenuring');
  const folder = mkdtempSync(join(tmpdir(), 'pagersim-growth-'));
  const work = await JOBS[name][1](size, folder);
  const began = performance.now();
  const { maxRSS = process.resourceUsage().maxRSS } = (await work()) ?? {};
  console.log(JSON.stringify([(performance.now() - began) / 1000, Math.round(maxRSS / 1024)]));
  rmSync(folder, { recursive: true });
}

const wanted = process.argv.slice(2);
if (wanted[0] === '--measure') {
  await measure(wanted[1], Number(wanted[2]));
} else {
  console.log('| What grows | From | Seconds | Times | Peak MiB |\n|---|--:|--:|--:|--:|');
  for (const [name, [usual]] of Object.entries(JOBS)) {
    if (wanted.length > 0 && !wanted.some((word) => name.includes(word))) continue;
    const [[small, least], [large, most]] = [usual, 10 * usual].map((size) =>
      JSON.parse(
        execFileSync(process.execPath, [path('growth.mjs'), '--measure', name, String(size)]),
      ),
    );
    console.log(
      `| ${name} | ${usual.toLocaleString('en')} | ${small.toFixed(2)} → ${large.toFixed(2)} | ${(large / small).toFixed(1)} | ${least} → ${most} |`,
    );
  }
}
