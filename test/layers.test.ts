import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { scratchFolder, tool } from './support.js';

const folder = scratchFolder();
mkdirSync(join(folder, 'pager/src'), { recursive: true });

it.each([
  ["import { a } from '@pagersim/sim';", ''],
  ["import type { A } from '@pagersim/ext2';", 'is not below pager'],
  ["export * from '@pagersim/sdhw';", 'is not below pager'],
  ["await import('@pagersim/sim/src/token.js');", 'reaches past'],
  ["import '../../sim/src/index.js';", 'leaves its package'],
])('the layer check judges %s', (line, fault) => {
  writeFileSync(join(folder, 'pager/src/index.ts'), line);
  const { status, stderr } = tool(process.execPath, 'scripts/check-layers.mjs', folder);
  expect([status, stderr]).toEqual([fault ? 1 : 0, expect.stringContaining(fault)]);
});

it('the API listing and reference are up to date, and every export has TSDoc', () => {
  expect(tool(process.execPath, 'scripts/api.mjs', '--check')).toMatchObject({
    status: 0,
    stderr: '',
  });
});
