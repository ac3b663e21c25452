import type { Command } from 'commander';
import { action } from '../action.js';
import { integer } from '../flags.js';

export function addSdCommands(program: Command): void {
  const sd = program.command('sd').description('work with SD cards');
  sd.command('info')
    .description("decode a card's registers, as Linux has them in /sys/block/mmcblk0/device")
    .requiredOption('--csd <hex>', 'the card-specific data, 32 digits')
    .option('--cid <hex>', 'the identity, 32 digits')
    .option('--scr <hex>', 'the configuration, 16 digits')
    .action(action(() => import('./info.js'), 'sdInfoCommand'));

  sd.command('timing')
    .description("repeat the experiments of van Luik's thesis, beside its Tables 3 to 6")
    .option('--jobs <n>', 'worker threads (default: one a core, up to 6)', integer)
    .action(action(() => import('./timing.js'), 'sdTimingCommand'));
}
