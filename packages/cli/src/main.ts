// The command line. Each command's code is loaded when it runs, so that a short one starts quickly.

import { InputError, type IoError, isIoError, unknownName } from '@pagersim/sim';
import { Command, CommanderError } from 'commander';
import type { ExploreFlags } from './commands/explore.js';
import type { ReplayFlags } from './commands/replay.js';
import type { SdInfoFlags } from './commands/sd-info.js';
import { integer, names, seconds, shard, sizes } from './flags.js';
import { addFsCommands } from './fs/commands.js';
import { addStudyCommands } from './studies/commands.js';
import { BAD_INPUT, HELD, INTERRUPTED, reserveStdout, VIOLATED, warn } from './terminal.js';
import { endGuard, guardCommand } from './watchdog/watchdog.js';

/** Set by the build. */
declare const PAGERSIM_VERSION: string;

const EXIT_CODES =
  '\nExit status: 0 done, and every rule held; 1 a violation was found, or a file operation failed; 2 bad usage or input.';

function createProgram(done: (exitCode: number) => void): Command {
  const program = new Command('pagersim')
    .description(
      "Explores the schedules of Mach's pager, Hurd's disk cache, and your own async code.",
    )
    .version(PAGERSIM_VERSION)
    .addHelpText('afterAll', EXIT_CODES)
    .configureOutput({ outputError: () => undefined })
    .exitOverride()
    .hook('preAction', (_program, command) => {
      if (command.opts().json) reserveStdout();
      guardCommand(command.opts());
    });

  program
    .command('demo')
    .description("find two races of Hurd's disk cache, and check the repaired design (the default)")
    .option('--seed <n>', 'the seed of the search (default: 1)', integer)
    .action(async (flags) => done(await (await import('./commands/demo.js')).demoCommand(flags)));

  program
    .command('list')
    .description('name the scenarios, profiles, safeguards and strategies')
    .action(async (flags) => done((await import('./commands/list.js')).listCommand(flags)));

  program
    .command('explore')
    .description('run a scenario under many schedules')
    .argument(
      '<scenario>',
      'a scenario or a bug from list, or a FILE.mjs whose default export is a scenario',
    )
    .option(
      '--strategy <name>',
      'portfolio, random, pct, pos, urw, surw, dfs or dpor (default: portfolio)',
    )
    .option('--preemptions <n>', 'a bound for dfs', integer)
    .option('--delays <n>', 'another bound for dfs', integer)
    .option(
      '--runs <n>',
      'how many schedules to try (default: 1000; all for dfs and dpor)',
      integer,
    )
    .option('--time <seconds>', 'end the search after this long', seconds)
    .option('--seed <n>', 'the seed of the search (default: 1)', integer)
    .option('--keep-going', 'go on after a failure, and count each kind')
    .option('--no-shrink', 'report each failure as it was found')
    .option('--twice', 'run every schedule again, and compare the traces')
    .option('--lock-order', 'fail where mutexes are taken in orders that could deadlock')
    .option('--jobs <n>', 'worker threads (default: 1)', integer)
    .option('--shard <i/n>', 'do part i of n, from 1; see merge', shard)
    .option('--report <file>', 'also save the JSON report, whole or not at all')
    .option('--patience <steps>', 'fair steps without progress that make a livelock', integer)
    .optionsGroup('Options of the built-in scenarios:')
    .option('--threads <n>', 'client threads (default: 2; in the four caches 3)', integer)
    .option('--ops <n>', 'operations a thread (default: 4; in remap 2 * slots + 2)', integer)
    .optionsGroup('Options of remap, fs-ops, fs-crash and, in part, libpager:')
    .option('--profile <name>', 'safe, rc1, hurd-2013 or hurd (default: safe)')
    .option('--with <name>', 'add a safeguard or design choice; see list', names)
    .option('--without <name>', 'remove one', names)
    .option('--image <file>', 'an ext2 image, which is only read (default: a built-in one)')
    .option(
      '--slots <n>',
      'reusable slots, beside the fixed ones (default: 3; in remap 2)',
      integer,
    )
    .option('--device <name>', 'memory, or sd for a card under its driver (default: memory)')
    .option(
      '--evictions <n>',
      'pages that the kernel may evict (default: 2 * ops; in remap ops)',
      integer,
    )
    .option('--forgetful', 'let the kernel lose track of clean pages')
    .optionsGroup('Options of remap:')
    .option('--blocks <n>', 'blocks to work on (default: slots + 1)', integer)
    .option('--io-errors', 'let reads and writes fail')
    .option('--no-periodic-sync', 'never sync pokes in the background')
    .option('--flushes', 'each thread first modifies a block of its own, and discards the change')
    .option('--final-sync', 'each thread ends by syncing its node, dropping it, and syncing all')
    .option('--check <name>', 'add a checker; see list', names)
    .optionsGroup('Options of the others:')
    .option('--fixed', "a bug's fixed twin")
    .option('--bug <name>', 'give sd-driver or one of the four caches a mistake; see list')
    .optionsGroup('Options of sd-driver:')
    .option('--card <kind>', 'v1, sdsc or sdhc (default: each run chooses)')
    .option('--mode <name>', 'dma or polled (default: each run chooses)')
    .option('--no-faults', 'inject no fault')
    .optionsGroup('Options:')
    .action(async (name: string, flags: ExploreFlags) =>
      done(await (await import('./commands/explore.js')).exploreCommand(name, flags)),
    );

  program
    .command('replay')
    .description('run one schedule again, and tell what happened')
    .argument('<token>', 'a token, or a REPORT.json from explore --json')
    .option('--kind <kind>', "which of a report's failures (default: the first)")
    .option('--trace', 'show every step and event')
    .option('--image <file>', 'where the image is now, if it has moved')
    .option('--scenario <file>', "where the scenario's file is now")
    .action(async (source: string, flags: ReplayFlags) =>
      done(await (await import('./commands/replay.js')).replayCommand(source, flags)),
    );

  program
    .command('merge')
    .description('put the reports of all shards of a search together')
    .argument('<reports...>', 'from explore --shard I/N --json')
    .action(async (paths: string[], flags) =>
      done((await import('./commands/merge.js')).mergeCommand(paths, flags)),
    );

  addStudyCommands(program, done);
  const fs = addFsCommands(program, done);

  const sd = program.command('sd').description('work with SD cards');
  sd.command('info')
    .description("decode a card's registers, as Linux has them in /sys/block/mmcblk0/device")
    .requiredOption('--csd <hex>', 'the card-specific data, 32 digits')
    .option('--cid <hex>', 'the identity, 32 digits')
    .option('--scr <hex>', 'the configuration, 16 digits')
    .action(async (flags: SdInfoFlags) =>
      done((await import('./commands/sd-info.js')).sdInfoCommand(flags)),
    );

  sd.command('timing')
    .description("repeat the experiments of van Luik's thesis, beside its Tables 3 to 6")
    .option('--jobs <n>', 'worker threads (default: one a core, up to 6)', integer)
    .action(async (flags) =>
      done(await (await import('./commands/sd-timing.js')).sdTimingCommand(flags)),
    );

  program
    .command('cache')
    .description('replay a block trace against policies, or against whole caches on an SD card')
    .argument('<trace>', 'one block number a line, or a table with a header; - for stdin')
    .option(
      '--policy <names>',
      'lru, fifo, lifo, lfu, random, clock, s3-fifo, optimal (default: all)',
      names,
    )
    .option(
      '--blocks <sizes>',
      'cache sizes, such as 1024,4096 (default: 64 to 16384; for a design 1024)',
      sizes,
    )
    .option('--design <names>', 'hurd, freemint, dumais, smack, or all', names)
    .option('--column <name>', 'the block column (default: block, lbn, lba or sector)')
    .option(
      '--op-column <name>',
      'the column of reads and writes, or none (default: op, rw, type and the like)',
    )
    .option('--seed <n>', 'of the policy random (default: 1)', integer)
    .option('--html <file>', 'draw the miss-ratio curves')
    .action(async (path: string, flags) =>
      done(await (await import('./trace/command.js')).cacheCommand(path, flags)),
    );

  for (const command of program.commands.filter((it) =>
    ['demo', 'explore', 'replay'].includes(it.name()),
  ))
    command
      .option('--html <file>', 'draw what happened, as one page')
      .option('--perfetto <file>', 'write it in the Trace Event format');
  for (const command of [...program.commands, ...fs.commands, ...sd.commands]) {
    if (command.commands.length === 0) command.option('--json', 'print the report alone, as JSON');
  }
  return program;
}

