// Tries the checkers on mistakes that they were not written for: node bench/mutants.mjs [RUNS] [TEXT]
// Each mutant is built apart, and goes through the stock scenarios until a rule breaks. TEXT picks some by name.
import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { MUTATIONS } from './mutations.mjs';

const [runs = 5000, wanted = ''] = process.argv.slice(2);
const inRoot = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));
const folder = inRoot('node_modules/.cache/mutants');

const TRIAL = `
import { hunt, STOCK_SETTINGS, scenarioOf } from '@pagersim/lab';
import { argumentsOf } from './packages/lab/src/studies/setting.ts';
const HURD = { profile: 'hurd', with: ['sync-awaits-detached', 'keep-failed-writes', 'free-failed-reads'] };
// Beside safe, the code that only other designs run: the shortcut, serial dispatch, DC_UNTOUCHED, the free list.
const settings = [
  ...STOCK_SETTINGS,
  { scenario: 'libpager', without: ['force-read'], with: ['precious-shortcut'] },
  { ...HURD, ioErrors: true },
  { ...HURD, without: ['touch-all'], slots: 1 },
];
const isOfFiles = ({ scenario = '' }) => scenario.startsWith('fs-');
if (process.argv[2] === 'truncate') settings.sort((a, b) => isOfFiles(b) - isOfFiles(a));
for (const runs of [200, ${Number(runs)}]) {
  for (const setting of settings) {
    const { failure } = await hunt(await scenarioOf(setting), { runs, shrink: false });
    if (failure === undefined) continue;
    console.log(failure.kind + ', run ' + failure.run + ' of ' + argumentsOf(setting));
    process.exit();
  }
}`;

/** What caught it, or nothing. */
async function tryMutant(part, index, [name, file, before, after]) {
  const path = inRoot(`packages/${file}`);
  const pieces = readFileSync(path, 'utf8').split(before);
  if (pieces.length !== 2) throw new Error(`"${name}" fits ${pieces.length - 1} places of ${file}`);
  const outfile = `${folder}/${index}.mjs`;
  const mutate = (bundler) =>
    bundler.onLoad({ filter: /\.ts$/ }, (it) =>
      it.path === path ? { contents: pieces.join(after), loader: 'ts' } : undefined,
    );
  await build({
    stdin: { contents: TRIAL, resolveDir: inRoot('') },
    outfile,
    bundle: true,
    format: 'esm',
    platform: 'node',
    external: ['async-mutex', 'fastest-levenshtein'],
    plugins: [{ name: 'mutate', setup: mutate }],
    logLevel: 'error',
  });
  // A mutant that crashes or hangs the trial is no catch of a checker's, and ends this script.
  return (
    await promisify(execFile)(process.execPath, [outfile, part], { timeout: 1_800_000 })
  ).stdout.trim();
}

mkdirSync(folder, { recursive: true });
const [, anyFile, anyLine] = MUTATIONS.libpager[0];
const control = await tryMutant('', 'control', ['no change', anyFile, anyLine, anyLine]);
if (control) throw new Error(`with no mutation: ${control}`);
const all = Object.entries(MUTATIONS).flatMap(([part, list]) =>
  list.map((mutation) => ({ part, mutation })),
);
const queue = all.filter(({ mutation: [name] }) => new RegExp(wanted).test(name)).entries();
const counts = { caught: 0, harmless: 0, MISSED: 0 };
async function work() {
  for (const [index, { part, mutation }] of queue) {
    const catcher = await tryMutant(part, index, mutation);
    const outcome = catcher ? 'caught' : mutation[4] ? 'harmless' : 'MISSED';
    counts[outcome]++;
    console.log(
      `${outcome.padEnd(9)}${part}: ${mutation[0]}  (${catcher || mutation[4] || 'every rule held'})`,
    );
  }
}
await Promise.all(Array.from({ length: availableParallelism() }, work));
rmSync(folder, { recursive: true });
console.log(counts);
process.exitCode = counts.MISSED > 0 ? 1 : 0;
