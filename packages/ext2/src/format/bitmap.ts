export function isSet(bitmap: Uint8Array, bit: number): boolean {
  return (((bitmap[bit >>> 3] as number) >>> (bit & 7)) & 1) === 1;
}

export function setBits(bitmap: Uint8Array, first: number, end: number, value: boolean): void {
  for (let bit = first; bit < end; bit++) {
    const [byte, mask] = [bitmap[bit >>> 3] as number, 1 << (bit & 7)];
    bitmap[bit >>> 3] = value ? byte | mask : byte & ~mask;
  }
}

/** The first bit from `first` on that is `value`, or `end` if there is none below it. */
export function findBit(bitmap: Uint8Array, first: number, end: number, value: boolean): number {
  const without = value ? 0 : 0xff;
  for (let bit = first; bit < end; bit++) {
    if (bitmap[bit >>> 3] === without) bit |= 7;
    else if (isSet(bitmap, bit) === value) return bit;
  }
  return end;
}
