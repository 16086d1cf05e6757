import { type ByteEvent, type EntryEventType, sizeOf } from '../../proto/listening.ts';
import { viewOf } from '../../proto/wire/reader.ts';
import type { Replica } from '../replication/replica.ts';
import type { Origin } from '../storage/change-feed.ts';

/** About what a record costs beyond its bytes. */
const RECORD_OVERHEAD_BYTES = 200;

/** One event, or one clear whose events were too many. */
export class Recorded {
  readonly type: EntryEventType | 'cleared';
  readonly index: number;
  readonly quiet: boolean;
  /** How many bytes this node had recorded before it, which tells its age. */
  readonly mark: number;
  readonly #version: number;
  readonly #transaction: string | undefined;
  /** The key, the value and the previous value. */
  readonly #bytes: Uint8Array;
  readonly #keyEnd: number;
  readonly #valueEnd: number;

  constructor(event: ByteEvent | undefined, { index, quiet }: Origin, mark: number) {
    this.type = event?.type ?? 'cleared';
    this.index = index;
    this.quiet = quiet;
    this.mark = mark;
    this.#version = event?.version ?? 0;
    this.#transaction = event?.transaction;
    this.#keyEnd = event?.key.length ?? 0;
    this.#valueEnd = this.#keyEnd + (event?.value?.length ?? 0);
    // A buffer from the shared pool would keep its neighbours alive for as long as a quiet segment keeps its trail.
    this.#bytes = new Uint8Array(event ? sizeOf(event) : 0);
    if (event) this.#bytes.set(event.key);
    if (event?.value) this.#bytes.set(event.value, this.#keyEnd);
    if (event?.previous) this.#bytes.set(event.previous, this.#valueEnd);
  }

  get size(): number {
    return this.#bytes.length + (this.#transaction?.length ?? 0) + RECORD_OVERHEAD_BYTES;
  }

  event(type: EntryEventType, segment: number): ByteEvent {
    const part = (start: number, end: number): Uint8Array | undefined =>
      start === end ? undefined : viewOf(this.#bytes, start, end);
    return {
      type,
      segment,
      key: part(0, this.#keyEnd)!,
      value: part(this.#keyEnd, this.#valueEnd),
      previous: part(this.#valueEnd, this.#bytes.length),
      version: this.#version,
      initial: false,
      transaction: this.#transaction,
    };
  }
}

/** Every event of one segment after index `floor`, through `head`. It outlives this node's copy, for slow readers. */
export class Trail {
  readonly history: number;
  floor: number;
  bytes = 0;
  /** Undefined once the copy has left this node. */
  replica: Replica | undefined;
  readonly #records: Recorded[] = [];
  #end = 0;

  constructor(replica: Replica, history: number) {
    this.replica = replica;
    this.history = history;
    this.floor = replica.committed;
  }

  get head(): number {
    return this.replica?.committed ?? this.#end;
  }

  add(record: Recorded): void {
    this.#records.push(record);
    this.bytes += record.size;
  }

  end(): void {
    this.#end = this.head;
    this.replica = undefined;
  }

  hasRecordAfter(index: number): boolean {
    return (this.#records.at(-1)?.index ?? 0) > index;
  }

  *after(index: number): Generator<Recorded, void> {
    const records = this.#records;
    let [low, high] = [0, records.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (records[middle]!.index > index) high = middle;
      else low = middle + 1;
    }
    for (let at = low; at < records.length; at++) yield records[at]!;
  }

  /** Forgets records from before the mark, for as long as it holds more than `spareBytes`. */
  trim(mark: number, spareBytes: number): void {
    let count = 0;
    for (const record of this.#records) {
      if (record.mark >= mark || this.bytes <= spareBytes) break;
      this.bytes -= record.size;
      this.floor = record.index;
      count++;
    }
    this.#records.splice(0, count);
  }
}
