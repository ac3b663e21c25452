import type { Runtime } from '@pagersim/sim';

export interface Sizes {
  readonly threads: number;
  readonly ops: number;
}

/** Lets the strategy choose each thread's calls, and runs them. Only shrinking chooses no call. */
export async function runThreads<Call>(
  rt: Runtime,
  { threads, ops }: Sizes,
  choose: (label: string) => Call | undefined,
  perform: (call: Call) => Promise<void>,
): Promise<void> {
  const [running, length] = [
    rt.size(threads, 'the number of threads'),
    rt.size(ops, 'the number of operations'),
  ];
  const workload = Array.from({ length: running }, (_, thread) =>
    Array.from({ length }, (_, op) => choose(`${op + 1} of thread ${thread + 1}`) ?? []).flat(),
  ) as Call[][];
  const tasks = workload.map((calls, at) =>
    rt.spawn(`thread ${at + 1}`, async () => {
      for (const call of calls) {
        await perform(call);
        rt.progress();
      }
    }),
  );
  for (const task of tasks) await task.join();
}
