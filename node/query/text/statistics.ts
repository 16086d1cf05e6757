import type { WireReader } from '../../../proto/wire/reader.ts';
import type { WireWriter } from '../../../proto/wire/writer.ts';

/** What BM25 needs to know of one field, over the entries of the whole cluster. */
export interface FieldStatistics {
  /** The entries in which the field has a token, and all their tokens. */
  entries: number;
  tokens: number;
  /** In how many entries each of the query's terms occurs. A term is its UTF-8 bytes, read as Latin-1. */
  readonly frequencies: Map<string, number>;
}

/** By the signature of the field. */
export type TextStatistics = ReadonlyMap<string, FieldStatistics>;

export function writeStatistics(wire: WireWriter, statistics: TextStatistics): void {
  wire.varint(statistics.size);
  for (const [signature, { entries, tokens, frequencies }] of statistics) {
    wire.string(signature);
    for (const number of [entries, tokens, frequencies.size]) wire.varint(number);
    for (const [term, frequency] of frequencies) {
      wire.string(term);
      wire.varint(frequency);
    }
  }
}

/** Adds what `writeStatistics` wrote to `sums`, and returns those. */
export function readStatistics(wire: WireReader, sums = new Map<string, FieldStatistics>()): TextStatistics {
  for (let fields = wire.varint(); fields > 0; fields--) {
    const signature = wire.string();
    const sum = sums.get(signature) ?? { entries: 0, tokens: 0, frequencies: new Map<string, number>() };
    sums.set(signature, sum);
    sum.entries += wire.varint();
    sum.tokens += wire.varint();
    for (let terms = wire.varint(); terms > 0; terms--) {
      const term = wire.string();
      sum.frequencies.set(term, (sum.frequencies.get(term) ?? 0) + wire.varint());
    }
  }
  return sums;
}

/** For bytes that are not trusted. It returns false at the first sign of other fields or terms than `blank` has. */
export function fillStatistics(wire: WireReader, blank: TextStatistics): boolean {
  if (wire.varint() !== blank.size) return false;
  for (let fields = blank.size; fields > 0; fields--) {
    const field = blank.get(wire.string());
    if (!field) return false;
    field.entries = wire.varint();
    field.tokens = wire.varint();
    const { frequencies } = field;
    if (wire.varint() !== frequencies.size) return false;
    for (let terms = frequencies.size; terms > 0; terms--) {
      const term = wire.string();
      if (!frequencies.has(term)) return false;
      frequencies.set(term, wire.varint());
    }
  }
  return true;
}
