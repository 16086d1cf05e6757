import type { Log } from '../../cluster/runtime/runtime.ts';
import { Database, IDLE_TRANSACTION_MS, placeOf, type Query } from './postgres/database.ts';
import { byteaArray, columnsOf, digestOf, ENTRY_COLUMNS, type EntryRow, entryOf, type Put } from './postgres/rows.ts';
import { prepareTables, type Tables, tableName } from './postgres/tables.ts';
import type { Fence, HashRange, SegmentChanges, Store, StoredEntry, StoreFactory } from './store.ts';

/** A page ends with the entry that takes it past this. */
const PAGE_BYTES = 1024 * 1024;
/** Likewise one INSERT. Together they keep each statement well within its timeout, however large the write. */
const INSERT_BYTES = 16 * 1024 * 1024;
const INSERT_ROWS = 10_000;

/** Overtakes nothing and is never overtaken. Its row still makes the writers of a segment take turns. */
const NO_FENCE: Fence = { lineage: '', position: '' };

/** Opens stores in one database, over one pool that lasts while any of them is open. Throws if the URL is malformed. */
export function postgresStores(url: string, log: Log): StoreFactory {
  placeOf(url);
  let shared: Database | undefined;
  const users = new Set<object>();
  return async (cache) => {
    shared ??= new Database(url, log);
    const database = shared;
    const user = {};
    users.add(user);
    const release = async (): Promise<void> => {
      if (!users.delete(user) || users.size > 0) return;
      shared = undefined;
      await database.close();
    };
    try {
      const name = tableName(cache);
      return new PostgresStore(database, name, await prepareTables(database, name), release);
    } catch (error) {
      await release();
      throw error;
    }
  };
}

class PostgresStore implements Store {
  readonly close: () => Promise<void>;
  readonly #database: Database;
  readonly #name: string;
  readonly #entries: string;
  readonly #fences: string;

  constructor(database: Database, name: string, { entries, fences }: Tables, close: () => Promise<void>) {
    this.#database = database;
    this.#name = name;
    this.#entries = entries;
    this.#fences = fences;
    this.close = close;
  }

