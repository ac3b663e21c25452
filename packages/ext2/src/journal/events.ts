import { defineEvent, type EventType } from '@pagersim/sim';

interface OfTransaction {
  readonly tid: number;
}

interface OfBlock extends OfTransaction {
  readonly block: number;
}

export const THE_JOURNAL = 'the journal';

function event<D extends OfTransaction>(name: string, text: (data: D) => string): EventType<D> {
  return defineEvent<D>(name, {
    text,
    about: (data) => [
      THE_JOURNAL,
      `transaction ${data.tid}`,
      ...('block' in data ? [`block ${data.block}`] : []),
    ],
  });
}

export const CommitBegan: EventType<OfTransaction> = event(
  'commit-began',
  ({ tid }) => `begins to commit transaction ${tid}`,
);

export const Committed: EventType<OfTransaction & { blocks: readonly number[] }> = event(
  'committed',
  ({ tid, blocks }) => `has committed transaction ${tid}, with blocks ${blocks.join(', ')}`,
);

export const CommitFailed: EventType<OfTransaction> = event(
  'commit-failed',
  ({ tid }) => `could not write transaction ${tid} to the log`,
);

export const BlockJoined: EventType<OfBlock> = event(
  'block-joined',
  ({ tid, block }) => `adds block ${block} to transaction ${tid}`,
);

export const BlockCopied: EventType<OfBlock> = event(
  'block-copied',
  ({ tid, block }) => `copies block ${block} for transaction ${tid}`,
);

export const LifeboatTook: EventType<OfBlock> = event(
  'lifeboat-took',
  ({ tid, block }) => `puts block ${block} in the lifeboat of transaction ${tid}`,
);

export const LifeboatDropped: EventType<OfBlock> = event(
  'lifeboat-dropped',
  ({ tid, block }) => `drops block ${block} from the lifeboat of transaction ${tid}`,
);

export const WentHome: EventType<OfBlock & { why: string }> = event(
  'went-home',
  ({ block, why }) => `writes block ${block} in place, ${why}`,
);

export const TailMoved: EventType<OfTransaction & { start: number }> = event(
  'tail-moved',
  ({ tid, start }) =>
    start === 0
      ? 'marks the log as empty'
      : `has the log begin at ${start}, with transaction ${tid}`,
);
