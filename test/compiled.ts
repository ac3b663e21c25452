// The tests run the source as esbuild compiles it. Through vitest's own loader every use of an import
// is a getter call, which makes a search about twice as slow.
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const [PACKAGES, COMPILED] = [join(ROOT, 'packages'), join(ROOT, 'node_modules/.cache/pagersim')];

/** The source file that an import in a test names, if it names one. */
function sourceOf(specifier, importer) {
  const path = specifier.startsWith('@pagersim/')
    ? join(PACKAGES, specifier.slice('@pagersim/'.length), 'src/index.ts')
    : specifier.startsWith('.') && resolve(dirname(importer), specifier).replace(/\.js$/, '.ts');
  return path && /^[\w-]+[\\/]src[\\/]/.test(relative(PACKAGES, path)) ? path : undefined;
}

export const compiledSource = {
  name: 'compiled-source',
  enforce: 'pre',
  resolveId(specifier, importer) {
    const source = importer && sourceOf(specifier, importer);
    return source && join(COMPILED, relative(PACKAGES, source)).replace(/\.ts$/, '.mjs');
  },
};

export async function setup() {
  const folders = ['test', ...readdirSync(PACKAGES).map((name) => `packages/${name}/test`)]
    .map((it) => join(ROOT, it))
    .filter(existsSync);
  const tests = folders.flatMap((folder) =>
    readdirSync(folder)
      .filter((name) => name.endsWith('.ts'))
      .map((name) => join(folder, name)),
  );
  const { dependencies, peerDependencies } = JSON.parse(
    readFileSync(join(ROOT, 'package.json'), 'utf8'),
  );
  const imported = tests.flatMap((test) =>
    [...readFileSync(test, 'utf8').matchAll(/^(?:import|\}).* from '(.*)';$/gm)].flatMap(
      ([, specifier]) => sourceOf(specifier, test) ?? [],
    ),
  );
  rmSync(COMPILED, { recursive: true, force: true });
  await build({
    entryPoints: [...new Set(imported)],
    outbase: PACKAGES,
    outdir: COMPILED,
    outExtension: { '.js': '.mjs' },
    bundle: true,
    splitting: true,
    sourcemap: true,
    format: 'esm',
    platform: 'node',
    external: Object.keys({ ...dependencies, ...peerDependencies }),
    logLevel: 'warning',
  });
}
