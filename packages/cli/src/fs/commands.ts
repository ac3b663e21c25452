import type { Command } from 'commander';
import { action } from '../action.js';
import { bytes, integer } from '../flags.js';
import { rawArgument } from './bytes.js';

const rawArguments = (text: string, earlier: Buffer[] = []): Buffer[] => [
  ...earlier,
  rawArgument(text),
];

export function addFsCommands(program: Command): void {
  const fs = program.command('fs').description('read and change ext2 images, and read ext4');
  const command = (name: string, description: string): Command =>
    fs
      .command(name)
      .description(description)
      .argument('<image>', 'a file system, or a disk with partitions');

  command('info', 'describe the file system').action(
    action(() => import('./info.js'), 'infoCommand'),
  );

  command('ls', 'list a directory')
    .argument('[path]', 'default: /', rawArgument)
    .option('-l, --long', "with modes, owners, sizes, times (UTC) and Hurd's translators")
    .option('-R, --recursive', 'with all that is under it')
    .action(action(() => import('./ls.js'), 'lsCommand'));

  command('cat', 'write files to stdout')
    .argument('<paths...>', 'in the image', rawArguments)
    .action(action(() => import('./cat.js'), 'catCommand'));

  command('extract', 'copy out of the image')
    .argument('<path>', 'a directory, whose contents are copied, or a file', rawArgument)
    .argument('<hostdir>', 'where they land; it is made if need be', rawArgument)
    .action(action(() => import('./copy.js'), 'extractCommand'));

  command('put', 'copy into the image')
    .argument(
      '<hostpath>',
      'a file, a directory with all that is under it, or - for stdin',
      rawArgument,
    )
    .argument('<path>', 'what it becomes; a file goes into a path that ends with /', rawArgument)
    .action(action(() => import('./copy.js'), 'putCommand'));

  command('mkdir', 'make directories')
    .argument('<paths...>', 'in the image', rawArguments)
    .option('-p, --parents', 'make parents too, and accept what exists')
    .action(action(() => import('./edit.js'), 'mkdirCommand'));

  command('rm', 'remove files')
    .argument('<paths...>', 'in the image', rawArguments)
    .option('-r, --recursive', 'directories too, with all that is under them')
    .option('-f, --force', 'accept a path that is missing')
    .action(action(() => import('./edit.js'), 'rmCommand'));

  command('mv', 'rename, or move into a directory')
    .argument('<source>', 'in the image', rawArgument)
    .argument('<path>', 'its new name, or a directory', rawArgument)
    .action(action(() => import('./edit.js'), 'mvCommand'));

  command('ln', 'make a link')
    .argument('<target>', 'what it leads to', rawArgument)
    .argument('<path>', 'its name, or a directory', rawArgument)
    .option('-s, --symbolic', 'a symlink, not a hard link')
    .action(action(() => import('./edit.js'), 'lnCommand'));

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
    .option('-j, --journal', 'with a journal, which makes it ext3')
    .option('--label <text>', 'up to 16 bytes')
    .option('-f, --force', 'erase an image that holds data')
    .action(action(() => import('./mkfs.js'), 'mkfsCommand'));

  const xattr = fs.command('xattr').description('read and change extended attributes');
  const xattrCommand = (name: string, description: string): Command =>
    xattr
      .command(name)
      .description(description)
      .argument('<image>', 'a file system, or a disk with partitions')
      .argument('<path>', 'in the image', rawArgument)
      .option('--no-dereference', 'of a symlink itself, not of what it leads to');
  const NAME = ['<name>', 'such as user.note', rawArgument] as const;
  const ENCODING = ['-e, --encoding <name>', 'the value is written in hex or base64'] as const;

  xattrCommand('list', "list the names of a file's attributes").action(
    action(() => import('./xattr.js'), 'listCommand'),
  );

  xattrCommand('get', 'write a value to stdout')
    .argument(...NAME)
    .option(...ENCODING)
    .action(action(() => import('./xattr.js'), 'getCommand'));

  xattrCommand('set', 'make or replace an attribute')
    .argument(...NAME)
    .argument('<value>', 'its bytes, or - for stdin', rawArgument)
    .option(...ENCODING)
    .option('--create', 'fail if it exists')
    .option('--replace', 'fail if it does not exist')
    .action(action(() => import('./xattr.js'), 'setCommand'));

  xattrCommand('remove', 'remove an attribute')
    .argument(...NAME)
    .action(action(() => import('./xattr.js'), 'removeCommand'));

  for (const each of [...fs.commands.filter((it) => it !== xattr), ...xattr.commands]) {
    each
      .option('--partition <n>', 'which partition (default: the only one with ext2)', integer)
      .option('--device <name>', 'file, or sd to go through a card and its driver (default: file)')
      .option('--slots <n>', "the disk cache's reusable slots (default: 1024)", integer);
  }
}
