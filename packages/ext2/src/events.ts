import { defineEvent, type EventType } from '@pagersim/sim';

/** A slot, and the block that the speaker takes it to hold. */
export interface SlotEvent {
  readonly slot: number;
  readonly block: number;
}

/** With the slot's bytes, lent only while the listener runs. */
export interface SlotBytesEvent extends SlotEvent {
  readonly bytes: Uint8Array;
}

/** A waiting sync of one pokel, of `all`, or of one block. The same object is emitted at its end. */
export type SyncEvent = { readonly pokel: object | 'all'; readonly name: string } | SlotEvent;

function slotEvent<D extends SlotEvent>(
  name: string,
  text: (slot: string, block: string, data: D) => string,
  routine = false,
): EventType<D> {
  return defineEvent(name, {
    text: (data) =>
      text(`slot ${data.slot}`, data.block < 0 ? 'no block' : `block ${data.block}`, data),
    about: ({ slot, block }) => [`slot ${slot}`, `block ${block}`],
    routine,
  });
}

/** The slot holds the block for good, with one reference that is never dropped. */
export const SlotFixed: EventType<SlotEvent> = slotEvent(
  'slot-fixed',
  (slot, block) => `fixes ${block} in ${slot} (DC_FIXED)`,
  true,
);

/** The tables now give the slot to `block`. */
export const SlotRemapped: EventType<SlotEvent & { from: number }> = slotEvent(
  'slot-remapped',
  (slot, block, { from }) => `remaps ${slot} ${from < 0 ? '' : `from block ${from} `}to ${block}`,
);

/** The remapper takes the slot to hold the block's bytes. `bytes` is what memory holds, if resident. */
export const RemapCompleted: EventType<SlotEvent & { bytes: Uint8Array | undefined }> = slotEvent(
  'remap-completed',
  (slot, block) => `has touched ${slot}, and takes it to hold ${block}`,
);

/** The touch did not call the read callback, so the remap is taken back. */
export const RemapUndone: EventType<SlotEvent> = slotEvent(
  'remap-undone',
  (slot, block) => `finds ${slot} still DC_UNTOUCHED, and gives up mapping ${block} there`,
);

/** A reference was taken. */
export const Referenced: EventType<SlotEvent> = slotEvent(
  'referenced',
  (slot, block) => `takes a reference to ${block} in ${slot}`,
  true,
);

/** A reference was dropped. */
export const Dereferenced: EventType<SlotEvent> = slotEvent(
  'dereferenced',
  (slot, block) => `drops a reference to ${block} in ${slot}`,
  true,
);

/** A client is about to read or modify these bytes as `block`. */
export const BlockLoaded: EventType<SlotBytesEvent> = slotEvent(
  'block-loaded',
  (slot, block) => `reads ${slot} as ${block}`,
  true,
);

/** A client has modified the block, and these are its bytes now. */
export const BlockStored: EventType<SlotBytesEvent> = slotEvent(
  'block-stored',
  (slot, block) => `modifies ${block} in ${slot}`,
);

/** The read callback looked the slot up. */
export const ReadCallback: EventType<SlotEvent> = slotEvent(
  'read-callback',
  (slot, block) => `read callback: ${slot} holds ${block}; sets DC_INCORE`,
);

/** The write callback looked the slot up. */
export const WriteCallback: EventType<SlotEvent> = slotEvent(
  'write-callback',
  (slot, block) => `write callback: looks ${slot} up, and finds ${block}`,
);

/** The cache heard that the page has left the kernel. */
export const Notified: EventType<SlotEvent> = slotEvent(
  'notified',
  (slot) => `notification: ${slot} has left the kernel; clears DC_INCORE`,
);

/** The block, as it now is, was recorded in a pokel. */
export const Poked: EventType<SlotEvent & { pokel: object; name: string }> = slotEvent(
  'poked',
  (_slot, block, { name }) => `records ${block} in the ${name}`,
  true,
);

/** A sync has taken the slot off a pokel's list; or, `again`, covers it although another did. */
export const PokeDetached: EventType<SlotEvent & { name: string; wait: boolean; again: boolean }> =
  slotEvent('poke-detached', (slot, _block, { name, wait, again }) =>
    again
      ? `syncs ${slot} too, which an earlier sync took off the ${name}`
      : `takes ${slot} off the ${name} to sync it${wait ? '' : ', without waiting'}`,
  );

/** A pokel has forgotten its pokes. */
export const PokelFlushed: EventType<{ pokel: object; name: string }> = defineEvent(
  'pokel-flushed',
  {
    text: ({ name }) => `flushes the ${name}`,
    routine: true,
  },
);

/** `pokel` has taken over the pokes of `from`. */
export const PokelInherited: EventType<{ pokel: object; from: object; name: string }> = defineEvent(
  'pokel-inherited',
  { text: ({ name }) => `passes its pokes to the ${name}`, routine: true },
);

function syncEvent(name: string, text: (what: string) => string): EventType<SyncEvent> {
  const what = (data: SyncEvent): string =>
    'pokel' in data ? `the ${data.name}` : `block ${data.block}`;
  return defineEvent(name, {
    text: (data) => text(what(data)),
    about: (data) => ('pokel' in data ? [data.name] : [`slot ${data.slot}`, `block ${data.block}`]),
  });
}

/** A client calls a waiting sync. */
export const SyncBegan: EventType<SyncEvent> = syncEvent(
  'sync-began',
  (what) => `syncs ${what}, and waits`,
);

/** That sync returns without an error. */
export const SyncSucceeded: EventType<SyncEvent> = syncEvent(
  'sync-succeeded',
  (what) => `returns from its sync of ${what}`,
);

/** A client syncs one block, and does not wait. */
export const SyncRequested: EventType<SlotEvent> = slotEvent(
  'sync-requested',
  (_slot, block) => `syncs ${block} without waiting`,
);

/** A client has freed the block, and throws its changes away. */
export const BlockDiscarded: EventType<SlotEvent> = slotEvent(
  'block-discarded',
  (_slot, block) => `throws the changes to ${block} away`,
);

/** That call returns. If it has waited, the block may have a new owner from now on. */
export const DiscardEnded: EventType<SlotEvent & { wait: boolean }> = slotEvent(
  'discard-ended',
  (_slot, block) => `returns from its flush of ${block}`,
);

/** No slot was free. `starving`: nor could any be returned. */
export const Reclaimed: EventType<{ starving: boolean; sleeps: boolean }> = defineEvent(
  'reclaimed',
  {
    text: ({ starving, sleeps }) =>
      starving
        ? 'finds every slot in use: the cache is starving'
        : `has reclaimed slots${sleeps ? ', and sleeps' : ''}`,
    about: () => ['reclaim'],
    routine: ({ sleeps }) => !sleeps,
  },
);

/** The reclaimer has slept, if it was to, and looks for a free slot again. */
export const ReclaimEnded: EventType<Record<string, never>> = defineEvent('reclaim-ended', {
  text: () => 'ends its reclaim, and looks for a free slot',
  about: () => ['end of reclaim'],
});

/** A write failed, and the block's bytes stay in memory. */
export const WriteKept: EventType<{ block: number }> = defineEvent('write-kept', {
  text: ({ block }) => `keeps block ${block} in memory, to write it later`,
  about: ({ block }) => [`block ${block}`],
});
