// Installs the locked dependencies with a pinned pnpm, so that a machine needs only Node and npm.
// With --if-missing it leaves an existing installation alone, such as the one npm makes for a git URL.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';

const PNPM = 'pnpm@10.34.10';
const root = new URL('..', import.meta.url);

if (!(process.argv.includes('--if-missing') && existsSync(new URL('node_modules/esbuild', root)))) {
  // `npm pack --dry-run` hands its flag down, and npx would then fetch nothing.
  const env = { ...process.env, npm_config_dry_run: 'false' };
  const flags =
    '--frozen-lockfile --ignore-scripts --prod=false --config.confirmModulesPurge=false';
  const { status, stdout, stderr } = spawnSync(`npx --yes ${PNPM} install ${flags}`, {
    cwd: root,
    env,
    shell: true,
    encoding: 'utf8',
  });
  if (status !== 0) {
    console.error(`${stdout}${stderr}Could not install the dependencies.`);
    process.exit(1);
  }
}
