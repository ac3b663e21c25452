#!/usr/bin/env node
import { setFlagsFromString } from 'node:v8';
import { main } from './main.js';

// V8 can take the short-lived objects of a run for long-lived ones, which has cost up to two thirds of the speed.
setFlagsFromString('--no-allocation-site-pretenuring');

// `pagersim ... | head` closes the pipe early, which is no fault.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code === 'EPIPE') return;
  process.stderr.write(`pagersim: cannot write the output: ${error.message}\n`);
  process.exit(2);
});

const exitCode = await main(process.argv.slice(2));
// A scenario may have left a real timer open, so end once the output has gone.
process.stdout.write('', () => process.stderr.write('', () => process.exit(exitCode)));
