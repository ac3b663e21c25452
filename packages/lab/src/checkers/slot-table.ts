// The disk cache in a trace page: what each layer has of a slot, and where two of them disagree.
// This only explains. Verdicts are the checkers'.

import * as ext2 from '@pagersim/ext2';
import * as pager from '@pagersim/pager';
import type { Disagreement, Picture, Runtime, StateRow } from '@pagersim/sim';
import type { History, Version } from './history.js';
import { DeviceWrote } from './watched-device.js';

/** Only the slots that were named last can have changed, and a window may have thousands. */
const FOLLOWED_SLOTS = 32;
const CACHE_FLAGS = ['DC_INCORE', 'DC_UNTOUCHED', 'DC_REMAPPING', 'DC_FIXED'] as const;
const PAGE_FLAGS = [
  'PM_INCORE',
  'PM_PAGINGOUT',
  'PM_PAGEINWAIT',
  'PM_WRITEWAIT',
  'PM_FORCEREAD',
  'PM_INVALID',
] as const;
const SLOT_EVENTS = [
  ext2.SlotRemapped,
  ext2.Referenced,
  ext2.Dereferenced,
  ext2.BlockLoaded,
  ext2.ReadCallback,
  ext2.WriteCallback,
  ext2.Notified,
  ext2.PokeDetached,
] as const;
const PAGE_EVENTS = [
  pager.PageFault,
  pager.PageSupplied,
  pager.PageDiscarded,
  pager.WriteBegan,
] as const;

const named = (version: Version | undefined): string =>
  version === undefined ? 'unknown bytes' : `block ${version.block} v${version.number}`;

function flagNames<N extends string>(
  names: readonly N[],
  values: Record<N, number>,
  bits: number,
): string {
  return names
    .filter((name) => bits & values[name])
    .map((name) => name.slice(3))
    .join(' ');
}

/** Make it before the checkers, so that it has seen the event that one of them fails on. */
export class SlotTable {
  private readonly followed = new Set<number>();
  /** By slot: the block last stored to, and the versions that the kernel has sent and the pager not yet written. */
  private readonly stored = new Map<number, number>();
  private readonly outgoing = new Map<number, (Version | undefined)[]>();
  /** The slots between their read callback and its supply, and whether a notification has come since. */
  private readonly arriving = new Map<number, boolean>();
  /** By block: what the device has there in place of that block's own bytes. */
  private readonly strays = new Map<number, string>();
  private missing: Version | undefined = undefined;

  constructor(
    private readonly rt: Runtime,
    private readonly history: History,
  ) {
    rt.on(DeviceWrote, ({ block, bytes, offset }) => {
      if (history.identify(block, bytes, offset)) this.strays.delete(block);
      else this.strays.set(block, named(history.identifyAny(bytes, offset)));
    });
  }

  show(picture: Picture, cache: ext2.DiskCache): void {
    const { rt } = this;
    const ofSlots =
      <D extends pager.PageEvent>(listener: (data: D) => void) =>
      (data: D): void => {
        if (data.unit !== cache.pager.unit) return;
        this.follow(data.page);
        listener(data);
      };
    for (const type of SLOT_EVENTS)
      rt.on<ext2.SlotEvent>(type as typeof ext2.Notified, ({ slot }) => this.follow(slot));
    for (const type of PAGE_EVENTS)
      rt.on(
        type as typeof pager.PageFault,
        ofSlots(() => undefined),
      );
    rt.on(ext2.ReadCallback, ({ slot }) => this.arriving.set(slot, false));
    rt.on(ext2.Notified, ({ slot }) => this.arriving.has(slot) && this.arriving.set(slot, true));
    for (const type of [pager.PageSupplied, pager.PageFailed])
      rt.on(
        type as typeof pager.PageFault,
        ofSlots(({ page }) => this.arriving.delete(page)),
      );
    rt.on(ext2.BlockStored, ({ slot, block }) => this.stored.set(slot, block));
    rt.on(
      pager.PageReturned,
      ofSlots(({ page, dirty }) => dirty && this.noteSent(page)),
    );
    rt.on(
      pager.PageEvicted,
      ofSlots(({ page, how }) => how === 'dirty' && this.noteSent(page)),
    );
    rt.on(
      pager.WriteEnded,
      ofSlots(({ page }) => this.outgoing.get(page)?.shift()),
    );
    for (const { index } of cache.slots.slice(0, FOLLOWED_SLOTS)) this.follow(index);
    picture.table('Slots', () => [...this.followed].map((index) => this.rowOf(cache, index)));
  }

