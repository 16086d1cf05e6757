import { createHash } from 'node:crypto';
import pg from 'pg';
import { StoreError } from '../../../proto/errors.ts';
import type { Database, Query } from './database.ts';

const FORMAT = 1;
const FENCES = 'tessera_fences';
/** PostgreSQL cuts a longer name short, and would so give two caches one table. */
const NAME_BYTES = 63;
/** Our key among the database's advisory locks: "tessera" in ASCII. */
const CREATION_LOCK = 0x74657373657261n;

/** A table's comment says that it is ours. Unlike a row in a registry, it goes wherever the table goes. */
const MARK = /^Tessera (entries|fences), format (\d+)\b/;

const DEFINITIONS = {
  // A key can be too long for an index, so rows are found by its digest.
  entries: (table: string): string => `
    CREATE TABLE ${table} (
      digest bytea PRIMARY KEY, hash integer NOT NULL, version bigint NOT NULL,
      created bigint, lifespan_ms bigint, last_used bigint, max_idle_ms bigint, expires_at bigint,
      key bytea NOT NULL, value bytea NOT NULL);
    CREATE INDEX ON ${table} (hash);
    CREATE INDEX ON ${table} (expires_at) WHERE expires_at IS NOT NULL`,
  // Every write updates these rows. Room on the page lets it do so without touching the index.
  fences: (table: string): string => `
    CREATE TABLE ${table} (
      lineage bytea, segment integer, position text COLLATE "C" NOT NULL,
      PRIMARY KEY (lineage, segment)) WITH (fillfactor = 50)`,
};

/** Quoted and with their schema, ready to stand in a statement. */
export type Tables = Readonly<Record<keyof typeof DEFINITIONS, string>>;

export function tableName({ name, table }: { readonly name: string; readonly table?: string }): string {
  if (table === undefined) return withDigest(`tessera_${name}`);
  return Buffer.byteLength(table) <= NAME_BYTES ? table : withDigest(table);
}

/** A name that a person can recognise and type without quotes, made unique by 96 bits of digest. */
function withDigest(name: string): string {
  const digest = createHash('sha256').update(name).digest('hex').slice(0, 24);
  const readable = name.replace(/\W+/g, '_').toLowerCase();
  return `${readable.slice(0, NAME_BYTES - digest.length - 1)}_${digest}`;
}

/** Creates what is missing, and refuses what is not ours. */
export function prepareTables(database: Database, name: string): Promise<Tables> {
  return database.transaction(async (query) => {
    // Concurrent CREATE TABLEs fail on each other, even with IF NOT EXISTS.
    await query(`SELECT pg_advisory_xact_lock(${CREATION_LOCK})`);
    return { fences: await prepare(query, 'fences', FENCES), entries: await prepare(query, 'entries', name) };
  });
}

async function prepare(query: Query, kind: keyof Tables, name: string): Promise<string> {
  const [existing] = await query<{ table: string; comment: string | null }>(
    `SELECT format('%I.%I', nspname, relname) AS table, obj_description(c.oid, 'pg_class') AS comment
     FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
     WHERE relname = $1 AND nspname = ANY (current_schemas(true))
     ORDER BY array_position(current_schemas(true), nspname)`,
    [name],
  );
  if (existing === undefined) {
    const table = pg.escapeIdentifier(name);
    const mark = `Tessera ${kind}, format ${FORMAT}. Keep this comment: it marks the table as one of ours.`;
    await query(`${DEFINITIONS[kind](table)}; COMMENT ON TABLE ${table} IS '${mark}'`);
    return prepare(query, kind, name);
  }
  const { table, comment } = existing;
  const [, markedKind, format] = MARK.exec(comment ?? '') ?? [];
  if (markedKind !== kind) {
    const advice = kind === 'entries' ? "Give the store another 'table'." : 'Rename it, or use another schema.';
    throw new StoreError(`${table} exists in PostgreSQL, and is not a table that Tessera made for ${kind}. ${advice}`);
  }
  if (Number(format) > FORMAT) {
    throw new StoreError(
      `The PostgreSQL table ${table} has format ${format}, and this release knows only ${FORMAT}. Upgrade Tessera.`,
    );
  }
  return table;
}
