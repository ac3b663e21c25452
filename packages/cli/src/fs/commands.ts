import type { Command } from 'commander';
import { bytes, integer } from '../flags.js';
import { rawArgument } from './bytes.js';

const rawArguments = (text: string, earlier: Buffer[] = []): Buffer[] => [
  ...earlier,
  rawArgument(text),
];

/** Adds `pagersim fs`, and gives it. */
export function addFsCommands(program: Command, done: (exitCode: number) => void): Command {
  const fs = program.command('fs').description('read and change ext2 images');
  const command = (name: string, description: string): Command =>
    fs
      .command(name)
      .description(description)
      .argument('<image>', 'a file system, or a disk with partitions');

  command('info', 'describe the file system').action(async (image, flags) =>
    done(await (await import('./info.js')).infoCommand(image, flags)),
  );

  command('ls', 'list a directory')
    .argument('[path]', 'default: /', rawArgument)
    .option('-l, --long', 'with modes, owners, sizes and times (UTC)')
    .option('-R, --recursive', 'with all that is under it')
    .action(async (image, path, flags) =>
      done(await (await import('./ls.js')).lsCommand(image, path, flags)),
    );

  command('cat', 'write files to stdout')
    .argument('<paths...>', 'in the image', rawArguments)
    .action(async (image, paths, flags) =>
      done(await (await import('./cat.js')).catCommand(image, paths, flags)),
    );

  command('extract', 'copy out of the image')
    .argument('<path>', 'a directory, whose contents are copied, or a file', rawArgument)
    .argument('<hostdir>', 'where they land; it is made if need be', rawArgument)
    .action(async (image, path, target, flags) =>
      done(await (await import('./copy.js')).extractCommand(image, path, target, flags)),
    );

  command('put', 'copy into the image')
    .argument('<hostpath>', 'a file, or a directory with all that is under it', rawArgument)
    .argument('<path>', 'what it becomes; a file goes into a path that ends with /', rawArgument)
    .action(async (image, source, path, flags) =>
      done(await (await import('./copy.js')).putCommand(image, source, path, flags)),
    );

  command('mkdir', 'make directories')
    .argument('<paths...>', 'in the image', rawArguments)
    .option('-p, --parents', 'make parents too, and accept what exists')
    .action(async (image, paths, flags) =>
      done(await (await import('./edit.js')).mkdirCommand(image, paths, flags)),
    );

  command('rm', 'remove files')
    .argument('<paths...>', 'in the image', rawArguments)
    .option('-r, --recursive', 'directories too, with all that is under them')
    .option('-f, --force', 'accept a path that is missing')
    .action(async (image, paths, flags) =>
      done(await (await import('./edit.js')).rmCommand(image, paths, flags)),
    );

  command('mv', 'rename, or move into a directory')
    .argument('<source>', 'in the image', rawArgument)
    .argument('<path>', 'its new name, or a directory', rawArgument)
    .action(async (image, source, path, flags) =>
      done(await (await import('./edit.js')).mvCommand(image, source, path, flags)),
    );

  command('ln', 'make a link')
    .argument('<target>', 'what it leads to', rawArgument)
    .argument('<path>', 'its name, or a directory', rawArgument)
    .option('-s, --symbolic', 'a symlink, not a hard link')
    .action(async (image, target, path, flags) =>
      done(await (await import('./edit.js')).lnCommand(image, target, path, flags)),
    );

  command('mkfs', 'make an empty file system')
    .argument('[size]', 'such as 64M (default: that of the image)', bytes)
    .option('--size <size>', 'the same', bytes)
    .option('-b, --block-size <bytes>', '1K to 64K (default: 1K below 512M, else 4K)', bytes)
    .option('--inode-size <bytes>', 'from 128 (default: 256)', bytes)
    .option(
      '--inodes <n>',
      'at least this many (default: one for 4K below 512M, else for 16K)',
      integer,
    )
    .option('--revision <n>', '0 or 1 (default: 1)', integer)
    .option('--label <text>', 'up to 16 bytes')
    .option('-f, --force', 'erase an image that holds data')
    .action(async (image, size, flags) =>
      done(await (await import('./mkfs.js')).mkfsCommand(image, size, flags)),
    );

  for (const each of fs.commands) {
    each
      .option('--partition <n>', 'which partition (default: the only one with ext2)', integer)
      .option('--device <name>', 'file, or sd to go through a card and its driver (default: file)')
      .option('--slots <n>', "the disk cache's reusable slots (default: 1024)", integer);
  }
  return fs;
}
