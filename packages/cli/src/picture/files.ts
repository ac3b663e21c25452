import { resolve } from 'node:path';
import { InputError } from '@pagersim/sim';
import { requireOutput, writeOutput } from '../output-file.js';
import { color, plain, print } from '../terminal.js';
import { tracePage } from './html.js';
import { perfettoTrace } from './perfetto.js';
import { type Subject, sceneOf } from './record.js';
import type { Scene } from './scene.js';

export interface PictureFlags {
  readonly html?: string | undefined;
  readonly perfetto?: string | undefined;
  readonly json?: boolean | undefined;
}

export const wantsPictures = ({ html, perfetto }: PictureFlags): boolean =>
  (html ?? perfetto) !== undefined;

export function requirePictureFiles(
  { html, perfetto }: PictureFlags,
  inputs: readonly (string | undefined)[],
): void {
  if (html !== undefined) requireOutput('--html', html, inputs);
  if (perfetto !== undefined) requireOutput('--perfetto', perfetto, inputs);
  if (html && perfetto && resolve(html) === resolve(perfetto))
    throw new InputError('--html and --perfetto need a file each');
}

export async function writePictures(
  flags: PictureFlags,
  subjects: readonly Subject[],
): Promise<void> {
  if (!wantsPictures(flags)) return;
  const scenes: Scene[] = [];
  for (const subject of subjects) scenes.push(await sceneOf(subject));
  for (const [path, render] of [
    [flags.html, tracePage],
    [flags.perfetto, perfettoTrace],
  ] as const) {
    if (path === undefined) continue;
    writeOutput(path, render(scenes));
    if (!flags.json) print([color.dim(`Wrote ${plain(path)}`)]);
  }
}
