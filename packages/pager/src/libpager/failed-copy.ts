// What `pager_memcpy` makes of a failed fault. The signal brings only an address, so it asks the page map why.

/** `pager_memcpy` maps this many pages at a time. */
const WINDOW_PAGES = 32;
/** From this many aligned pages on, it lets the kernel copy. */
const VM_COPY_PAGES = 8;

/** A copy of `length` bytes at byte `offset` of the object, whose fault has failed after `copied` of them. */
export interface FailedCopy {
  readonly pageSize: number;
  readonly offset: number;
  readonly length: number;
  readonly copied: number;
}

/** Whether the fault was within `vm_copy`, which returns an error and raises no signal. The buffer counts as aligned. */
export function isInVmCopy({ pageSize, offset, length, copied }: FailedCopy): boolean {
  if (offset % pageSize !== 0) return false;
  const [page, pages] = [Math.floor(copied / pageSize), Math.floor(length / pageSize)];
  return page < pages && pages - (page - (page % WINDOW_PAGES)) >= VM_COPY_PAGES;
}

/**
 * The bytes that the signal's handler takes to be copied. It measures from the start of the window, so in
 * the first one it also counts the bytes of the first page that lie before `offset`.
 */
export function countedBytes({ pageSize, offset, copied }: FailedCopy): number {
  const skipped = offset % pageSize;
  return skipped + copied < WINDOW_PAGES * pageSize ? skipped + copied : copied;
}
