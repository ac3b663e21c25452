import type { Task } from '../runtime.js';
import type { Scheduler } from './scheduler.js';
import { NOTHING, type Resource, type Strand, Wait } from './wait.js';

/** A spawned task. A throw that leaves it fails the run, whether or not it is joined. */
export class SimTask<T> implements Task<T>, Resource {
  private readonly strand: Strand;
  private result: T | undefined = undefined;
  private endStep = 0;
  private joiners: Wait[] | undefined = undefined;

  constructor(
    private readonly scheduler: Scheduler,
    readonly name: string,
    daemon: boolean,
    body: () => T | Promise<T>,
  ) {
    const start = new Wait('starts', NOTHING, () => {
      Promise.resolve(body()).then(
        (result) => this.finish(result),
        (error) => scheduler.crash(error, name),
      );
    });
    this.strand = scheduler.spawn(name, daemon, start);
  }

  join(): Promise<T> {
    const wait = new Wait('joins', this, () => this.result);
    if (this.strand.finished) {
      this.scheduler.observer?.onCause(wait, this.endStep);
      return this.scheduler.schedule(wait);
    }
    this.joiners ??= [];
    this.joiners.push(wait);
    return this.scheduler.suspend(wait);
  }

  blockers(): readonly Strand[] {
    return [this.strand];
  }

  private finish(result: T): void {
    this.result = result;
    this.endStep = this.scheduler.steps;
    this.scheduler.finish(this.strand);
    if (this.joiners !== undefined) for (const wait of this.joiners) this.scheduler.wake(wait);
  }
}
