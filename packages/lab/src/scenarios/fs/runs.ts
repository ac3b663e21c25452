// The contents of a file, as runs of equal bytes. Each write of a workload has a byte of its own, so
// a few runs tell exactly whose bytes are where, in words that a failure can show.

/** No run is empty, and no two neighbours have the same byte. */
export type Runs = readonly (readonly [byte: number, length: number])[];

export function sizeOf(runs: Runs): number {
  return runs.reduce((sum, [, length]) => sum + length, 0);
}

export function joinRuns(...parts: Runs[]): Runs {
  const joined: [number, number][] = [];
  for (const [byte, length] of parts.flat()) {
    const last = joined.at(-1);
    if (last?.[0] === byte) last[1] += length;
    else if (length > 0) joined.push([byte, length]);
  }
  return joined;
}

export function sliceRuns(runs: Runs, start: number, end: number): Runs {
  let at = 0;
  return joinRuns(
    runs.map(([byte, length]) => {
      at += length;
      return [byte, Math.max(0, Math.min(at, end) - Math.max(at - length, start))];
    }),
  );
}

export function resized(runs: Runs, size: number): Runs {
  return joinRuns(sliceRuns(runs, 0, size), [[0, Math.max(0, size - sizeOf(runs))]]);
}

export function overwritten(runs: Runs, position: number, length: number, byte: number): Runs {
  if (length === 0) return runs;
  return joinRuns(
    resized(runs, position),
    [[byte, length]],
    sliceRuns(runs, position + length, Infinity),
  );
}

/** A long run is passed over in strides, since a comparison of buffers is far quicker than a loop. */
const STRIDE = 512;

function repeatsAt(bytes: Uint8Array, at: number, count: number): boolean {
  const next = bytes.subarray(at + 1, at + 1 + count);
  return next.length === count && Buffer.compare(bytes.subarray(at, at + count), next) === 0;
}

export function runsIn(bytes: Uint8Array): Runs {
  const runs: [number, number][] = [];
  for (let at = 0; at < bytes.length; ) {
    const [start, byte] = [at, bytes[at] as number];
    for (let stride = STRIDE; stride >= STRIDE; ) {
      const repeats = bytes[at + stride] === byte && repeatsAt(bytes, at, stride);
      if (repeats) at += stride;
      stride = repeats ? 2 * stride : stride / 2;
    }
    while (at < bytes.length && bytes[at] === byte) at++;
    runs.push([byte, at - start]);
  }
  return runs;
}

/** Zero past the end. */
export function byteAt(runs: Runs, position: number): number {
  return sliceRuns(runs, position, position + 1)[0]?.[0] ?? 0;
}

/** Where each run begins, and where the last ends, if the first begins at `start`. */
export function edgesOf(runs: Runs, start = 0): number[] {
  const edges = [start];
  for (const [, length] of runs) edges.push((edges.at(-1) as number) + length);
  return edges;
}

export function bytesIn(runs: Runs): Buffer {
  return Buffer.concat(runs.map(([byte, length]) => Buffer.alloc(length, byte)));
}

/** Such as `[700 of 3, 12000 of 0]`. */
export function describeRuns(runs: Runs): string {
  return `[${runs.map(([byte, length]) => `${length} of ${byte}`).join(', ')}]`;
}
