/** The finalizer of MurmurHash3. */
function scramble(word: number): number {
  let x = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  x = Math.imul(x ^ (x >>> 13), 0xc2b2ae35);
  return x ^ (x >>> 16);
}

/**
 * A seeded source of numbers: Chris Doty-Humphrey's sfc32. It is not taken from a library because
 * stored tokens depend on its exact output, which therefore must never change.
 */
export class Random {
  private a: number;
  private b: number;
  private c: number;
  private counter = 1;

  /** Each pair of safe integers gives a sequence of its own. */
  constructor(seed: number, stream = 0) {
    this.a = scramble(seed | 0);
    this.b = scramble(stream | 0);
    this.c = scramble(Math.floor(seed / 2 ** 32) ^ (Math.floor(stream / 2 ** 32) << 22));
    for (let round = 0; round < 12; round++) this.word();
  }

  /** A number from 0 up to, but not including, 1. */
  fraction(): number {
    return (this.word() >>> 0) / 2 ** 32;
  }

  /** A whole number below `count`, which is at most 2^31; in proportion to `weights` if there are any. */
  below(count: number, weights?: readonly number[]): number {
    if (weights === undefined) return (this.fraction() * count) | 0;
    let total = 0;
    for (let index = 0; index < weights.length; index++) total += weights[index] as number;
    let rest = this.fraction() * total;
    for (let index = 0; index < count; index++) {
      rest -= weights[index] as number;
      if (rest < 0) return index;
    }
    return 0;
  }

  private word(): number {
    const { a, b, c, counter } = this;
    const sum = (a + b + counter) | 0;
    this.a = b ^ (b >>> 9);
    this.b = (c + (c << 3)) | 0;
    this.c = (((c << 21) | (c >>> 11)) + sum) | 0;
    this.counter = (counter + 1) | 0;
    return sum;
  }
}
