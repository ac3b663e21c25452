import {
  Poked,
  PokelFlushed,
  PokelInherited,
  SyncBegan,
  type SyncEvent,
  SyncRequested,
  SyncSucceeded,
} from '@pagersim/ext2';
import type { FailureKind, Runtime } from '@pagersim/sim';
import { describeVersion, type History, type Version } from './history.js';

/** The newest version that has been promised, by block. */
type Promises = Map<number, Version>;

interface Debt {
  readonly version: Version;
  pokel: object | undefined;
}

function promise(promises: Promises, version: Version | undefined): void {
  if (version === undefined || version.number < (promises.get(version.block)?.number ?? 1)) return;
  promises.set(version.block, version);
}

/** `early-sync` and `lost-write`: what was promised to be on the device is there. */
export class DurabilityChecker {
  private readonly byPokel = new Map<object, Promises>();
  /** Asked for by `syncGlobalPtr`, with or without waiting. */
  private readonly direct: Promises = new Map();
  /** What each waiting sync under way owes, and through which pokel. */
  private readonly bySync = new Map<SyncEvent, Debt[]>();

  constructor(
    private readonly rt: Runtime,
    private readonly history: History,
    /** Hears of the version that a failure is about to be raised for. */
    private readonly onMissing?: (version: Version) => void,
  ) {
    rt.on(Poked, ({ pokel, block }) => promise(this.pokesOf(pokel), history.latest(block)));
    rt.on(PokelFlushed, ({ pokel }) => this.withdraw(pokel));
    rt.on(PokelInherited, ({ pokel, from }) => {
      for (const version of this.pokesOf(from).values()) promise(this.pokesOf(pokel), version);
      this.byPokel.delete(from);
      for (const debt of [...this.bySync.values()].flat())
        if (debt.pokel === from) debt.pokel = pokel;
    });
    rt.on(SyncRequested, ({ block }) => promise(this.direct, history.latest(block)));
    rt.on(SyncBegan, (sync) => this.bySync.set(sync, this.owedBy(sync)));
    rt.on(SyncSucceeded, (sync) => {
      const [what, about] =
        'pokel' in sync ? [`the ${sync.name}`, [sync.name]] : [`block ${sync.block}`, []];
      const owed = this.bySync.get(sync)?.map(({ version }) => version) ?? [];
      this.require(owed, 'early-sync', `a waiting sync of ${what} has returned`, about);
      this.bySync.delete(sync);
    });
  }

  /** Call this when every pokel has been synced and the pager is idle. */
  requireRecorded(): void {
    for (const promises of [this.direct, ...this.byPokel.values()]) {
      this.require(promises.values(), 'lost-write', 'every pokel is synced and all is idle', []);
    }
  }

  /** Call this when the whole window has been synced and the pager is idle. */
  requireAll(): void {
    this.require(
      this.history.allLatest(),
      'lost-write',
      'every page is synced and all is idle',
      [],
    );
  }

  private owedBy(sync: SyncEvent): Debt[] {
    if ('pokel' in sync) {
      const debts: Debt[] = [];
      for (const pokel of sync.pokel === 'all' ? this.byPokel.keys() : [sync.pokel]) {
        for (const version of this.pokesOf(pokel).values()) debts.push({ version, pokel });
      }
      return debts;
    }
    const version = this.history.latest(sync.block);
    promise(this.direct, version);
    return version === undefined ? [] : [{ version, pokel: undefined }];
  }

  /** A flush takes the pokel's promises back, also from a sync that has begun. */
  private withdraw(pokel: object): void {
    this.byPokel.delete(pokel);
    for (const [sync, debts] of this.bySync)
      this.bySync.set(
        sync,
        debts.filter((debt) => debt.pokel !== pokel),
      );
  }

  private pokesOf(pokel: object): Promises {
    if (!this.byPokel.has(pokel)) this.byPokel.set(pokel, new Map());
    return this.byPokel.get(pokel) as Promises;
  }

  private require(
    versions: Iterable<Version>,
    kind: FailureKind,
    moment: string,
    about: string[],
  ): void {
    for (const version of versions) {
      const held = this.history.deviceVersion(version.block);
      if (held >= version.number || this.history.isDiscarded(version)) continue;
      this.onMissing?.(version);
      this.rt.fail(
        kind,
        `${moment}, but the device lacks ${describeVersion(version)}: it has version ${held}`,
        {
          about: [...about, `block ${version.block}`, `slot ${version.slot}`],
          since: version.step,
        },
      );
    }
  }
}