  /** The device was to have `version` by now. */
  readonly noteMissing = (version: Version): void => {
    this.missing = version;
  };

  private follow(slot: number): void {
    this.followed.delete(slot);
    if (this.followed.add(slot).size > FOLLOWED_SLOTS)
      this.followed.delete(this.followed.values().next().value as number);
  }

  private noteSent(slot: number): void {
    const version = this.history.latest(this.stored.get(slot) ?? ext2.DC_NO_BLOCK);
    this.outgoing.set(slot, [...(this.outgoing.get(slot) ?? []), version]);
  }

  private rowOf(cache: ext2.DiskCache, index: number): StateRow {
    const { history } = this;
    const slot = cache.slots[index] as ext2.Slot;
    const { block } = slot;
    const page = cache.memory.residentPage(index);
    const resident = page && (history.identify(block, page.data) ?? history.identifyAny(page.data));
    const outgoing = this.outgoing.get(index) ?? [];
    const [onDevice, newest] = [history.deviceVersion(block), history.latest(block)?.number ?? 0];
    const device =
      this.strays.get(block) ??
      `block ${block} v${onDevice}${onDevice < newest ? `, lacks v${newest}` : ''}`;
    const hasBlock = block !== ext2.DC_NO_BLOCK;
    const kernelPage = (): string => {
      if (page === undefined) return this.arriving.has(index) ? 'being read' : '';
      const contents = hasBlock || resident ? named(resident) : 'zeros';
      return page.dirty ? `${contents}, dirty` : contents;
    };
    const cells = {
      block: hasBlock ? `block ${block}` : '',
      count: slot.refCount,
      flags: flagNames(CACHE_FLAGS, ext2, slot.flags),
      'page map': flagNames(PAGE_FLAGS, pager, cache.pager.pageMap.get(index)),
      "kernel's page": kernelPage(),
      'being written': outgoing.map(named).join(', '),
      device: hasBlock ? device : '',
    };
    return {
      name: `slot ${index}`,
      cells,
      disagreements: hasBlock
        ? this.disagreementsOf(slot, page !== undefined, resident, outgoing)
        : [],
    };
  }

  private disagreementsOf(
    { index, block, flags }: ext2.Slot,
    isResident: boolean,
    resident: Version | undefined,
    outgoing: readonly (Version | undefined)[],
  ): Disagreement[] {
    const stranger = outgoing.find((version) => version !== undefined && version.block !== block);
    const looksGone = (flags & ext2.DC_DONT_REUSE) === 0;
    const latest = this.history.latest(block);
    const isStale =
      resident?.block === block &&
      latest !== undefined &&
      resident !== latest &&
      !this.history.isDiscarded(latest);
    const all: [isSo: unknown, columns: string[], why: string][] = [
      [
        looksGone && (isResident || this.arriving.get(index)),
        ['flags', "kernel's page"],
        `the cache takes the page of slot ${index} to be gone, but it is in use again`,
      ],
      [
        looksGone && outgoing.length > 0,
        ['flags', 'being written'],
        `the cache is free to remap slot ${index}, but its page is not written yet`,
      ],
      [
        stranger,
        ['block', 'being written'],
        `slot ${index} stands for block ${block} now, but the page being written is block ${stranger?.block}'s`,
      ],
      [
        resident && resident.block !== block,
        ['block', "kernel's page"],
        `slot ${index} stands for block ${block} now, but its page is block ${resident?.block}'s`,
      ],
      [
        isStale,
        ["kernel's page"],
        `the page is version ${resident?.number} of block ${block}, but version ${latest?.number} exists`,
      ],
      [
        this.strays.has(block),
        ['block', 'device'],
        `the device has ${this.strays.get(block)} in the place of block ${block}`,
      ],
      [
        this.missing?.block === block,
        ['device', outgoing.length > 0 ? 'being written' : "kernel's page"],
        `version ${this.missing?.number} of block ${block} should be on the device by now${outgoing.length > 0 ? ', but its write has not ended' : ''}`,
      ],
    ];
    return all.filter(([isSo]) => isSo).map(([, columns, why]) => ({ columns, why }));
  }
}
