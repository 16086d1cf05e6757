import { IntList } from '../../../../node/index/int-list.ts';
import { QueryEngine } from '../../../../node/query/engine.ts';
import { Analyzers } from '../../../../node/query/text/analyzers.ts';
import { ValueBatch } from '../../../../node/storage/value-batch.ts';
import { SchemaSet } from '../../../../proto/schema/schema-set.ts';
import { marshal, unmarshal } from '../../../../proto/values/marshal.ts';

const engine = new QueryEngine();
const catalogs = new WeakMap();

/** The same one each time, so that plans are cached. */
export function catalogOf(schemas) {
  if (!catalogs.has(schemas)) catalogs.set(schemas, { schemas, analyzers: Analyzers.builtIn });
  return catalogs.get(schemas);
}

export function schemasOf(...texts) {
  return SchemaSet.compile(new Map(texts.map((text, index) => [`schema${index}.proto`, text])));
}

/** Runs a generator to its end. */
export function complete(generator) {
  for (;;) {
    const { done, value } = generator.next();
    if (done) return value;
  }
}

export function prepare(schemas, text, { params = {}, offset = 0, maxResults = undefined } = {}) {
  const marshalled = Object.entries(params).map(([name, given]) => [
    name,
    (Array.isArray(given) ? given : [given]).map((one) => (one === null ? new Uint8Array() : marshal(one, schemas))),
  ]);
  return engine.prepare({ text, params: new Map(marshalled), offset, maxResults }, catalogOf(schemas));
}

/** Offers an entry from the middle of a page, and then overwrites the page, as a store may. */
export function offer(collector, { key, value, version = 1 }) {
  const page = Buffer.concat([Buffer.from([1, 2, 3]), key, value, Buffer.from([1, 1, 1, 1, 1, 1, 1, 1, 1])]);
  collector.offer(page, 3, 3 + key.length, 3 + key.length + value.length, version);
  page.fill(0x55);
}

/** Shows a collector entries as a sweep does: it is offered only those that the skimmer leaves. */
function skim(query, collector, entries) {
  const batch = new ValueBatch();
  const skimmer = query.skimmer(collector, batch);
  for (let first = 0; first < entries.length; first += 7) {
    const [some, left] = [entries.slice(first, first + 7), new IntList()];
    batch.clear();
    for (const [slot, { value }] of some.entries()) {
      const bytes = Buffer.concat([Buffer.from([1, 2, 3]), value, Buffer.alloc(16, slot % 2 ? 1 : 0xff)]);
      const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
      batch.push(slot, { bytes, view }, 3, 3 + value.length);
    }
    skimmer?.skim(left);
    for (const slot of skimmer ? left.toArray() : some.keys()) offer(collector, some[slot]);
  }
}

/** Gives each share of the stored entries to a collector of its own, and merges their results. Every second is skimmed. */
export function scatter(schemas, shares, text, options = {}) {
  const query = prepare(schemas, text, options);
  const [surveyor, merger] = [query.surveyor(), query.merger()];
  if (query.isScored) for (const entry of shares.flat()) offer(surveyor, entry);
  for (const [at, share] of shares.entries()) {
    const own = prepare(schemas, text, options);
    const collector = own.collector(surveyor.statistics);
    if (at % 2 === 1) skim(own, collector, share);
    else for (const entry of share) offer(collector, entry);
    complete(merger.add(new Uint8Array(complete(collector.finish()))));
  }
  const { last: _, ...answer } = complete(merger.finish());
  const read = (bytes) => (bytes.length === 0 ? null : unmarshal(bytes, schemas));
  return {
    ...answer,
    keys: answer.rows.map(({ key }) => read(key)),
    rows: answer.rows.map(({ cells }) => cells.map(read)),
  };
}

/** A cache of messages under the keys 1, 2, 3… at the versions 10, 20, 30…, on two nodes. Bytes are stored as they are. */
export function cacheOf(schemas, type, values) {
  const entries = values.map((value, index) => ({
    key: marshal(index + 1, schemas),
    value: value instanceof Uint8Array ? value : marshal(type === 'json' ? value : { _type: type, ...value }, schemas),
    version: 10 * (index + 1),
  }));
  const shares = [entries.filter((_, index) => index % 2 === 1), entries.filter((_, index) => index % 2 === 0)];
  const query = (text, options) => scatter(schemas, shares, text, options);
  return {
    query,
    rows: (text, options) => query(text, options).rows,
    where: (condition, params) => query(`FROM ${type} WHERE ${condition}`, { params }).keys,
  };
}

/** A WrappedMessage that names its type, around a message of under 128 bytes given in hex. */
export function wrapped(type, hex) {
  const message = Buffer.from(hex.replaceAll(' ', ''), 'hex');
  return Buffer.from([0x82, 1, type.length, ...Buffer.from(type), 0x8a, 1, message.length, ...message]);
}

export const library = schemasOf(`
  syntax = "proto3";
  package library;
  enum Genre { UNKNOWN = 0; SCIENCE = 1; FANTASY = 2; }
  message Person { optional string name = 1; int32 born = 2; repeated string aliases = 3; }
  /** @TypeId(70000) */
  message Shelf { optional string title = 1; }
  message Book {
    optional string title = 1;
    optional int32 year = 2;
    optional double price = 3;
    optional float rating = 4;
    optional Genre genre = 5;
    optional bool available = 6;
    Person author = 7;
    repeated string tags = 8;
    repeated int32 editions = 9;
    repeated Person reviewers = 10;
    int32 copies = 11;
    optional int64 serial = 12;
    optional uint64 hash = 13;
    optional bytes cover = 14;
    map<string, int32> sales = 15;
    optional string note = 100000;
  }`);

export const booksOf = (...values) => cacheOf(library, 'library.Book', values);
