import assert from 'node:assert/strict';
import { Addresses, NO_TAG } from './addresses.ts';
import type { ValueBatch } from './value-batch.ts';

/** Names an entry on this node for as long as it exists. Whatever describes an entry is addressed by its slot. */
export type Slot = number & { readonly brand: 'Slot' };

export type RecordVisitor<T = void> = (
  page: Buffer,
  keyStart: number,
  valueStart: number,
  valueEnd: number,
  version: number,
) => T;

/** Shows an entry that is in no record as if it were. */
export function visitCopy<T>(key: Uint8Array, value: Uint8Array, version: number, visitor: RecordVisitor<T>): T {
  return visitor(Buffer.concat([key, value]), 0, key.length, key.length + value.length, version);
}

// A record: its slot and two flags (4 bytes), key length (2), value length (2), version (8), key, value, and times.
const KEY_LENGTH = 4;
const VALUE_LENGTH = 6;
const VERSION = 8;
const HEADER_BYTES = 16;

const SLOT_MASK = 2 ** 30 - 1;
const TIMED = 1 << 30;
const SAVED = 1 << 31;

/** What only a record that expires or has been pinned carries: 48 bits of milliseconds each. */
export const Time = { created: 0, lifespan: 1, maxIdle: 2, touched: 3, lastUsed: 4, pinnedUntil: 5 } as const;
export type Time = (typeof Time)[keyof typeof Time];
const TIME_BYTES = 6;
const TIMES_BYTES = 6 * TIME_BYTES;

/** About what a slot costs outside its record: its address (8), its bucket (12), its markers (4) and a policy (24). */
const SLOT_BYTES = 48;

const PAGE_BYTES = 256 * 1024;
/** A larger record has a page to itself. */
const MAX_CELL_BYTES = 32 * 1024;
/**
 * Empty pages are kept for reuse, up to a share of all pages. One that is let go stays resident until the garbage
 * collector has found it, so a full cache that allocated a page for each that it freed would take far more than its bound.
 */
const SPARE_SHARE = 1 / 16;
const MIN_SPARE_BYTES = 8 * PAGE_BYTES;
const MAX_SPARE_PAGES = 256;

interface Page {
  readonly id: number;
  readonly memory: ArrayBufferLike;
  readonly bytes: Buffer;
  readonly view: DataView;
  sizeClass: SizeClass | undefined;
  /** For a page that is in no size class: the length of its record's value. */
  valueLength: number;
}

/** Pages cut into cells of one size. Every cell is in use, up to `end` in the last page. */
interface SizeClass {
  readonly cellBytes: number;
  readonly footprint: number;
  readonly pages: Page[];
  end: number;
}

/** Multiples of 8 up to 256 bytes, then 16 sizes to each doubling: at most 6% of a cell is padding. */
function cellBytesFor(recordBytes: number): number {
  const step = recordBytes <= 256 ? 8 : 1 << (27 - Math.clz32(recordBytes - 1));
  return (recordBytes + step - 1) & -step;
}

function recordBytesFor(keyLength: number, valueLength: number, timed: boolean): number {
  return HEADER_BYTES + keyLength + valueLength + (timed ? TIMES_BYTES : 0);
}

/** A cell is also charged its part of what is left over at the end of its page. */
function footprintOfCell(cellBytes: number): number {
  if (cellBytes > MAX_CELL_BYTES) return SLOT_BYTES + cellBytes;
  return SLOT_BYTES + Math.floor(PAGE_BYTES / Math.floor(PAGE_BYTES / cellBytes));
}

/** The memory that an entry takes, as bounds count it. */
export function footprint(keyLength: number, valueLength: number, timed: boolean): number {
  return footprintOfCell(cellBytesFor(recordBytesFor(keyLength, valueLength, timed)));
}

/**
 * The bytes of all of a node's entries, outside the JavaScript heap.
 *
 * Freeing a cell moves the last record of its size class into the hole. So memory never fragments, and empty pages go
 * back at once; and so a view of a record is valid only until the next change to any record.
 */
export class Slabs {
  /** Bytes held in pages, spare ones included. */
  pageBytes = 0;
  readonly addresses = new Addresses();
  readonly #classes = new Map<number, SizeClass>();
  readonly #pages: (Page | undefined)[] = [];
  readonly #freePageIds: number[] = [];
  /** Oldest first. */
  readonly #sparePages: Page[] = [];
  #spareBytes = 0;

  // The record that `#locate` or `#place` found last.
  #page!: Page;
  #offset = 0;

  get addressBytes(): number {
    return this.addresses.bytes;
  }

  /** The key and value must not be views of any record. The times of a `timed` record are for the caller to set. */
  add(key: Uint8Array, value: Uint8Array, version: number, timed = false, tag = NO_TAG): Slot {
    const slot = this.addresses.take(tag) as Slot;
    this.#place(slot, key, value, version, timed);
    return slot;
  }

