// Code that has never heard of pagersim.
import { Mutex } from 'async-mutex';

export class Account {
  lock = new Mutex();
  balance = 100;

  /** Checks and takes under the lock, but not under the same hold of it. */
  async withdraw(amount) {
    if (await this.lock.runExclusive(() => this.balance < amount)) return;
    await this.lock.runExclusive(() => {
      this.balance -= amount;
    });
  }

  /** Takes its own lock first, whichever account that is. */
  transfer(to, amount) {
    return this.lock.runExclusive(() =>
      to.lock.runExclusive(() => {
        this.balance -= amount;
        to.balance += amount;
      }),
    );
  }
}
