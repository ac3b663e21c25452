// Where the time of each job goes: node bench/profile.mjs [IMAGE]
// It prints the largest shares of V8's samples. With an image, it also profiles extracting that.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const [image] = process.argv.slice(2);
const folder = mkdtempSync(join(tmpdir(), 'pagersim-profile-'));
const bin = fileURLToPath(new URL('../dist/bin.js', import.meta.url));
const command = (line) => [bin, ...line.split(' ')];
const bare = `(await import('${new URL('programs.mjs', import.meta.url)}')).bareOnPagersim(60_000, 3, { handOff: true })`;

const JOBS = {
  'the bare program': ['--no-allocation-site-pretenuring', '--input-type=module', '-e', bare],
  '`remap`': command('explore remap --runs 15000'),
  '`fs-ops`': command('explore fs-ops --runs 3000'),
  '`dpor` on `remap`': command(
    'explore remap --strategy dpor --threads 1 --slots 1 --ops 2 --runs 40000',
  ),
  '`sd-driver`': command('explore sd-driver --runs 4000'),
  ...(image && { '`fs extract`': [bin, 'fs', 'extract', image, '/', join(folder, 'tree')] }),
};

function groupOf({ functionName, url }) {
  if (functionName === '(garbage collector)') return 'collector';
  if (functionName === 'runMicrotasks' || url.includes('task_queues')) return 'microtasks';
  if (url.includes('/bench/')) return 'program';
  return url.includes('/dist/') ? 'ours' : 'node';
}

console.log(
  '| Job | Collector | Microtask queue | Node and system calls | The program | pagersim | Its largest function |\n|---|--:|--:|--:|--:|--:|---|',
);
for (const [name, args] of Object.entries(JOBS)) {
  execFileSync(process.execPath, [
    '--cpu-prof',
    `--cpu-prof-dir=${folder}`,
    '--cpu-prof-name=profile',
    ...args,
  ]);
  const { nodes, samples } = JSON.parse(readFileSync(join(folder, 'profile'), 'utf8'));
  const frames = new Map(nodes.map(({ id, callFrame }) => [id, callFrame]));
  const [groups, ours] = [{ collector: 0, microtasks: 0, node: 0, program: 0, ours: 0 }, new Map()];
  for (const frame of samples.map((id) => frames.get(id))) {
    const key = `${frame.functionName} ${frame.url}:${frame.lineNumber}`;
    groups[groupOf(frame)]++;
    if (groupOf(frame) === 'ours') ours.set(key, (ours.get(key) ?? 0) + 1);
  }
  const share = (count) => (count === 0 ? '' : `${Math.round((100 * count) / samples.length)}%`);
  const [largest, count] = [...ours].sort((a, b) => b[1] - a[1])[0];
  console.log(
    `| ${name} | ${Object.values(groups).map(share).join(' | ')} | \`${largest.split(' ')[0] || 'an unnamed one'}\`, ${share(count)} |`,
  );
}
rmSync(folder, { recursive: true });
