// Every export of async-mutex 0.5. The classes live in `sim`, beside the scheduler that they reach into.

export {
  ExplorableMutex as Mutex,
  ExplorableSemaphore as Semaphore,
  explorableTryAcquire as tryAcquire,
  explorableWithTimeout as withTimeout,
} from '@pagersim/sim';
export {
  E_ALREADY_LOCKED,
  E_CANCELED,
  E_TIMEOUT,
  type MutexInterface,
  type SemaphoreInterface,
} from 'async-mutex';
