import { defaultCandidate } from './default-order.js';
import type { Candidate, Picker } from './strategy.js';

/** Repeats a recorded schedule. Where a departure cannot be taken, it keeps to the default order. */
export class Follower implements Picker {
  readonly everyStep = true;
  /** The number of the first choice at which the recorded option was not there. */
  strayedAt: number | undefined = undefined;
  /** The step during which each choice was made. */
  readonly stepOfChoice: number[] = [];
  private next = 0;

  private step = 0;

  constructor(private readonly departures: readonly number[]) {}

  pickTask(candidates: readonly Candidate[], runningId: number, steps: number): number {
    this.step = steps + 1;
    if (candidates.length === 1) return 0;
    const taskId = this.recorded();
    if (taskId !== undefined) {
      const index = candidates.findIndex((candidate) => candidate.taskId === taskId);
      if (index >= 0) return index;
      this.strayedAt ??= this.stepOfChoice.length - 1;
    }
    return defaultCandidate(candidates, runningId);
  }

  pickValue(count: number): number {
    const value = this.recorded() ?? 0;
    if (value < count) return value;
    this.strayedAt ??= this.stepOfChoice.length - 1;
    return 0;
  }

  private recorded(): number | undefined {
    const choice = this.stepOfChoice.push(this.step) - 1;
    if (this.departures[this.next] !== choice) return undefined;
    this.next += 2;
    return this.departures[this.next - 1];
  }
}
