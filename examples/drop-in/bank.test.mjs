// Run it in this folder: npx vitest run
import { explore } from 'pagersim/sim';
import { expect, test } from 'vitest';
import { Account } from './bank.mjs';

test('two withdrawals can overdraw an account', async () => {
  const { failures } = await explore(async () => {
    const account = new Account();
    await Promise.all([account.withdraw(80), account.withdraw(80)]);
    expect(account.balance).toBe(20);
  });
  expect(failures[0].message).toContain('expected -60 to be 20');
});

test('two transfers can deadlock', async () => {
  const { failures } = await explore(() => {
    const [a, b] = [new Account(), new Account()];
    return Promise.all([a.transfer(b, 1), b.transfer(a, 1)]);
  });
  expect(failures[0].kind).toBe('deadlock');
});

test('outside explore, the locks are the real ones', async () => {
  const [a, b] = [new Account(), new Account()];
  await a.transfer(b, 30);
  expect([a.balance, b.balance]).toEqual([70, 130]);
});
