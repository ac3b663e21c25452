import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { toolEnv } from './support.js';

/** Undefined if no browser is on the PATH, and `PAGERSIM_CHROMIUM` names none. */
export const CHROMIUM =
  process.env.PAGERSIM_CHROMIUM ??
  ['chromium', 'chromium-browser', 'google-chrome']
    .flatMap((name) => toolEnv.PATH.split(delimiter).map((folder) => join(folder, name)))
    .find(existsSync);

if (CHROMIUM === undefined) {
  if (process.env.PAGERSIM_SKIP_NOTHING) throw new Error('chromium is missing');
  console.warn('No chromium is on the PATH, so the tests of the trace page are skipped.');
}

export const launch = () =>
  chromium.launch({
    executablePath: CHROMIUM,
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--no-first-run',
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
    ],
  });