  replace(slot: Slot, key: Uint8Array, value: Uint8Array, version: number, timed = false): void {
    this.#locate(slot);
    const { sizeClass, bytes } = this.#page;
    if ((sizeClass?.cellBytes ?? bytes.length) === cellBytesFor(recordBytesFor(key.length, value.length, timed))) {
      this.#fill(slot, key.length, value, version, timed);
    } else {
      this.#vacate();
      this.#place(slot, key, value, version, timed);
    }
  }

  /** Gives the record another value, or room for times, and keeps all else. New times are 0. */
  reshape(slot: Slot, value: Uint8Array, timed: boolean): void {
    const saved = this.isSaved(slot);
    const times = Object.values(Time).map((time) => (this.isTimed(slot) ? this.time(slot, time) : 0));
    this.replace(slot, this.key(slot).slice(), value, this.version(slot), timed);
    if (saved) this.markSaved(slot);
    if (timed) for (const time of Object.values(Time)) this.setTime(slot, time, times[time]!);
  }

  free(slot: Slot): void {
    this.#locate(slot);
    this.#vacate();
    this.addresses.free(slot);
  }

  hasKey(slot: Slot, key: Uint8Array): boolean {
    this.#locate(slot);
    if (this.#keyLength() !== key.length) return false;
    const { bytes } = this.#page;
    const start = this.#offset + HEADER_BYTES;
    for (let i = 0; i < key.length; i++) if (bytes[start + i] !== key[i]) return false;
    return true;
  }

  version(slot: Slot): number {
    this.#locate(slot);
    return this.#page.view.getFloat64(this.#offset + VERSION, true);
  }

  key(slot: Slot): Uint8Array {
    this.#locate(slot);
    return new Uint8Array(this.#page.memory, this.#offset + HEADER_BYTES, this.#keyLength());
  }

  value(slot: Slot): Uint8Array {
    this.#locate(slot);
    const start = this.#offset + HEADER_BYTES + this.#keyLength();
    return new Uint8Array(this.#page.memory, start, this.#valueEnd(start) - start);
  }

  valueLength(slot: Slot): number {
    this.#locate(slot);
    const start = this.#offset + HEADER_BYTES + this.#keyLength();
    return this.#valueEnd(start) - start;
  }

  footprint(slot: Slot): number {
    this.#locate(slot);
    return this.#page.sizeClass?.footprint ?? footprintOfCell(this.#page.bytes.length);
  }

  isTimed(slot: Slot): boolean {
    this.#locate(slot);
    return this.#has(TIMED);
  }

  /** The record must be timed. */
  time(slot: Slot, time: Time): number {
    const at = this.#timeAt(slot, time);
    return this.#page.view.getUint32(at, true) + this.#page.view.getUint16(at + 4, true) * 2 ** 32;
  }

  setTime(slot: Slot, time: Time, ms: number): void {
    const at = this.#timeAt(slot, time);
    this.#page.view.setUint32(at, ms, true);
    this.#page.view.setUint16(at + 4, ms / 2 ** 32, true);
  }

  /** Whether a local store has this version of the entry. */
  isSaved(slot: Slot): boolean {
    this.#locate(slot);
    return this.#has(SAVED);
  }

  markSaved(slot: Slot): void {
    this.#locate(slot);
    const { view } = this.#page;
    view.setInt32(this.#offset, view.getInt32(this.#offset, true) | SAVED, true);
  }

  /** Shows a record in place, without allocating. */
  visit<T>(slot: Slot, visitor: RecordVisitor<T>): T {
    this.#locate(slot);
    const { bytes, view } = this.#page;
    const keyStart = this.#offset + HEADER_BYTES;
    const valueStart = keyStart + this.#keyLength();
    const version = view.getFloat64(this.#offset + VERSION, true);
    return visitor(bytes, keyStart, valueStart, this.#valueEnd(valueStart), version);
  }

  /** Adds the record's value to the batch, and returns whether the record is timed. */
  listValue(slot: Slot, batch: ValueBatch): boolean {
    const page = this.#pages[this.addresses.pageOf(slot)]!;
    const offset = this.addresses.offsetOf(slot);
    const { view } = page;
    const start = offset + HEADER_BYTES + view.getUint16(offset + KEY_LENGTH, true);
    const length = page.sizeClass ? view.getUint16(offset + VALUE_LENGTH, true) : page.valueLength;
    batch.push(slot, page, start, start + length);
    return (view.getInt32(offset, true) & TIMED) !== 0;
  }

  #has(flag: number): boolean {
    return (this.#page.view.getInt32(this.#offset, true) & flag) !== 0;
  }

  #timeAt(slot: Slot, time: Time): number {
    this.#locate(slot);
    return this.#valueEnd(this.#offset + HEADER_BYTES + this.#keyLength()) + time * TIME_BYTES;
  }

  #keyLength(): number {
    return this.#page.view.getUint16(this.#offset + KEY_LENGTH, true);
  }

  #valueEnd(valueStart: number): number {
    const { sizeClass, valueLength, view } = this.#page;
    return valueStart + (sizeClass ? view.getUint16(this.#offset + VALUE_LENGTH, true) : valueLength);
  }

  #locate(slot: Slot): void {
    this.#page = this.#pages[this.addresses.pageOf(slot)]!;
    this.#offset = this.addresses.offsetOf(slot);
  }

  #place(slot: Slot, key: Uint8Array, value: Uint8Array, version: number, timed: boolean): void {
    assert(key.length <= 0xffff);
    const cellBytes = cellBytesFor(recordBytesFor(key.length, value.length, timed));
    if (cellBytes > MAX_CELL_BYTES) {
      this.#page = this.#takePage(cellBytes, undefined);
      this.#offset = 0;
    } else {
      this.#takeCell(cellBytes);
    }
    const { id, view, bytes } = this.#page;
    this.addresses.set(slot, id, this.#offset);
    view.setUint16(this.#offset + KEY_LENGTH, key.length, true);
    bytes.set(key, this.#offset + HEADER_BYTES);
    this.#fill(slot, key.length, value, version, timed);
  }

  #fill(slot: Slot, keyLength: number, value: Uint8Array, version: number, timed: boolean): void {
    const { view, bytes } = this.#page;
    view.setInt32(this.#offset, timed ? slot | TIMED : slot, true);
    view.setUint16(this.#offset + VALUE_LENGTH, value.length, true);
    this.#page.valueLength = value.length;
    view.setFloat64(this.#offset + VERSION, version, true);
    bytes.set(value, this.#offset + HEADER_BYTES + keyLength);
  }

  #takeCell(cellBytes: number): void {
    let sizeClass = this.#classes.get(cellBytes);
    if (sizeClass === undefined) {
      sizeClass = { cellBytes, footprint: footprintOfCell(cellBytes), pages: [], end: PAGE_BYTES };
      this.#classes.set(cellBytes, sizeClass);
    }
    if (sizeClass.end + cellBytes > PAGE_BYTES) {
      sizeClass.pages.push(this.#takePage(PAGE_BYTES, sizeClass));
      sizeClass.end = 0;
    }
    this.#page = sizeClass.pages.at(-1)!;
    this.#offset = sizeClass.end;
    sizeClass.end += cellBytes;
  }

  #vacate(): void {
    const hole = this.#page;
    const { sizeClass } = hole;
    if (sizeClass === undefined) {
      this.#sparePage(hole);
      return;
    }
    const { cellBytes, pages } = sizeClass;
    const last = pages.at(-1)!;
    sizeClass.end -= cellBytes;
    if (last !== hole || sizeClass.end !== this.#offset) {
      hole.bytes.set(new Uint8Array(last.memory, sizeClass.end, cellBytes), this.#offset);
      this.addresses.set(hole.view.getInt32(this.#offset, true) & SLOT_MASK, hole.id, this.#offset);
    }
    if (sizeClass.end > 0) return;
    pages.pop();
    sizeClass.end = PAGE_BYTES - (PAGE_BYTES % cellBytes);
    this.#sparePage(last);
  }

  #takePage(length: number, sizeClass: SizeClass | undefined): Page {
    const index = this.#sparePages.findLastIndex(({ bytes }) => bytes.length === length);
    const page = index < 0 ? this.#newPage(length) : this.#sparePages.splice(index, 1)[0]!;
    if (index >= 0) this.#spareBytes -= length;
    page.sizeClass = sizeClass;
    return page;
  }

  #sparePage(page: Page): void {
    const spares = this.#sparePages;
    spares.push(page);
    this.#spareBytes += page.bytes.length;
    while (
      spares.length > MAX_SPARE_PAGES ||
      this.#spareBytes > Math.max(MIN_SPARE_BYTES, SPARE_SHARE * this.pageBytes)
    ) {
      const oldest = spares.shift()!;
      this.#spareBytes -= oldest.bytes.length;
      this.#releasePage(oldest);
    }
  }

  #newPage(length: number): Page {
    const bytes = Buffer.allocUnsafeSlow(length);
    const id = this.#freePageIds.pop() ?? this.#pages.length;
    const page = {
      id,
      memory: bytes.buffer,
      bytes,
      view: new DataView(bytes.buffer),
      sizeClass: undefined,
      valueLength: 0,
    };
    this.#pages[id] = page;
    this.pageBytes += length;
    return page;
  }

  #releasePage(page: Page): void {
    this.#pages[page.id] = undefined;
    this.#freePageIds.push(page.id);
    this.pageBytes -= page.bytes.length;
  }
}
