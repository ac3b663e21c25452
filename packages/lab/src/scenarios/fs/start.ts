// What a run starts from: an image, and each thread's steps.

import { InputError, type Runtime } from '@pagersim/sim';
import {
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

export function planOf(settings: FsSettings, prefixes: readonly string[]): ImagePlan {
  return {
    source: settings.image,
    blockSize: settings.design.pageSizedBlocks ? MACH_PAGE_BYTES : 1024,
    prefixes,
    operations: settings.threads * settings.ops,
  };
}

/** Of a roomy image, a tight one, or both in that order. */
export function chooseImage(rt: Runtime, images: readonly FsImage[]): FsImage {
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
  return [image, numbered(chooseFsWorkload(rt, settings, mix, theme, image.limits))];
}
