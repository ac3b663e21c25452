import { type Condition, isIoError, type Mutex, type Runtime, reportAccesses } from '@pagersim/sim';

const SYNC_INTERVAL_MS = 30_000;

/**
 * libdiskfs's periodic sync of everything. Its timer is set only by a change, since a round with nothing
 * to sync would only add schedules.
 */
export class SyncInterval {
  /** `diskfs_fsys_lock`. */
  private readonly lock: Mutex;
  private readonly stopping: Condition;
  private isSet = false;
  private isStopped = false;

  constructor(
    private readonly rt: Runtime,
    private readonly syncEverything: () => Promise<void>,
  ) {
    this.lock = rt.mutex('diskfs_fsys_lock');
    this.stopping = rt.condition('the end of the periodic sync');
    reportAccesses(this);
  }

  notePoke(): void {
    if (this.isSet || this.isStopped) return;
    this.isSet = true;
    this.rt.daemon('periodic sync', async () => {
      if (!this.isStopped) await this.stopping.wait(undefined, SYNC_INTERVAL_MS);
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
    this.rt.mark('the periodic sync runs');
    try {
      await this.syncEverything();
    } catch (error) {
      // What it could not write stays dirty, for a sync that has a caller to tell.
      if (!isIoError(error)) throw error;
    }
  }
}
