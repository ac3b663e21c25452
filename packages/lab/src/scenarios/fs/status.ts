// An inode's mode, owner and modification time, in words. Where POSIX leaves a choice, a word of the
// model lists what is allowed, as in `ERANGE|E2BIG`.

/** Each field is a word. */
export type Status = Readonly<Record<'mode' | 'uid' | 'gid' | 'mtime', string>>;

/** The time of a file that was changed in this run. */
export const RECENT = 'recent';
/** A simulated run begins as 2020 does. No workload sets a time from then until `LAST_SECOND`. */
const FIRST_RECENT_SECOND = Date.UTC(2020, 0) / 1000;
export const LAST_SECOND: number = 2 ** 31 - 1;

const MODES = { file: '644', directory: '755', symlink: '777' };

export function describeTime(seconds: number): string {
  return seconds >= FIRST_RECENT_SECOND && seconds < LAST_SECOND ? RECENT : String(seconds);
}

export function statusOf(mode: number, uid: number, gid: number, seconds: number): Status {
  return {
    mode: (mode & 0o7777).toString(8),
    uid: String(uid),
    gid: String(gid),
    mtime: describeTime(seconds),
  };
}

export function newStatus(kind: keyof typeof MODES, mtime: string = RECENT): Status {
  return { mode: MODES[kind], uid: '0', gid: '0', mtime };
}

export function describeStatus({ mode, uid, gid, mtime }: Status): string {
  return `mode ${mode}, uid ${uid}, gid ${gid}, mtime ${mtime}`;
}

export function anyOf(...words: string[]): string {
  return [...new Set(words.flatMap((it) => it.split('|')))].sort().join('|');
}

/** Whether each word of `actual` is one that `expected` allows in its place. */
export function agrees(actual: string, expected: string): boolean {
  if (!expected.includes('|')) return actual === expected;
  const [words, allowed] = [actual.split(/[ ,;]/), expected.split(/[ ,;]/)];
  return (
    words.length === allowed.length &&
    words.every((word, at) => allowed[at]?.split('|').includes(word))
  );
}
