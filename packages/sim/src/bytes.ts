const SLAB_BYTES = 64 * 1024;

let slab = new ArrayBuffer(0);
let used = 0;

/** Zeroed bytes. Small buffers are cut from a slab, as a buffer of its own costs far more. */
export function allocateBytes(length: number): Uint8Array {
  if (length > SLAB_BYTES / 4) return new Uint8Array(length);
  if (used + length > slab.byteLength) {
    slab = new ArrayBuffer(SLAB_BYTES);
    used = 0;
  }
  const bytes = new Uint8Array(slab, used, length);
  used += (length + 7) & ~7;
  return bytes;
}

/** A copy that shares no byte with `source`. */
export function copyBytes(source: Uint8Array): Uint8Array {
  const copy = allocateBytes(source.length);
  copy.set(source);
  return copy;
}
