import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { compiledSource } from './test/compiled.js';

export default defineConfig({
  plugins: [compiledSource],
  test: {
    include: ['packages/*/test/**/*.test.ts', 'test/**/*.test.ts'],
    tags: [{ name: 'long', timeout: 900_000 }],
    globalSetup: 'test/compiled.ts',
    // By default one core is left idle.
    maxWorkers: availableParallelism(),
    // A worker keeps its warm code from file to file.
    isolate: false,
    // As the command does.
    execArgv: ['--no-allocation-site-pretenuring'],
    testTimeout: 120_000,
    hookTimeout: 900_000,
  },
});
