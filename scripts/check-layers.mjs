// Checks that imports point down only, reach another package only at its index, and form no circle.
// An import of a type counts like any other.
// Usage: node scripts/check-layers.mjs [PACKAGES_FOLDER]
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

const MAY_IMPORT = {
  sim: [],
  sdhw: ['sim'],
  pager: ['sim'],
  ext2: ['sim', 'sdhw', 'pager'],
  caches: ['sim', 'sdhw'],
  lab: ['sim', 'sdhw', 'pager', 'ext2', 'caches'],
  'async-mutex': ['sim'],
  'fast-check': ['sim', 'sdhw', 'pager', 'ext2', 'lab'],
  watchdog: ['sim'],
  loader: ['sim', 'watchdog'],
  cli: ['sim', 'sdhw', 'pager', 'ext2', 'caches', 'lab', 'watchdog', 'loader'],
};

/** A package's folders, lowest first. None may import a later one. */
const FOLDERS = {
  pager: ['kernel', 'libpager'],
  ext2: ['format', 'cache', 'journal', 'diskfs', 'ext2fs', 'api', 'host'],
  lab: ['rig', 'checkers', 'scenarios', 'bugs', 'findings', 'studies'],
};

const SPECIFIER = /\b(?:from|import|require)\s*\(?\s*['"`]([^'"`\s]+)['"`]/g;
const packages = resolve(process.argv[2] ?? fileURLToPath(new URL('../packages', import.meta.url)));

function faultOf(name, file, specifier) {
  if (specifier.startsWith('.')) {
    const [[from, own, ...rest], [to, other]] = [file, resolve(dirname(file), specifier)].map(
      (path) => relative(join(packages, name, 'src'), path).split(sep),
    );
    if (to === '..') return 'leaves its package by a path';
    const isInScenario = from === 'scenarios' && rest.length > 0;
    if (isInScenario && to === from && other !== own) return 'is of another scenario';
    const folders = FOLDERS[name] ?? [];
    const pointsUp = folders.includes(from) && folders.indexOf(to) > folders.indexOf(from);
    return pointsUp ? `is not below ${from}` : undefined;
  }
  const [scope, target, ...deeper] = specifier.split('/');
  if (scope === 'pagersim') return 'is the published package';
  if (scope !== '@pagersim') return undefined;
  if (deeper.length > 0) return "reaches past the package's index";
  return MAY_IMPORT[name]?.includes(target) ? undefined : `is not below ${name}`;
}

/** A circle for each import that closes one, as its files with the first again at the end. */
function circlesIn(importsOf) {
  const circles = [];
  const visited = new Set();
  function visit(file, path) {
    if (path.includes(file)) circles.push([...path.slice(path.indexOf(file)), file]);
    if (visited.has(file)) return;
    visited.add(file);
    for (const next of importsOf.get(file) ?? []) visit(next, [...path, file]);
  }
  for (const file of importsOf.keys()) visit(file, []);
  return circles;
}

function refuse(message) {
  console.error(message);
  process.exitCode = 1;
}

let checked = 0;
for (const name of readdirSync(packages)) {
  const source = join(packages, name, 'src');
  const importsOf = new Map();
  for (const entry of readdirSync(source, { recursive: true }).filter((it) => it.endsWith('.ts'))) {
    const file = join(source, entry);
    importsOf.set(file, new Set());
    for (const [, specifier] of readFileSync(file, 'utf8').matchAll(SPECIFIER)) {
      checked++;
      const fault = faultOf(name, file, specifier);
      if (fault !== undefined) refuse(`${relative(packages, file)}: ${specifier} ${fault}`);
      if (specifier.startsWith('.'))
        importsOf.get(file).add(resolve(dirname(file), specifier.replace(/\.js$/, '.ts')));
    }
  }
  for (const circle of circlesIn(importsOf))
    refuse(`${name} has an import circle: ${circle.map((it) => relative(source, it)).join(' > ')}`);
}
if (!process.exitCode) console.log(`All ${checked} imports point down.`);
