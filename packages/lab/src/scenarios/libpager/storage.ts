import type { PagerCallbacks, ReadResult } from '@pagersim/pager';
import { defineEvent, type FailureKind, IoError, type Runtime } from '@pagersim/sim';

export const PAGES = 3;
export const PAGE_BYTES = 4;
/** This page begins as a hole: write-locked, until an unlock succeeds. */
export const HOLE = 2;

const STORAGE = 'the storage';
const REFUSAL_RATE = 0.3;
const READ_ERROR_RATE = 0.2;

export const valueIn = (bytes: Uint8Array): number => Buffer.from(bytes).readUInt32LE();

export function setValue(bytes: Uint8Array, value: number): Uint8Array {
  Buffer.from(bytes.buffer, bytes.byteOffset).writeUInt32LE(value);
  return bytes;
}

/** What happens to a page outside libpager. */
export const PageNote = defineEvent<{ page: number; what: string }>('page-note', {
  text: ({ page, what }) => what.replace('%', `page ${page}`),
  about: ({ page }) => [`page ${page}`],
});

/** A user's pager that stores a number a page, and checks how libpager calls it. */
export class Storage implements PagerCallbacks {
  /** How many objects the kernel has made for this pager, and of how many ends the user has been told. */
  private objects = 0;
  private ends = 0;
  /** For each page, how many reads have failed, less the accesses that have heard of it. */
  private readonly failedReads: number[] = new Array<number>(PAGES).fill(0);
  /** With one page more than the threads use. */
  private readonly values: number[] = new Array<number>(PAGES + 1).fill(0);
  /** How many unlocks have been refused, less the accesses that have heard of it. */
  private refusals = 0;
  /** The pages that have been read, and not notified since. */
  private readonly inCore = new Set<number>();
  /** The pages that an offer, a flush or a refusal may have taken out of the kernel with no notification. */
  private readonly excused = new Set<number>();
  private readonly writing = new Set<number>();
  private isHole = true;

  /** Every unlock is refused. */
  private readonly isFull: boolean;

  constructor(
    private readonly rt: Runtime,
    private readonly readErrors: boolean,
  ) {
    this.isFull = rt.chance(REFUSAL_RATE, 'a full disk');
  }

  get isCleared(): boolean {
    return this.ends > 0 && this.ends >= this.objects;
  }

  noteNewObject(): void {
    this.rt.uses(STORAGE);
    this.objects++;
  }

  /** Whether a store to `page` can ever succeed. */
  takesStores(page: number): boolean {
    return !(this.isFull && page === HOLE);
  }

  fail(kind: FailureKind, page: number, message: string): never {
    return this.rt.fail(kind, message.replace('%', `page ${page}`), { about: [`page ${page}`] });
  }

  valueOf(page: number): number {
    this.rt.uses(STORAGE, 'read');
    return this.values[page] as number;
  }

  set(page: number, value: number): void {
    this.rt.uses(STORAGE);
    this.values[page] = value;
  }

  /** Whether a read or an unlock of `page` has failed that no access has heard of yet. */
  takeFailure(page: number): boolean {
    this.rt.uses(STORAGE);
    if ((this.failedReads[page] as number) > 0) {
      (this.failedReads[page] as number)--;
      return true;
    }
    return page === HOLE && this.refusals-- > 0;
  }

  excuseNotification(page: number): void {
    this.excused.add(page);
  }

  /** `lost-notification`. Call this when the object has ended. */
  requireNotified(): void {
    for (const page of this.inCore)
      if (!this.excused.has(page))
        this.fail('lost-notification', page, '% has left the kernel, but its user was not told');
  }

  isLocked(page: number): boolean {
    this.rt.uses(STORAGE, 'read');
    return page === HOLE && this.isHole;
  }

  async readPage(page: number, into: Uint8Array): Promise<ReadResult> {
    await this.enter(page);
    if (this.readErrors && this.rt.chance(READ_ERROR_RATE, 'a failed read')) {
      (this.failedReads[page] as number)++;
      throw new IoError('EIO', 'the read fails');
    }
    this.inCore.add(page);
    setValue(into, this.values[page] as number);
    this.rt.emit(PageNote, { page, what: `read callback: % is ${this.values[page]}` });
    return { writeLock: this.isLocked(page) };
  }

  async writePage(page: number, data: Uint8Array): Promise<void> {
    await this.enter(page);
    if (this.writing.has(page)) this.fail('assertion', page, 'two writes of % overlap');
    if (this.isLocked(page)) this.fail('assertion', page, '% is written, but was never unlocked');
    this.writing.add(page);
    await this.enter(page);
    this.writing.delete(page);
    this.values[page] = valueIn(data);
    this.rt.emit(PageNote, { page, what: `write callback: % becomes ${this.values[page]}` });
  }

  async unlockPage(page: number): Promise<void> {
    await this.enter(page);
    if (this.isLocked(page) && (this.isFull || this.rt.chance(REFUSAL_RATE, 'a refused unlock'))) {
      this.refusals++;
      this.excused.add(page);
      throw new IoError('ENOSPC', 'the unlock is refused');
    }
    if (page === HOLE) this.isHole = false;
  }

  async notifyPageout(page: number): Promise<void> {
    await this.enter(page);
    this.inCore.delete(page);
    this.rt.emit(PageNote, { page, what: 'notification: % has left the kernel' });
  }

  clearUserData(): void {
    this.rt.uses(STORAGE);
    this.ends++;
  }

  private async enter(page: number): Promise<void> {
    await this.rt.access(STORAGE);
    if (this.isCleared)
      this.fail('assertion', page, 'a callback for % runs after the object has ended');
  }
}
