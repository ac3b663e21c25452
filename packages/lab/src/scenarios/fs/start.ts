// What a run starts from: an image, and each thread's steps.

import { InputError, type Runtime, type Scenario } from '@pagersim/sim';
import {
  type Format,
  type FsImage,
  type ImagePlan,
  MACH_PAGE_BYTES,
  namesExtras,
  prepareImages,
} from './image.js';
import type { Step } from './model.js';
import type { FsSettings } from './options.js';
import { chooseFsWorkload, chooseTheme, type Mix } from './themes.js';
import { type FsWorkload, requireClearValues } from './workload.js';

/** Whether the disk is all but full, for each image of a scenario that can fill it. */
export function tightnessOf({ fullDisk, image }: FsSettings): boolean[] {
  if (image === undefined) return fullDisk ? [true] : [false, true];
  if (fullDisk) throw new InputError('only the built-in image can be filled');
  return [false];
}

/** Emitted by the journal. */
const JOURNAL_MARKS = [
  'the log wraps',
  'the lifeboat is full',
  'a checkpoint',
  'a revoke record',
  'an orphan is listed',
];

/** The marks that a scenario should reach: its own, and those that need a journal. */
export function marksOf(
  [image]: readonly FsImage[],
  own: readonly string[],
  ofJournal: readonly string[] = [],
): Pick<Scenario, 'marks'> {
  const marks = image?.log === undefined ? own : [...own, ...JOURNAL_MARKS, ...ofJournal];
  return marks.length === 0 ? {} : { marks };
}

/** A call takes more blocks of 1 KiB, so their log is longer. A fixed workload keeps to one size of block. */
function formatsOf({ design, journal, logBlocks, workload }: FsSettings): Format[] {
  if (!journal) return [{ blockSize: design.pageSizedBlocks ? MACH_PAGE_BYTES : 1024 }];
  // The short ones wrap soon, but have room for only one call at a time.
  const lengths = logBlocks === undefined ? [22, 26, 48] : [logBlocks];
  const formats = lengths.map((it) => ({ blockSize: MACH_PAGE_BYTES, logBlocks: it }));
  const isFixed = design.pageSizedBlocks || workload !== undefined || logBlocks !== undefined;
  return isFixed ? formats : [...formats, { blockSize: 1024, logBlocks: 80 }];
}

export function planOf(settings: FsSettings, prefixes: readonly string[]): ImagePlan {
  return {
    source: settings.image,
    formats: formatsOf(settings),
    journalOption: settings.journal
      ? '--journal'
      : settings.lifeboat === undefined
        ? undefined
        : 'lifeboat',
    prefixes,
    operations: settings.threads * settings.ops,
  };
}

/** Those of one size of block and of log. */
function chooseFormat(rt: Runtime, images: readonly FsImage[]): readonly FsImage[] {
  const formatOf = ({ layout, log }: FsImage): string => `${layout.blockSize} ${log?.blocks}`;
  const formats = [...new Set(images.map(formatOf))];
  if (formats.length === 1) return images;
  const format = formats[rt.choose(formats.length, 'the sizes of a block and of the log')];
  return images.filter((it) => formatOf(it) === format);
}

/** Each format has a roomy image, a tight one, or both in that order. */
export function chooseImage(rt: Runtime, all: readonly FsImage[]): FsImage {
  const images = chooseFormat(rt, all);
  const weights = [3, 1].slice(0, images.length);
  return images[rt.choose(images.length, 'whether the disk is nearly full', weights)] as FsImage;
}

/** Gives each operation a number, from 1. */
export function numbered<T>(workload: readonly (readonly T[])[]): (T & { id: number })[][] {
  let id = 0;
  return workload.map((operations) => operations.map((operation) => ({ ...operation, id: ++id })));
}

/** The images of `fs-ops` or `fs-crash`. */
export async function prepareStarts(
  settings: FsSettings<FsWorkload>,
  prefixes: readonly string[],
  tightness: readonly boolean[],
): Promise<FsImage[]> {
  const { workload } = settings;
  const extras = workload === undefined ? [false, true] : [namesExtras(workload.flat())];
  const images = await prepareImages(
    planOf(settings, prefixes),
    extras.flatMap((hasExtras) => tightness.map((isTight) => ({ hasExtras, isTight }))),
  );
  if (workload !== undefined) requireClearValues(workload, (images[0] as FsImage).layout.blockSize);
  return images;
}

/** About one call in four. It takes several commits to wrap a log. */
const FREQUENT_SYNCS = 10;

export function chooseStart(
  rt: Runtime,
  settings: FsSettings<FsWorkload>,
  mix: Mix,
  images: readonly FsImage[],
): [FsImage, Step[][]] {
  if (settings.workload !== undefined)
    return [chooseImage(rt, images), numbered(settings.workload)];
  const theme = chooseTheme(rt);
  const image = chooseImage(
    rt,
    images.filter((it) => it.hasExtras === (theme.hasExtras ?? false)),
  );
  const syncsOften = image.log !== undefined && rt.chance(0.4, 'whether syncs are frequent');
  const odds = syncsOften ? { ...mix, sync: FREQUENT_SYNCS } : mix;
  return [image, numbered(chooseFsWorkload(rt, settings, odds, theme, image.limits))];
}
