import { InputError } from '@pagersim/sim';

/** An image that is not ext2, is damaged, or needs a feature that is missing here. */
export class ImageError extends InputError {}

/** A journal that is sound, but of a kind that cannot be replayed here. */
export class JournalFeatureError extends ImageError {}

/** An image that contradicts itself. It has an errno name, so a pager can fail a fault with it. */
export class DamageError extends ImageError {
  readonly code = 'EUCLEAN';

  constructor(readonly damage: string) {
    super(`damaged ext2 image: ${damage}`);
  }
}

export function requireSound(isSound: boolean, damage: string): void {
  if (!isSound) throw new DamageError(damage);
}
