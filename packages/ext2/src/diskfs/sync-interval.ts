import { type Condition, isIoError, type Mutex, type Runtime, reportAccesses } from '@pagersim/sim';

/**
 * A thread that syncs now and then: libdiskfs's periodic sync, or the journal's commits. Its timer is
 * set only by a change, since a round with nothing to sync would only add schedules.
 */
export class SyncInterval {
  private readonly lock: Mutex;
  private readonly stopping: Condition;
  private isSet = false;
  private isStopped = false;

  constructor(
    private readonly rt: Runtime,
    private readonly thread: { readonly name: string; readonly lock: string; readonly ms: number },
    private readonly syncEverything: () => Promise<void>,
  ) {
    this.lock = rt.mutex(thread.lock);
    this.stopping = rt.condition(`the end of the ${thread.name}`);
    reportAccesses(this);
  }

  notePoke(): void {
    if (this.isSet || this.isStopped) return;
    this.isSet = true;
    this.rt.daemon(this.thread.name, async () => {
      if (!this.isStopped) await this.stopping.wait(undefined, this.thread.ms);
      await this.lock.runExclusive(() => this.runRound());
    });
  }

  /** Runs `section` between two rounds. */
  exclude(section: () => Promise<void>): Promise<void> {
    return this.lock.runExclusive(section);
  }

  /** Waits for a round under way, which holds references. */
  stop(): Promise<void> {
    return this.exclude(async () => {
      this.isStopped = true;
      this.stopping.broadcast();
    });
  }

  private async runRound(): Promise<void> {
    this.isSet = false;
    if (this.isStopped) return;
    this.rt.mark(`the ${this.thread.name} runs`);
    try {
      await this.syncEverything();
    } catch (error) {
      // What it could not write stays dirty, for a sync that has a caller to tell.
      if (!isIoError(error)) throw error;
    }
  }
}
