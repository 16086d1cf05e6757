import pg from 'pg';
import type { Log } from '../../../cluster/runtime/runtime.ts';
import { InvalidArgumentError, messageOf, StoreError, TesseraError } from '../../../proto/errors.ts';

const CONNECTIONS = 10;
const IDLE_CONNECTION_MS = 60_000;
/** Covers the wait for a free connection too. */
const CONNECT_TIMEOUT_MS = 5000;
const STATEMENT_TIMEOUT_MS = 30_000;
/** The server enforces the statement timeout. We give up a little later, in case it is the server that has gone. */
const ANSWER_TIMEOUT_MS = STATEMENT_TIMEOUT_MS + 5000;
/** How long a member that freezes can hold locks that its successor needs. */
export const IDLE_TRANSACTION_MS = 5000;
/** Together they outlast a frozen member, and end before the write is taken for lost and a newer one follows it. */
const LOCK_WAIT_MS = 2000;
const LOCK_ATTEMPTS = 4;
const LOCK_NOT_AVAILABLE = '55P03';

/**
 * Whatever the database's defaults, each statement must see what committed while the one before waited for a lock, and
 * a commit must be flushed. The keep-alives free the locks of a member that is cut off halfway through a statement.
 */
const BEGIN = `
  BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = ${LOCK_WAIT_MS};
  SET LOCAL tcp_keepalives_idle = 3; SET LOCAL tcp_keepalives_interval = 1; SET LOCAL tcp_keepalives_count = 5;
  SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') <> 'remote_apply'`;

export type Query = <Row extends object>(text: string, values?: unknown[]) => Promise<Row[]>;

/** A pool of connections. Its failures are `StoreError`s, which name the server and never the credentials. */
export class Database {
  readonly #pool: pg.Pool;
  readonly #place: string;

  constructor(url: string, log: Log) {
    this.#place = placeOf(url);
    this.#pool = new pg.Pool({
      connectionString: url,
      max: CONNECTIONS,
      idleTimeoutMillis: IDLE_CONNECTION_MS,
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
      statement_timeout: STATEMENT_TIMEOUT_MS,
      query_timeout: ANSWER_TIMEOUT_MS,
      idle_in_transaction_session_timeout: IDLE_TRANSACTION_MS,
      fallback_application_name: 'tessera',
      keepAlive: true,
    });
    // The error itself holds the connection, and so the password.
    this.#pool.on('error', (error) =>
      log.warn({ database: this.#place, reason: reasonOf(error) }, 'Lost an idle connection to PostgreSQL'),
    );
    // The pool does not listen to a connection while it is lent out. The borrower learns from its next statement.
    this.#pool.on('connect', (client) => client.on('error', () => {}));
  }

  query<Row extends object>(text: string, values: unknown[]): Promise<Row[]> {
    return this.#withConnection((query) => query<Row>(text, values));
  }

  /** Work that waits long for a lock is rolled back, and begins again after `unblock`. */
  transaction<T>(work: (query: Query) => Promise<T>, unblock?: (query: Query) => Promise<void>): Promise<T> {
    return this.#withConnection(async (query) => {
      for (let attempt = 1; ; attempt++) {
        try {
          await query(BEGIN);
          const result = await work(query);
          await query('COMMIT');
          return result;
        } catch (error) {
          const blocked = error instanceof pg.DatabaseError && error.code === LOCK_NOT_AVAILABLE;
          if (!blocked || attempt === LOCK_ATTEMPTS) throw error;
        }
        await query('ROLLBACK');
        await unblock?.(query);
      }
    });
  }

  /** Waits for the statements under way. */
  close(): Promise<void> {
    return this.#pool.end();
  }

  async #withConnection<T>(work: (query: Query) => Promise<T>): Promise<T> {
    let client: pg.PoolClient | undefined;
    try {
      client = await this.#pool.connect();
      const result = await work(async (text, values) => (await client!.query(text, values)).rows);
      client.release();
      return result;
    } catch (error) {
      // Closing the connection rolls back, and unlike a ROLLBACK needs no answer.
      client?.release(true);
      if (error instanceof TesseraError) throw error;
      throw new StoreError(`PostgreSQL at ${this.#place} ${client ? 'failed' : 'cannot be used'}: ${reasonOf(error)}.`);
    }
  }
}

/**
 * The host, port and database, for messages. The driver makes something of almost any text, and would then quote parts
 * of a misplaced password as the name of a host or a database, so this refuses all but a well-formed URL.
 */
export function placeOf(url: string): string {
  const match = /^postgres(?:ql)?:\/\/(?:[^/?#]*@)?([^/?#@]*)(\/[^?#@]*)?(?:\?[^#@]*)?$/.exec(url);
  const [, host = '', path = ''] = match ?? [];
  if (match && URL.canParse(`postgres://${host}`)) return `${host || 'the local server'}${path}`;
  throw new InvalidArgumentError(
    "The PostgreSQL URL must have the form 'postgres://user:password@host:5432/database'. " +
      "Percent-encode any '/', '?', '#' or '@' within a part.",
  );
}

/** A name with several addresses fails with one error for each, and no message of its own. */
function reasonOf(error: unknown): string {
  return error instanceof AggregateError ? error.errors.map(messageOf).join('; ') : messageOf(error);
}
