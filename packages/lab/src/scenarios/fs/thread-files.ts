import { defineEvent, type Runtime } from '@pagersim/sim';
import type { FsClient } from './client.js';
import { Doubts } from './doubts.js';
import type { FsImage } from './image.js';
import { applyStep, type Step, type Tree } from './model.js';
import { type DeviceHealth, FAILED } from './mounting.js';
import { Prefixes } from './prefixes.js';
import { PromisedFiles } from './promised-files.js';
import { agrees } from './status.js';

export const PROMISES = 'the synced files';

const Performed = defineEvent<{ step: Step; result: string }>('fs-call', {
  text: ({ step, result }) => `gets ${result} from ${JSON.stringify(step)}`,
  about: () => [PROMISES],
});

const isRead = ({ action }: Step): boolean => action === 'read' || action === 'readFile';

/** One thread's files. Nobody else uses its names, so the model says what each holds. */
export class ThreadFiles {
  private readonly doubts = new Doubts();
  readonly promised: PromisedFiles = new PromisedFiles((id) => this.doubts.has(id));
  /** Only with a journal. */
  readonly prefixes: Prefixes | undefined;
  /** As if every call that failed had succeeded. */
  private tree: Tree;

  constructor(
    private readonly rt: Runtime,
    private readonly health: DeviceHealth,
    readonly prefix: string,
    private readonly image: FsImage,
  ) {
    this.tree = image.tree;
    this.prefixes = image.log && new Prefixes(image, this.doubts);
    this.promiseAll();
  }

  /** What is in doubt is only read or synced from then on, since the model cannot say what a change would give. */
  async perform(client: FsClient, step: Step): Promise<void> {
    const { rt, promised, doubts, tree: before } = this;
    const reached = doubts.reachedBy(step, before);
    if (reached === undefined) return;
    const doubted = reached.find((id) => doubts.has(id));
    const isSync = step.action === 'fsync' || step.action === 'syncFile';
    if (doubted !== undefined && !isRead(step) && !isSync) return;

    const [tree, expected] = applyStep(before, step, this.image.limits);
    rt.uses(PROMISES);
    promised.begin(step, before, tree);
    this.prefixes?.begin(step, before, tree);
    const result = await this.health.outcomeOf(client.perform(step));
    rt.uses(PROMISES);
    rt.emit(Performed, { step, result });
    this.tree = tree;
    if (result === FAILED) return doubts.add(step, before, tree);
    if (!agrees(result, expected)) this.requireExcuse(client, step, doubted, result, expected);
    promised.end(step, result, tree);
    this.prefixes?.end(step, result, tree);
  }

  promiseAll(): void {
    this.promised.promise(this.tree);
    this.prefixes?.promiseAll();
  }

  private requireExcuse(
    { lastRead }: FsClient,
    step: Step,
    doubted: number | undefined,
    result: string,
    expected: string,
  ): void {
    const hasBytes = isRead(step) && result.startsWith('[');
    if (doubted !== undefined && isRead(step)) {
      if (hasBytes ? this.doubts.allowsRead(doubted, step, lastRead) : result === 'EFBIG') return;
    }
    const message = `${step.action} gave ${result}, not ${expected}`;
    this.rt.fail(hasBytes ? 'wrong-data' : 'assertion', message, { about: [PROMISES] });
  }
}
