import { E_CANCELED } from 'async-mutex';
import { describe, expect, it } from 'vitest';
import { RUNTIMES } from '../../../test/support.js';
import { defineEvent } from '../src/index.js';

const joinAll = (tasks) => Promise.all(tasks.map((task) => task.join()));

describe.each(RUNTIMES)('the %s runtime', (_name, run) => {
  it('gives the result of a task to every joiner', () =>
    run(async (rt) => {
      const task = rt.spawn('answer', async () => {
        await rt.yield();
        return 42;
      });
      expect(await joinAll([task, task])).toEqual([42, 42]);
      expect(await task.join()).toBe(42);
    }));

  it('does not wait for a daemon', () =>
    run(async (rt) => {
      const jobs = rt.queue();
      const done = rt.queue();
      rt.daemon('echo', async () => {
        for (;;) done.push(await jobs.take());
      });
      jobs.push('job');
      expect(await done.take()).toBe('job');
    }));

  it('excludes with a mutex, and releases it after a throw', () =>
    run(async (rt) => {
      const lock = rt.mutex();
      const count = rt.cell(0);
      const add = () => lock.runExclusive(async () => count.set((await count.get()) + 1));
      await joinAll([1, 2, 3].map(() => rt.spawn('adder', add)));
      expect(await count.get()).toBe(3);
      await expect(lock.runExclusive(() => JSON.parse('{'))).rejects.toThrow(SyntaxError);
      await expect(lock.runExclusive(async () => JSON.parse('{'))).rejects.toThrow(SyntaxError);
      expect(lock.isLocked()).toBe(false);
    }));

  it('grants a mutex by priority, then in order of arrival', () =>
    run(async (rt) => {
      const lock = rt.mutex();
      const order = [];
      const release = await lock.acquire();
      const all = [0, 0, 5, 0, 5].map((priority, at) =>
        lock.runExclusive(() => order.push(at), priority),
      );
      await rt.yield();
      release();
      await Promise.all(all);
      expect(order).toEqual([2, 4, 0, 1, 3]);
    }));

  it('ignores a second call of a releaser, and the release of a free mutex', () =>
    run(async (rt) => {
      const lock = rt.mutex();
      lock.release();
      const stale = await lock.acquire();
      stale();
      const pending = lock.acquire();
      expect(lock.isLocked()).toBe(true);
      await pending;
      stale();
      expect(lock.isLocked()).toBe(true);
    }));

  it('cancels those who wait for a mutex, but not its holder', () =>
    run(async (rt) => {
      const lock = rt.mutex();
      const both = Promise.allSettled([lock.acquire(), lock.acquire()]);
      lock.cancel();
      const [first, second] = await both;
      expect([first.status, second.reason, lock.isLocked()]).toEqual([
        'fulfilled',
        E_CANCELED,
        true,
      ]);
    }));

  it('waits for a mutex to be unlocked without taking it', () =>
    run(async (rt) => {
      const lock = rt.mutex();
      let released = false;
      lock.runExclusive(() => rt.yield());
      await lock.waitForUnlock();
      expect(lock.isLocked()).toBe(false);
      const release = await lock.acquire();
      const watcher = rt.spawn('watcher', () => lock.waitForUnlock().then(() => released));
      await rt.yield();
      released = true;
      release();
      expect([await watcher.join(), lock.isLocked()]).toEqual([true, false]);
    }));

  it('lets readers share, and a waiting writer go before later readers', () =>
    run(async (rt) => {
      const lock = rt.readWriteLock();
      const order = [];
      const releases = [await lock.acquireRead(), await lock.acquireRead()];
      const writer = rt.spawn('writer', () => lock.runExclusive(() => order.push('write')));
      await rt.idle();
      const reader = rt.spawn('reader', () => lock.runShared(() => order.push('read')));
      await rt.idle();
      releases[0]();
      releases[0]();
      await rt.idle();
      expect(order).toEqual([]);
      releases[1]();
      await joinAll([writer, reader]);
      expect(order).toEqual(['write', 'read']);
    }));

  it('wakes one waiter on a signal and all on a broadcast, each with the mutex', () =>
    run(async (rt) => {
      const lock = rt.mutex();
      const bell = rt.condition();
      let woken = 0;
      bell.signal();
      const wait = async () => {
        expect([await bell.wait(lock), lock.isLocked()]).toEqual([true, true]);
        woken++;
      };
      const tasks = [1, 2, 3].map(() => rt.spawn('waiter', () => lock.runExclusive(wait)));
      await rt.idle();
      bell.signal();
      await rt.idle();
      expect(woken).toBe(1);
      bell.broadcast();
      await joinAll(tasks);
      expect([woken, lock.isLocked()]).toEqual([3, false]);
    }));

  it('times out on a condition, and refuses a wait without the mutex', () =>
    run(async (rt) => {
      const lock = rt.mutex();
      const bell = rt.condition();
      await expect(bell.wait(lock)).rejects.toThrow('needs its mutex');
      await lock.acquire();
      expect([await bell.wait(lock, 2), lock.isLocked()]).toEqual([false, true]);
    }));

  it('lets all through a latch once it is open', () =>
    run(async (rt) => {
      const latch = rt.latch();
      let isOpen = false;
      const early = rt.spawn('early', () => latch.wait().then(() => isOpen));
      await rt.yield();
      isOpen = true;
      latch.open();
      await latch.wait();
      expect(await early.join()).toBe(true);
    }));

  it('hands each item of a queue to one taker, in order', () =>
    run(async (rt) => {
      const queue = rt.queue();
      const takers = [1, 2].map(() =>
        rt.spawn('taker', async () => [await queue.take(), await queue.take()]),
      );
      for (const item of [1, 2, 3, 4, 5]) {
        queue.push(item);
        await rt.yield();
      }
      const taken = await joinAll(takers);
      expect(taken.flat().sort()).toEqual([1, 2, 3, 4]);
      expect(taken.every(([first, second]) => first < second)).toBe(true);
      expect(queue.length).toBe(1);
    }));

  it('lets one compareAndSet of several win', () =>
    run(async (rt) => {
      const cell = rt.cell('free');
      const won = await joinAll(
        ['a', 'b', 'c'].map((name) => rt.spawn(name, () => cell.compareAndSet('free', name))),
      );
      expect(won.filter(Boolean)).toHaveLength(1);
      expect(await cell.get()).toBe('abc'[won.indexOf(true)]);
    }));

  it('sleeps at least as long as asked, the shorter first', () =>
    run(async (rt) => {
      const order = [];
      await Promise.all([30, 3].map((ms) => rt.sleep(ms).then(() => order.push(ms))));
      expect(order).toEqual([3, 30]);
      expect(rt.now()).toBeGreaterThanOrEqual(30);
    }));

  it('chooses within range, and never what has no weight', () =>
    run(async (rt) => {
      for (let draw = 0; draw < 20; draw++) expect([0, 2]).toContain(rt.choose(3, 'x', [1, 0, 1]));
      expect([rt.chance(0), rt.chance(1), rt.choose(1)]).toEqual([false, true, 0]);
      expect(() => rt.choose(0)).toThrow('the count of a choice');
      for (const weights of [[1], [0, 0], [-1, 2], [Number.NaN, 1]])
        expect(() => rt.choose(2, 'x', weights)).toThrow('weights');
      expect(() => rt.chance(2)).toThrow('probability');
    }));

  const Ping = defineEvent<number>('ping', { text: String });
  it('calls the listeners of an event at once', () =>
    run(async (rt) => {
      const heard = [];
      rt.on(Ping, (value) => heard.push(value));
      rt.on(Ping, (value) => heard.push(-value));
      rt.emit(Ping, 7);
      expect(heard).toEqual([7, -7]);
    }));
});
