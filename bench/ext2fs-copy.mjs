// One copy by the npm package ext2fs: node bench/ext2fs-copy.mjs extract|put IMAGE HOSTDIR [sync]
// Its disk is file-disk, as in its README; or with `sync` one that makes blocking calls, as ours does.
import * as host from 'node:fs';
import { withMountedDisk } from 'ext2fs';
import { FileDisk, withOpenFile } from 'file-disk';

const [direction, image, folder, disk] = process.argv.slice(2);

/** Its `readFile` gives only strings. */
async function readBytes(fs, path, size) {
  const [handle, bytes] = [await fs.open(path, 'r'), Buffer.allocUnsafeSlow(size)];
  if (size > 0) await handle.read(bytes, 0, size, 0);
  await handle.close();
  return bytes;
}

async function extract(fs, from, to) {
  host.mkdirSync(to);
  for (const name of await fs.readdir(from)) {
    const [source, copy] = [`${from}/${name}`, `${to}/${name}`];
    const stats = await fs.lstat(source);
    if (stats.isDirectory()) await extract(fs, source, copy);
    else if (stats.isSymbolicLink()) host.symlinkSync(await fs.readlink(source), copy);
    else host.writeFileSync(copy, await readBytes(fs, source, stats.size), { mode: stats.mode });
  }
}

async function put(fs, from, to) {
  await fs.mkdir(to);
  for (const entry of host.readdirSync(from, { withFileTypes: true })) {
    const [source, copy] = [`${from}/${entry.name}`, `${to}/${entry.name}`];
    if (entry.isDirectory()) await put(fs, source, copy);
    else if (entry.isSymbolicLink()) await fs.symlink(host.readlinkSync(source), copy);
    else await fs.writeFile(copy, host.readFileSync(source));
  }
}

const blockingDisk = (fd) => ({
  read: async (buffer, ...range) => ({ buffer, bytesRead: host.readSync(fd, buffer, ...range) }),
  write: async (buffer, ...range) => ({
    buffer,
    bytesWritten: host.writeSync(fd, buffer, ...range),
  }),
  flush: async () => host.fdatasyncSync(fd),
});

// It writes access times, so it cannot read an image that is open only for reading.
await withOpenFile(image, 'r+', (handle) =>
  withMountedDisk(
    disk === 'sync' ? blockingDisk(handle.fd) : new FileDisk(handle),
    0,
    ({ promises: fs }) =>
      direction === 'put' ? put(fs, folder, '/tree') : extract(fs, '/tree', folder),
  ),
);