/** With no command, the demo. */
function withCommand(program: Command, args: readonly string[]): readonly string[] {
  const [first = '--', ...rest] = args;
  const known = [...program.commands.map((command) => command.name()), 'help'];
  if (['-h', '--help', '-V', '--version'].includes(first)) return args;
  if (first === '--json' && known.includes(rest[0] ?? '')) return [...rest, first];
  if (first.startsWith('-')) return ['demo', ...args];
  const name = first === 'help' ? (rest[0] ?? first) : first;
  if (!known.includes(name)) throw unknownName('command', name, known);
  const subcommands =
    program.commands.find((it) => it.name() === first)?.commands.map((it) => it.name()) ?? [];
  if (subcommands.length > 0 && rest.length === 0)
    throw new InputError(`${first} needs one of: ${subcommands.join(', ')}`);
  return args;
}

/** Runs the command line, and gives its exit status. */
export async function main(args: readonly string[]): Promise<number> {
  let exitCode = HELD;
  const program = createProgram((code) => {
    exitCode = code;
  });
  try {
    await program.parseAsync(withCommand(program, args), { from: 'user' });
    return exitCode;
  } catch (error) {
    if (error instanceof CommanderError && error.exitCode === 0) return HELD;
    // A scenario file may bring its own copy of the library, and so of the class.
    const isInput =
      error instanceof CommanderError || (error as Error | undefined)?.name === 'InputError';
    if (!isInput && !isIoError(error)) throw error;
    warn((error as Error).message.replace(/^error: /, ''));
    if (isInput) return BAD_INPUT;
    return (error as IoError).code === 'ECANCELED' ? INTERRUPTED : VIOLATED;
  } finally {
    endGuard();
  }
}
