// What diskfs needs of a file system, as Hurd's `diskfs.h` declares it. `Node` and `MountedVolume` add
// the calls that make, read, write and free an inode.
//
// Locks are taken in this order: `names`, a call's handle of the journal, a node's lock, and then the file system's own.

import type { CopyResult, MemoryObject, Pager, Region } from '@pagersim/pager';
import type { ReadWriteLock, Runtime } from '@pagersim/sim';
import type { ByteString, Entry } from '../format/entries.js';
import type { Kind } from '../format/inode.js';
import type { Layout } from '../format/layout.js';
import type { FileSystemDesign } from '../fs-design.js';
import type { Journal } from '../journal/journal.js';

/** What all nodes share. */
export interface Volume {
  readonly rt: Runtime;
  readonly layout: Layout;
  readonly hyper: Hypermetadata;
  /** @internal */
  readonly design: Required<FileSystemDesign>;
  /** Guards every directory's entries, and the link counts. Without `namesLock`, a call on single names only shares it, and locks nodes. */
  readonly names: ReadWriteLock;
  /** @internal If the image has one, and may be written. */
  readonly journal: Journal | undefined;
  /** Of a file's pager. It may cover several blocks. */
  readonly pageSize: number;
  /** In nanoseconds since 1970. */
  now(): bigint;
}

/** Whether the volume may be changed. */
export interface Hypermetadata {
  readonly refusal: string | undefined;
  readonly fault: Error | undefined;
  requireWritable(): void;
  beginChange(): Promise<void>;
  abort(error: Error): void;
}

/** A pager, and its object in the kernel. */
export interface Mapping {
  readonly pager: Pager;
  readonly memory: MemoryObject;
}

/** A node's data, behind its pager. */
export interface FileData {
  readonly mapping: Mapping | undefined;
  readonly needsNewMapping: boolean;
  map(): Promise<Mapping>;
  renew(): Promise<void>;
  transfer(position: number, bytes: Uint8Array, direction: 'read' | 'write'): Promise<CopyResult>;
  shrink(size: number): Promise<void>;
  sync(how?: 'sync' | 'return'): Promise<void>;
  /** @internal */
  withMapping<T>(use: (mapping: Mapping) => Promise<T>): Promise<T>;
  /** @internal Runs `use` if the file has a pager. */
  withPager(use: (pager: Pager) => Promise<void>): Promise<void> | undefined;
  /** @internal */
  mapClient(pages: number, copy: boolean): Promise<Region>;
  /** @internal `sync` that does not wait. */
  beginSync(): Promise<void>;
  /** @internal Of every pager that the file has. */
  syncAll(wait: boolean): Promise<void>;
  /** @internal */
  dropSoftReferences(): Promise<void>;
}

/** What an entry says of its node. */
export interface EntryTarget {
  readonly ino: number;
  readonly kind: Kind;
}

/** A directory's entries. Reading them needs `names`, and changing them needs it exclusively. */
export interface Entries {
  readonly blockCount: number;
  parent(): Promise<number>;
  lookup(name: ByteString): Promise<number>;
  entriesIn(block: number): Promise<Entry[]>;
  entries(): Promise<Entry[]>;
  isEmpty(): Promise<boolean>;
  initialize(parent: EntryTarget): Promise<void>;
  add(name: ByteString, target: EntryTarget): Promise<void>;
  rewrite(name: ByteString, target: EntryTarget): Promise<void>;
  remove(name: ByteString): Promise<void>;
}

/** `XATTR_CREATE` and `XATTR_REPLACE`. */
export interface XattrFlags {
  /** Fail with `EEXIST` if the attribute is there. */
  readonly create?: boolean | undefined;
  /** Fail with `ENODATA` if it is not. */
  readonly replace?: boolean | undefined;
}

/** A node's extended attributes. Reading them needs the node's lock, and changing them needs it exclusively. */
export interface Xattrs {
  list(): Promise<ByteString[]>;
  get(name: ByteString): Promise<Buffer>;
  set(name: ByteString, value: Buffer, flags: XattrFlags): Promise<void>;
  remove(name: ByteString): Promise<void>;
  /** `diskfs_get_translator`: its words, each with a zero byte after it. Empty if there is none. */
  translator(): Promise<Buffer>;
}
