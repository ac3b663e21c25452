// One-line mistakes, as [name, file, the code as it is, the code as changed]. One that no stock
// scenario catches has a fifth element: why it is harmless.

const HANDLERS = 'pager/src/libpager/handlers.ts';
const PAGER = 'pager/src/libpager/pager.ts';
const CALLS = 'pager/src/libpager/waiting-calls.ts';
const WORKERS = 'pager/src/libpager/workers.ts';
const CACHE = 'ext2/src/cache/disk-cache.ts';
const WINDOW = 'ext2/src/cache/window.ts';
const SLOTS = 'ext2/src/cache/slots.ts';
const STORE = 'ext2/src/cache/block-store.ts';
const VICTIMS = 'ext2/src/cache/victims.ts';
const POKEL = 'ext2/src/cache/pokel.ts';
const METADATA = 'ext2/src/metadata.ts';
const TRUNCATE = 'ext2/src/fs/file-blocks.ts';
const OBJECT = 'ext2/src/fs/file-object.ts';
const CALLBACKS = 'ext2/src/fs/file-callbacks.ts';
const VOLUME = 'ext2/src/fs/volume.ts';

// biome-ignore format: one a line
export const MUTATIONS = {
  libpager: [
    ['handlers ignore sequence numbers', HANDLERS, 'if (previous !== undefined) await previous.wait();', ''],
    ['a request does not set PM_INCORE', HANDLERS, '    pageMap.set(page, PM_INCORE);\n', ''],
    ['a request does not set PM_PAGEINWAIT', HANDLERS, 'pageMap.set(page, PM_PAGEINWAIT);', ''],
    ['a forced read waits for one wake-up only', HANDLERS, 'while (pageMap.isLeaving(page)) await', 'if (pageMap.isLeaving(page)) await'],
    ['a request does not set PM_READING', HANDLERS, 'pageMap.set(page, PM_READING);\n    const mustWait', 'const mustWait'],
    ['a refusal does not set PM_READING', HANDLERS, 'pageMap.set(page, PM_READING);\n      this.passTurn();', 'this.passTurn();'],
    ['a refusal is kept after its fault', HANDLERS, 'pageMap.nextErrors.delete(page);', ''],
    ['a read fault takes the refusal', HANDLERS, 'write ? pageMap.nextErrors.get(page) : undefined', 'pageMap.nextErrors.get(page)'],
    ['a supply drops the write lock', HANDLERS, 'writeLock: result?.writeLock', 'writeLock: false'],
    ['a sync that keeps its copy is notified', HANDLERS, 'if (!kcopy) this.noteGone(page, gone);', 'if (kcopy) gone.push(page); else this.noteGone(page, gone);'],
    ['a clean sync is notified', HANDLERS, "if (kcopy || this.state !== 'normal')", "if (this.state !== 'normal')"],
    ['the end of a write wakes nobody', HANDLERS, 'this.wakeup.broadcast();\n\n    const toNotify', 'const toNotify'],
    ['the end of a notification wakes nobody', HANDLERS, 'if (this.design.dropLateNotify) this.wakeup.broadcast();', ''],
    ['earlier writes are awaited for the first page only', HANDLERS, 'this.pageMap.find(first, count, PM_PAGINGOUT)', 'this.pageMap.find(first, 1, PM_PAGINGOUT)'],
    ['termination does not wait for handlers', HANDLERS, 'while (this.underWay > 1)', 'while (false)'],
    ['a granted unlock flushes the page', HANDLERS, 'flush: false, writeLock: false', 'flush: true, writeLock: false', 'with unlock-keeps-turn the page is still clean, so the store only faults once more'],
    ['the request that an offer answered is served', HANDLERS, ' || pageMap.takeAnswered(page)', ''],
    ['an offer trusts PM_INCORE', PAGER, 'this.hasOffered || ', ''],
    ['a return only syncs', PAGER, "returns: 'all', flush: true }", "returns: 'all', flush: false }"],
    ['a waiting call misses a write that ends on its first page', CALLS, 'call.first >= write.first + write.count', 'call.first >= write.first + write.count - 1'],
    ['a waiting call does not join later writes', CALLS, 'for (const call of this.calls) join(call, write);', ''],
    ['a serial worker takes the newest message first', WORKERS, 'backlog.shift()', 'backlog.pop()'],
  ],
  cache: [
    ['a remap keeps the old block in the table', CACHE, 'this.slotOfBlock.delete(slot.block);', ''],
    ['a remap takes no reference', CACHE, 'DC_UNTOUCHED;\n    this.takeReference(slot);', 'DC_UNTOUCHED;'],
    ['a remap does not touch its page', CACHE, 'await this.memory.touch(slot.index);', ''],
    ['a failed remap keeps its reference', CACHE, 'this.transitionEnded.broadcast();\n    this.dropReference(slot);', 'this.transitionEnded.broadcast();'],
    ['a failed remap wakes nobody', CACHE, 'this.transitionEnded.broadcast();\n    this.dropReference(slot);', 'this.dropReference(slot);'],
    ['a dropped reference does not feed the free list', CACHE, 'if (slot.isFree) this.victims.offer(slot);', ''],
    ['the end of a reclaim wakes one waiter', CACHE, 'this.reclaimEnded.broadcast()', 'this.reclaimEnded.signal()'],
    ['reclaim flushes where it should return', CACHE, 'await this.pager.returnSome(first, count, true);', 'await this.pager.flushSome(first, count, true);'],
    ['reclaim returns referenced slots too', CACHE, 'this.slots.filter((slot) => slot.isUnused)', 'this.slots.slice()'],
    ['a sync of all pokels does the global one first', CACHE, 'for (const pokel of this.listPokels()) if (pokel !== globalPokel) await pokel.writeOut(wait);\n    await globalPokel.writeOut(wait);', 'await globalPokel.writeOut(wait);\n    for (const pokel of this.listPokels()) if (pokel !== globalPokel) await pokel.writeOut(wait);'],
    ['the read callback does not set DC_INCORE', WINDOW, '(slot.flags | DC_INCORE) &', 'slot.flags &'],
    ['the read callback wakes nobody', WINDOW, 'if (slot.flags & DC_REMAPPING) this.transitionEnded.broadcast();', ''],
    ['a fixed slot has no reference', WINDOW, 'slot.refCount = 1;', ''],
    ['a referenced slot counts as free', SLOTS, 'return this.refCount === 0 && (this.flags & DC_DONT_REUSE) === 0;', 'return (this.flags & DC_DONT_REUSE) === 0;'],
    ['the free list does not recheck', VICTIMS, 'this.listed.delete(slot);\n      if (slot.isFree) return slot;', 'this.listed.delete(slot);\n      return slot;'],
    ['a block that was kept is read from the device', STORE, 'if (kept === undefined) return super.read(block, into);', 'return super.read(block, into);'],
    ['a good write leaves the kept one', STORE, 'await super.write(block, from);\n      this.forget(block);', 'await super.write(block, from);'],
    ['a flush leaves the kept write', METADATA, 'await store.discard(pointer.block);', ''],
    ['a sync of one block does not wait', METADATA, 'syncSome(pointer.slot, 1, wait)', 'syncSome(pointer.slot, 1, false)'],
  ],
  pokels: [
    ['a second poke keeps its reference', POKEL, 'if (surplus.length > 0) await this.dropReferences(surplus);', ''],
    ['a sync drops its references first', POKEL, 'for (const [first, count] of runsOf(toSync))\n      await this.cache.pager.syncSome(first, count, wait);\n    if (wait) this.confirm(serial);\n    await this.dropReferences(held);', 'await this.dropReferences(held);\n    for (const [first, count] of runsOf(toSync))\n      await this.cache.pager.syncSome(first, count, wait);\n    if (wait) this.confirm(serial);', 'a slot is remapped only after its write has ended, and syncing its next block does no harm'],
    ['a sync covers the first slot of each range', POKEL, 'syncSome(first, count, wait)', 'syncSome(first, 1, wait)'],
    ['a sync without waiting confirms', POKEL, 'if (wait) this.confirm(serial);', 'this.confirm(serial);'],
    ['a sync confirms later batches too', POKEL, 'if (batch <= serial) this.unconfirmed', 'this.unconfirmed'],
    ['a waiting sync ignores failed writes', POKEL, 'await store.settle();', ''],
    ['a flush keeps its references', POKEL, '});\n    await this.dropReferences(held);\n  }\n\n  /** `pokel_inherit`', '});\n  }\n\n  /** `pokel_inherit`'],
    ['inheriting forgets what was unconfirmed', POKEL, 'this.markUnconfirmed(toSync);', ''],
    ['inheriting keeps doubled references', POKEL, '});\n    await this.dropReferences(surplus);', '});'],
    ['a pokel with only unconfirmed slots is not listed', POKEL, 'this.poked.size + this.unconfirmed.size > 0', 'this.poked.size > 0'],
  ],
  truncate: [
    ['the remembered indirect block outlives a truncate', TRUNCATE, 'this.leaf = undefined;', ''],
    ['one direct block too many is kept', TRUNCATE, 'IN_INODE, keep, DIRECT_BLOCKS, 0)', 'IN_INODE, keep + 1, DIRECT_BLOCKS, 0)'],
    ['the boundary is rounded down', TRUNCATE, 'Math.ceil((keep - base) / span) - 1', 'Math.floor((keep - base) / span) - 1'],
    ['pointers are not cleared', TRUNCATE, 'await this.point(holder, from, 0, to - from);', ''],
    ['an emptied indirect block is kept', TRUNCATE, 'kept.every((pointer) => pointer === 0)', 'false', 'it is still counted, e2fsck accepts it, and it goes with the file'],
    ['an indirect block is not freed', TRUNCATE, 'depth - 1);\n      await this.freeMetadata(block);', 'depth - 1);'],
    ['the inode is not recorded before the blocks are freed', TRUNCATE, 'if (cuts.length === 0) return;\n    await node.recordInode();', 'if (cuts.length === 0) return;'],
    ['cleared pointers are not written through', TRUNCATE, 'cuts.filter(({ depth }) => depth > 0)', 'cuts.filter(() => false)'],
    ['pages past the end are not flushed', OBJECT, 'if (count > 0) await this.mapping?.pager.flushSome(first, count, true);', ''],
    ['that flush does not wait', OBJECT, 'flushSome(first, count, true)', 'flushSome(first, count, false)'],
    ['the last page is not noted as writable', OBJECT, 'keepsPage && this.allocSize % volume.pageSize > 0', 'false'],
    ['the tail of a page with a hole is not zeroed', OBJECT, 'bytes.fill(0, size % layout.blockSize)', 'bytes'],
    ['freed blocks stay unwritten', OBJECT, 'if (logical >= keep) this.unwritten.delete(logical);', ';'],
    ['a failed growth keeps its blocks', OBJECT, 'await this.freeFrom(first);', ''],
    ['a new block is read from the device', CALLBACKS, 'if (this.unwritten.has(first + at)) blocks[at] = 0;', ';'],
    ['an unlock shares the allocation lock', CALLBACKS, 'runExclusive(() => this.makeWritable', 'runShared(() => this.makeWritable', 'a store holds the lock of its node, so with unlock-keeps-turn there is one unlock at a time, and page-outs look at other pages'],
    ['fsync does not flush the device', VOLUME, 'await this.device.flush();', ''],
  ],
};
