/** Something that the hardware will do. */
export interface Timer {
  readonly atNs: number;
  readonly action: () => void;
}

/**
 * The hardware's clock: a queue of events, each a synchronous change of state. Only the card's
 * storage is asynchronous. While such work is outstanding the clock stands, so it costs no time.
 */
export class Timeline {
  nowNs = 0;
  /** The next to happen is last. */
  private readonly timers: Timer[] = [];
  private readonly hostWork: (() => Promise<void>)[] = [];

  get nextNs(): number {
    const { timers } = this;
    return timers.length === 0 ? Infinity : (timers[timers.length - 1] as Timer).atNs;
  }

  get isHeld(): boolean {
    return this.hostWork.length > 0;
  }

  after(delayNs: number, action: () => void): Timer {
    const { timers } = this;
    const timer = { atNs: this.nowNs + delayNs, action };
    let index = timers.push(timer) - 1;
    for (; index > 0 && (timers[index - 1] as Timer).atNs <= timer.atNs; index--) {
      timers[index] = timers[index - 1] as Timer;
    }
    timers[index] = timer;
    return timer;
  }

  cancel(timer: Timer | undefined): void {
    const index = timer === undefined ? -1 : this.timers.indexOf(timer);
    if (index >= 0) this.timers.splice(index, 1);
  }

  /** Stops the clock until a waiting task has done `work`. */
  hold(work: () => Promise<void>): void {
    this.hostWork.push(work);
  }

  /** One task at a time may call this. */
  async doHostWork(): Promise<void> {
    for (let work = this.hostWork[0]; work !== undefined; work = this.hostWork[0]) {
      await work();
      this.hostWork.shift();
    }
  }

  /** Lets everything up to `timeNs` happen, or up to the next hold. */
  advanceTo(timeNs: number): void {
    while (!this.isHeld && this.nextNs <= timeNs) {
      const { atNs, action } = this.timers.pop() as Timer;
      this.nowNs = atNs;
      action();
    }
    if (!this.isHeld) this.nowNs = timeNs;
  }
}
