import assert from 'node:assert/strict';

/** Names an entry on this node for as long as it exists. Whatever describes an entry is addressed by its slot. */
export type Slot = number & { readonly brand: 'Slot' };

export type RecordVisitor = (page: Buffer, keyStart: number, valueStart: number, valueEnd: number) => void;

// A record: its slot (4 bytes), key length (2), value length (2), version (8), key, value.
const KEY_LENGTH = 4;
const VALUE_LENGTH = 6;
const VERSION = 8;
const HEADER_BYTES = 16;

const PAGE_BYTES = 256 * 1024;
/** A larger record has a page of exactly its size to itself. */
const MAX_CELL_BYTES = 32 * 1024;
/** Empty pages kept for reuse, so that a size class hovering at a page boundary does not allocate each time. */
const SPARE_PAGES = 8;
const CHUNK_BITS = 14;
const CHUNK_MASK = (1 << CHUNK_BITS) - 1;

interface Page {
  readonly id: number;
  readonly memory: ArrayBufferLike;
  readonly bytes: Buffer;
  readonly view: DataView;
  sizeClass: SizeClass | undefined;
}

/** Pages cut into cells of one size. Every cell is in use, up to `end` in the last page. */
interface SizeClass {
  readonly cellBytes: number;
  readonly pages: Page[];
  end: number;
}

/** Multiples of 8 up to 256 bytes, then 16 sizes to each doubling: at most 6% of a cell is padding. */
function cellBytesFor(recordBytes: number): number {
  const step = recordBytes <= 256 ? 8 : 1 << (27 - Math.clz32(recordBytes - 1));
  return (recordBytes + step - 1) & -step;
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
  readonly #classes = new Map<number, SizeClass>();
  readonly #pages: (Page | undefined)[] = [];
  readonly #freePageIds: number[] = [];
  readonly #sparePages: Page[] = [];
  /** Page id and offset for each slot, in chunks so that growth copies nothing. A free slot holds the next free one. */
  readonly #addresses: Int32Array[] = [];
  #slotCount = 0;
  #freeSlot = -1;

  // The record that `#locate` or `#place` found last.
  #page!: Page;
  #offset = 0;

  /** The key and value must not be views of this store. */
  add(key: Uint8Array, value: Uint8Array, version: number): Slot {
    const slot = this.#takeSlot();
    this.#place(slot, key, value, version);
    return slot;
  }

  replace(slot: Slot, key: Uint8Array, value: Uint8Array, version: number): void {
    this.#locate(slot);
    if (this.#page.sizeClass?.cellBytes === cellBytesFor(HEADER_BYTES + key.length + value.length)) {
      this.#writeValue(key.length, value, version);
    } else {
      this.#vacate();
      this.#place(slot, key, value, version);
    }
  }

  free(slot: Slot): void {
    this.#locate(slot);
    this.#vacate();
    this.#setAddress(slot, -1, this.#freeSlot);
    this.#freeSlot = slot;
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

  /** Shows a record in place, without allocating. */
  visit(slot: Slot, visitor: RecordVisitor): void {
    this.#locate(slot);
    const keyStart = this.#offset + HEADER_BYTES;
    const valueStart = keyStart + this.#keyLength();
    visitor(this.#page.bytes, keyStart, valueStart, this.#valueEnd(valueStart));
  }

  #keyLength(): number {
    return this.#page.view.getUint16(this.#offset + KEY_LENGTH, true);
  }

  #valueEnd(valueStart: number): number {
    const { sizeClass, bytes, view } = this.#page;
    return sizeClass ? valueStart + view.getUint16(this.#offset + VALUE_LENGTH, true) : bytes.length;
  }

  #locate(slot: Slot): void {
    const chunk = this.#addresses[slot >>> CHUNK_BITS]!;
    const at = 2 * (slot & CHUNK_MASK);
    this.#page = this.#pages[chunk[at]!]!;
    this.#offset = chunk[at + 1]!;
  }

  #setAddress(slot: number, pageId: number, offset: number): void {
    const chunk = this.#addresses[slot >>> CHUNK_BITS]!;
    chunk[2 * (slot & CHUNK_MASK)] = pageId;
    chunk[2 * (slot & CHUNK_MASK) + 1] = offset;
  }

  #takeSlot(): Slot {
    const slot = this.#freeSlot;
    if (slot >= 0) {
      this.#freeSlot = this.#addresses[slot >>> CHUNK_BITS]![2 * (slot & CHUNK_MASK) + 1]!;
      return slot as Slot;
    }
    if ((this.#slotCount & CHUNK_MASK) === 0) this.#addresses.push(new Int32Array(2 << CHUNK_BITS));
    return this.#slotCount++ as Slot;
  }

  #place(slot: Slot, key: Uint8Array, value: Uint8Array, version: number): void {
    assert(key.length <= 0xffff);
    const recordBytes = HEADER_BYTES + key.length + value.length;
    if (recordBytes > MAX_CELL_BYTES) {
      this.#page = this.#newPage(recordBytes);
      this.#offset = 0;
    } else {
      this.#takeCell(cellBytesFor(recordBytes));
    }
    const { id, view, bytes } = this.#page;
    this.#setAddress(slot, id, this.#offset);
    view.setInt32(this.#offset, slot, true);
    view.setUint16(this.#offset + KEY_LENGTH, key.length, true);
    bytes.set(key, this.#offset + HEADER_BYTES);
    this.#writeValue(key.length, value, version);
  }

  #writeValue(keyLength: number, value: Uint8Array, version: number): void {
    const { view, bytes } = this.#page;
    view.setUint16(this.#offset + VALUE_LENGTH, value.length, true);
    view.setFloat64(this.#offset + VERSION, version, true);
    bytes.set(value, this.#offset + HEADER_BYTES + keyLength);
  }

  #takeCell(cellBytes: number): void {
    let sizeClass = this.#classes.get(cellBytes);
    if (sizeClass === undefined) {
      sizeClass = { cellBytes, pages: [], end: PAGE_BYTES };
      this.#classes.set(cellBytes, sizeClass);
    }
    if (sizeClass.end + cellBytes > PAGE_BYTES) {
      const page = this.#sparePages.pop() ?? this.#newPage(PAGE_BYTES);
      page.sizeClass = sizeClass;
      sizeClass.pages.push(page);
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
      this.#releasePage(hole);
      return;
    }
    const { cellBytes, pages } = sizeClass;
    const last = pages.at(-1)!;
    sizeClass.end -= cellBytes;
    if (last !== hole || sizeClass.end !== this.#offset) {
      hole.bytes.set(new Uint8Array(last.memory, sizeClass.end, cellBytes), this.#offset);
      this.#setAddress(hole.view.getInt32(this.#offset, true), hole.id, this.#offset);
    }
    if (sizeClass.end > 0) return;
    pages.pop();
    sizeClass.end = PAGE_BYTES - (PAGE_BYTES % cellBytes);
    if (this.#sparePages.length < SPARE_PAGES) this.#sparePages.push(last);
    else this.#releasePage(last);
  }

  #newPage(length: number): Page {
    const bytes = Buffer.allocUnsafeSlow(length);
    const id = this.#freePageIds.pop() ?? this.#pages.length;
    const page = { id, memory: bytes.buffer, bytes, view: new DataView(bytes.buffer), sizeClass: undefined };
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
