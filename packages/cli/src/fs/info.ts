import { readOnlyFeatures } from '@pagersim/ext2';
import { color, HELD, plain, print, printJson } from '../terminal.js';
import { sizeText } from './bytes.js';
import { type ImageFlags, reading } from './image.js';

const CREATORS = ['Linux', 'Hurd', 'Masix', 'FreeBSD', 'Lites'];

const number = (value: number): string => value.toLocaleString('en');

export function infoCommand(image: string, flags: ImageFlags): Promise<number> {
  return reading(image, flags, async (fs) => {
    const { superblock } = fs.layout;
    const { label, uuid, revision, blockSize, inodeSize, creatorOs, groupsCount } = superblock;
    const { blocks, bfree, files, ffree } = await fs.statfs();
    const { partition, features, wasClean } = fs;
    const creator = CREATORS[creatorOs] ?? `system ${creatorOs}`;
    const lacking = readOnlyFeatures(superblock);
    if (flags.json) {
      const counts = {
        blocks,
        freeBlocks: bfree,
        inodes: files,
        freeInodes: ffree,
        groups: groupsCount,
      };
      const state = { features, clean: wasClean, writable: lacking.length === 0 };
      printJson({
        partition,
        label,
        uuid,
        revision,
        creator,
        blockSize,
        inodeSize,
        ...counts,
        ...state,
      });
      return HELD;
    }
    const rows = {
      ...(partition !== undefined && { partition: String(partition) }),
      ...(label !== '' && { label: plain(label) }),
      UUID: uuid,
      format: `ext2 revision ${revision}, made for ${creator}`,
      size: `${sizeText(blocks * blockSize)}, ${sizeText(bfree * blockSize)} free`,
      blocks: `${number(blocks)} of ${blockSize} bytes, ${number(bfree)} free`,
      inodes: `${number(files)} of ${inodeSize} bytes, ${number(ffree)} free`,
      groups: number(groupsCount),
      features: features.join(' ') || 'none',
      state: wasClean ? 'clean' : 'not clean; check it with e2fsck',
      ...(lacking.length > 0 && { access: `read-only, since it uses ${lacking.join(', ')}` }),
    };
    print(Object.entries(rows).map(([name, value]) => `${color.cyan(name.padEnd(9))}  ${value}`));
    return HELD;
  });
}
