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
  private readonly state = new Int32Array(4);

  /** Each pair of safe integers gives a sequence of its own. */
  constructor(seed: number, stream = 0) {
    this.state[0] = scramble(seed | 0);
    this.state[1] = scramble(stream | 0);
    this.state[2] = scramble(Math.floor(seed / 2 ** 32) ^ (Math.floor(stream / 2 ** 32) << 22));
    this.state[3] = 1;
    for (let round = 0; round < 12; round++) this.fraction();
  }

  /** A number from 0 up to, but not including, 1. */
  fraction(): number {
    const state = this.state;
    const b = state[1] as number;
    const c = state[2] as number;
    const counter = state[3] as number;
    const sum = ((state[0] as number) + b + counter) | 0;
    state[0] = b ^ (b >>> 9);
    state[1] = c + (c << 3);
    state[2] = ((c << 21) | (c >>> 11)) + sum;
    state[3] = counter + 1;
    return (sum >>> 0) / 2 ** 32;
  }

  /** A whole number below `count`, in proportion to `weights` if there are any. */
  below(count: number, weights?: readonly number[]): number {
    if (weights === undefined) return Math.floor(this.fraction() * count);
    let total = 0;
    for (const weight of weights) total += weight;
    let rest = this.fraction() * total;
    for (let index = 0; index < count; index++) {
      rest -= weights[index] as number;
      if (rest < 0) return index;
    }
    return 0;
  }
}
