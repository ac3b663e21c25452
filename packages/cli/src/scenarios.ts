import { existsSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type RemapOptions, remap, remapOptionsOf } from '@pagersim/lab';
import { InputError, type Runtime, type Scenario, unknownName } from '@pagersim/sim';

/** The built-in scenarios. */
export const SCENARIOS = {
  remap: {
    summary: "threads share an image's metadata blocks through a window too small for them",
  },
} as const;

const FILE_ORIGIN = 'file';

async function importDefault(path: string): Promise<unknown> {
  try {
    if (!existsSync(path)) throw new Error('no such file');
    if (!statSync(path).isFile()) throw new Error('it is not a file');
    const module: { default?: unknown } = await import(pathToFileURL(resolve(path)).href);
    return await module.default;
  } catch (error) {
    throw new InputError(`cannot load ${path}: ${error instanceof Error ? error.message : error}`);
  }
}

async function scenarioOfFile(path: string): Promise<Scenario> {
  const exported = await importDefault(path);
  if (typeof exported !== 'function') {
    throw new InputError(
      `${path} must export its scenario as the default: export default async (rt) => {...}`,
    );
  }
  // Its own `patience` and `handOff` stay; its tokens lead back to the file.
  return Object.assign((rt: Runtime) => exported(rt), exported, {
    origin: [FILE_ORIGIN, resolve(path)],
  });
}

/** The scenario called `name`, or in the file of that name. */
export function scenarioNamed(name: string, options: RemapOptions): Promise<Scenario> {
  if (name === 'remap') return remap(options);
  if (!/[./\\]/.test(name)) throw unknownName('scenario', name, Object.keys(SCENARIOS));
  const given = Object.entries(options).find(([, value]) => value !== undefined)?.[0];
  if (given !== undefined) {
    const flag = given
      .replace('periodicSync', 'noPeriodicSync')
      .replace(/[A-Z]/g, (it) => `-${it.toLowerCase()}`);
    throw new InputError(`--${flag} is an option of remap; a scenario file takes none`);
  }
  return scenarioOfFile(name);
}

/** Files that have moved since a token was made. */
export interface Moved {
  readonly image?: string | undefined;
  readonly scenario?: string | undefined;
}

function requireStillThere(path: string, flag: string): void {
  if (existsSync(path)) return;
  throw new InputError(
    `the token names ${path}, but there is no such file; say where it is with ${flag}`,
  );
}

/** The scenario that a token's origin describes. */
export function scenarioOfOrigin(
  origin: readonly string[],
  { image, scenario }: Moved,
): Promise<Scenario> {
  const [kind, path] = origin;
  const file = scenario ?? (kind === FILE_ORIGIN ? path : undefined);
  if (scenario === undefined && file !== undefined) requireStillThere(file, '--scenario');
  if (file !== undefined) return scenarioNamed(resolve(file), { image });
  if (kind !== 'remap') {
    throw new InputError(
      'this token was made by a program, and names no scenario; give its file with --scenario',
    );
  }
  const options = remapOptionsOf(origin);
  if (image === undefined && typeof options.image === 'string')
    requireStillThere(options.image, '--image');
  return remap({ ...options, image: image ?? options.image });
}
