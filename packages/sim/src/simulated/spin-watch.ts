import { basename, dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describeWait } from '../trace.js';
import type { Strand, Wait } from './wait.js';

/** Stacks are dear, so they are taken only this close to the verdict. */
const LOCATED_STEPS = 200;

const OWN_FOLDER = dirname(fileURLToPath(import.meta.url));
const RUNTIME_FRAME = /base-runtime\.|node:|<anonymous>\)/;

/** The file and line of the first caller outside the runtime. */
function callerPlace(): string | undefined {
  const frames = new Error().stack?.split('\n').slice(1) ?? [];
  const frame = frames.find((line) => !line.includes(OWN_FOLDER) && !RUNTIME_FRAME.test(line));
  const [, file, line] = /([^\s(]+):(\d+):\d+\)?$/.exec(frame ?? '') ?? [];
  return file === undefined ? undefined : `${basename(file)}:${line}`;
}

/** Notes who runs, and where, in the last steps of a run that makes no progress. */
export class SpinWatch {
  /** Whether any task but a daemon has run under the fair schedule. */
  taskRan = false;
  private readonly recent: { wait: Wait; place: string | undefined }[] = [];

  count(wait: Wait): void {
    if (!wait.strand.daemon) this.taskRan = true;
  }

  locate(wait: Wait, stepsLeft: number): void {
    if (stepsLeft <= LOCATED_STEPS) this.recent.push({ wait, place: callerPlace() });
  }

  /** The busiest tasks, each with the operations that it repeats. */
  describe(): string {
    const loops = new Map<Strand, string[]>();
    for (const { wait, place } of this.recent) {
      const operations = loops.get(wait.strand.root) ?? [];
      operations.push(describeWait(wait) + (place === undefined ? '' : ` (${place})`));
      loops.set(wait.strand.root, operations);
    }
    const ranked = [...loops].sort(
      ([a, ofA], [b, ofB]) => Number(a.daemon) - Number(b.daemon) || ofB.length - ofA.length,
    );
    const busiest = ranked[0]?.[1].length ?? 0;
    return ranked
      .filter(([, operations]) => operations.length * 4 > busiest)
      .slice(0, 3)
      .map(([task, operations]) => {
        return `${task.name} repeats: ${[...new Set(operations)].slice(0, 4).join(', ')}`;
      })
      .join('; ');
  }
}
