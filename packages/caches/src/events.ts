import { defineEvent, type EventType } from '@pagersim/sim';

/** What a cache does, in words. `about` names a block, a unit or a cookie. */
export const CacheNote: EventType<{ about: string; text: string }> = defineEvent('cache-note', {
  text: ({ text }) => text,
  about: ({ about }) => [about],
});
