import { createHash } from 'node:crypto';
import type { SegmentChanges, StoredEntry } from '../store.ts';

// Between entries and rows.

export type Put = SegmentChanges['puts'][number];

const BYTEA_OID = 17;

/** The driver receives only text, and base 64 is a third shorter than the hexadecimal it would get otherwise. */
export const ENTRY_COLUMNS = `encode(key, 'base64') AS key, encode(value, 'base64') AS value,
  version, created, lifespan_ms, last_used, max_idle_ms, expires_at`;

export interface EntryRow {
  readonly key: string;
  readonly value: string;
  readonly version: string;
  readonly created: string | null;
  readonly lifespan_ms: string | null;
  readonly last_used: string | null;
  readonly max_idle_ms: string | null;
  readonly expires_at: string | null;
}

export function entryOf(row: EntryRow): StoredEntry {
  const entry = {
    key: Buffer.from(row.key, 'base64'),
    value: Buffer.from(row.value, 'base64'),
    version: Number(row.version),
  };
  if (row.expires_at === null) return entry;
  const expiry = {
    created: Number(row.created),
    lifespanMs: Number(row.lifespan_ms),
    lastUsed: Number(row.last_used),
    maxIdleMs: Number(row.max_idle_ms),
    expiresAt: Number(row.expires_at),
  };
  return { ...entry, expiry };
}

/** One array for each column of the table, in its order. */
export function columnsOf(puts: readonly Put[]): unknown[] {
  const expiry = ['created', 'lifespanMs', 'lastUsed', 'maxIdleMs', 'expiresAt'] as const;
  return [
    byteaArray(puts.map(({ key }) => digestOf(key))),
    puts.map(({ hash }) => hash),
    puts.map(({ version }) => version),
    ...expiry.map((field) => puts.map((put) => put.expiry?.[field])),
    byteaArray(puts.map(({ key }) => key)),
    byteaArray(puts.map(({ value }) => value)),
  ];
}

export function digestOf(data: Uint8Array | string): Buffer {
  return createHash('sha256').update(data).digest();
}

/** A `bytea[]` in PostgreSQL's binary form. Given a list, the driver would build a string of twice the size. */
export function byteaArray(items: readonly Uint8Array[]): Buffer {
  // Dimensions, whether there are nulls, the elements' type, the length, the first index.
  const header = [1, 0, BYTEA_OID, items.length, 1];
  const array = Buffer.allocUnsafe(items.reduce((bytes, item) => bytes + 4 + item.length, 4 * header.length));
  let at = 0;
  for (const word of header) at = array.writeInt32BE(word, at);
  for (const item of items) {
    at = array.writeInt32BE(item.length, at);
    array.set(item, at);
    at += item.length;
  }
  return array;
}