  async load(key: Uint8Array): Promise<StoredEntry | undefined> {
    const [row] = await this.#database.query<EntryRow>(
      `SELECT ${ENTRY_COLUMNS} FROM ${this.#entries} WHERE digest = $1`,
      [digestOf(key)],
    );
    return row && entryOf(row);
  }

  async write(changes: readonly SegmentChanges[]): Promise<readonly number[]> {
    if (changes.length === 0) return [];
    return this.#database.transaction(
      (query) => this.#write(query, changes),
      (query) => this.#disconnectFrozenWriters(query),
    );
  }

  /** Finds the page's last hash from the lengths alone, which reads no large value, and then fetches up to it. */
  async scan({ from, to }: HashRange, limit: number): Promise<StoredEntry[]> {
    const rows = await this.#database.query<EntryRow>(
      `WITH head AS (
         SELECT hash, octet_length(key) + octet_length(value) AS bytes FROM ${this.#entries}
         WHERE hash >= $1::bigint AND hash < $2::bigint ORDER BY hash LIMIT $3
       ), tally AS (
         SELECT hash, sum(bytes) OVER (ORDER BY hash ROWS UNBOUNDED PRECEDING) - bytes AS bytes_before FROM head
       )
       SELECT ${ENTRY_COLUMNS} FROM ${this.#entries}
       WHERE hash >= $1::bigint AND hash <= (SELECT max(hash) FROM tally WHERE bytes_before < ${PAGE_BYTES})
       ORDER BY hash`,
      [from, to, Math.max(1, limit)],
    );
    return rows.map(entryOf);
  }

  async count({ from, to }: HashRange, now: number): Promise<number> {
    const [row] = await this.#database.query<{ count: string }>(
      `SELECT count(*) FROM ${this.#entries}
       WHERE hash >= $1::bigint AND hash < $2::bigint AND (expires_at IS NULL OR expires_at > $3)`,
      [from, to, Math.floor(now)],
    );
    return Number(row!.count);
  }

  async expired(ranges: readonly HashRange[], now: number, limit: number): Promise<Uint8Array[]> {
    const rows = await this.#database.query<{ key: string }>(
      `SELECT encode(key, 'base64') AS key FROM ${this.#entries}
       WHERE expires_at <= $3
         AND EXISTS (SELECT FROM unnest($1::bigint[], $2::bigint[]) AS r (low, high) WHERE hash >= low AND hash < high)
       ORDER BY expires_at LIMIT $4`,
      [...boundsOf(ranges), Math.floor(now), limit],
    );
    return rows.map(({ key }) => Buffer.from(key, 'base64'));
  }

  async #write(query: Query, changes: readonly SegmentChanges[]): Promise<number[]> {
    const passed = await this.#passFences(query, changes);
    const current = changes.filter(({ segment }) => passed.has(segment));
    const cleared = current.filter(({ clear }) => clear).map(({ range }) => range);
    const removals = current.flatMap(({ removals }) => removals);
    if (cleared.length > 0) await this.#clear(query, cleared);
    if (removals.length > 0) await this.#remove(query, removals);
    for (const puts of insertsOf(current)) await this.#put(query, puts);
    return changes.map(({ segment }) => segment).filter((segment) => !passed.has(segment));
  }

  /**
   * The server ends a transaction that is idle between statements. No timeout covers a member that freezes halfway
   * through sending one, and its kernel goes on answering keep-alives.
   */
  async #disconnectFrozenWriters(query: Query): Promise<void> {
    await query(
      `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
       WHERE datname = current_database() AND usename = session_user
         AND state = 'active' AND wait_event = 'ClientRead' AND state_change < now() - $2 * interval '1 ms'
         AND pid IN (SELECT pid FROM pg_locks WHERE relation = $1::regclass AND mode = 'RowExclusiveLock')`,
      [this.#fences, IDLE_TRANSACTION_MS],
    );
  }

  /**
   * Advances the segments' fences, and returns the segments that are not overtaken. The rows stay locked until the
   * commit, so nobody overtakes us meanwhile, and every writer locks them in the same order, so none deadlock.
   */
  async #passFences(query: Query, changes: readonly SegmentChanges[]): Promise<Set<number>> {
    const fences = changes.map(({ fence }) => fence ?? NO_FENCE);
    const rows = await query<{ segment: number }>(
      `INSERT INTO ${this.#fences} AS fence (lineage, segment, position)
       SELECT * FROM unnest($1::bytea[], $2::integer[], $3::text[]) ORDER BY 2, 1
       ON CONFLICT (lineage, segment) DO UPDATE SET position = excluded.position
       WHERE fence.position <= excluded.position
       RETURNING segment`,
      [
        byteaArray(fences.map(({ lineage }) => digestOf(`${this.#name}\0${lineage}`))),
        changes.map(({ segment }) => segment),
        fences.map(({ position }) => position),
      ],
    );
    return new Set(rows.map(({ segment }) => Number(segment)));
  }

  async #clear(query: Query, ranges: readonly HashRange[]): Promise<void> {
    await query(
      `DELETE FROM ${this.#entries} USING unnest($1::bigint[], $2::bigint[]) AS r (low, high)
       WHERE hash >= low AND hash < high`,
      boundsOf(ranges),
    );
  }

  async #remove(query: Query, keys: readonly Uint8Array[]): Promise<void> {
    await query(`DELETE FROM ${this.#entries} WHERE digest = ANY ($1::bytea[])`, [byteaArray(keys.map(digestOf))]);
  }

  async #put(query: Query, puts: readonly Put[]): Promise<void> {
    await query(
      `INSERT INTO ${this.#entries}
         (digest, hash, version, created, lifespan_ms, last_used, max_idle_ms, expires_at, key, value)
       SELECT * FROM unnest($1::bytea[], $2::integer[], $3::bigint[], $4::bigint[], $5::bigint[], $6::bigint[],
                            $7::bigint[], $8::bigint[], $9::bytea[], $10::bytea[])
       ON CONFLICT (digest) DO UPDATE SET
         version = excluded.version, created = excluded.created, lifespan_ms = excluded.lifespan_ms,
         last_used = excluded.last_used, max_idle_ms = excluded.max_idle_ms, expires_at = excluded.expires_at,
         value = excluded.value`,
      columnsOf(puts),
    );
  }
}

function boundsOf(ranges: readonly HashRange[]): number[][] {
  return [ranges.map(({ from }) => from), ranges.map(({ to }) => to)];
}

/** Divides the puts among statements. */
function* insertsOf(changes: readonly SegmentChanges[]): Generator<Put[]> {
  let batch: Put[] = [];
  let bytes = 0;
  for (const put of changes.flatMap(({ puts }) => puts)) {
    batch.push(put);
    bytes += put.key.length + put.value.length;
    if (batch.length < INSERT_ROWS && bytes < INSERT_BYTES) continue;
    yield batch;
    batch = [];
    bytes = 0;
  }
  if (batch.length > 0) yield batch;
}
