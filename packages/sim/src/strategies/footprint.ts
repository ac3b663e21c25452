import type { Use } from './strategy.js';

const BITS = { read: 1, write: 2, acquire: 4, release: 8 } as const;

/** What a step uses. Two steps whose footprints do not conflict give the same state in either order. */
export class Footprint {
  usesEverything = false;
  /** The mutex that the step begins by taking. */
  acquired: string | undefined = undefined;
  private readonly keys: string[] = [];
  private readonly bits: number[] = [];

  add(key: string, use: Exclude<Use, 'queue'>): void {
    if (use === 'everything') this.usesEverything = true;
    else this.addBits(key, BITS[use]);
    if (use === 'acquire') this.acquired = key;
  }

  addAll(other: Footprint): void {
    this.usesEverything ||= other.usesEverything;
    for (const [at, key] of other.keys.entries()) this.addBits(key, other.bits[at] as number);
  }

  releases(key: string): boolean {
    return (this.bitsOf(key) & BITS.release) !== 0;
  }

  /** A release conflicts with nothing: an acquire that could go before it would have to wait. */
  conflictsWith(other: Footprint): boolean {
    if (this.usesEverything || other.usesEverything) return true;
    for (let at = 0; at < this.keys.length; at++) {
      const mine = this.bits[at] as number;
      const theirs = other.bitsOf(this.keys[at] as string);
      if (theirs !== 0 && ((mine | theirs) & BITS.write || mine & theirs & BITS.acquire))
        return true;
    }
    return false;
  }

  private bitsOf(key: string): number {
    const at = this.keys.indexOf(key);
    return at < 0 ? 0 : (this.bits[at] as number);
  }

  private addBits(key: string, bits: number): void {
    const at = this.keys.indexOf(key);
    if (at >= 0) {
      this.bits[at] = (this.bits[at] as number) | bits;
    } else {
      this.keys.push(key);
      this.bits.push(bits);
    }
  }
}
