export interface QueryRequest {
  readonly text: string;
  /** Each parameter as a WrappedMessage; several for a list given to `IN (:name)`. */
  readonly params: ReadonlyMap<string, readonly Uint8Array[]>;
  readonly offset: number;
  /** The default applies when absent. */
  readonly maxResults: number | undefined;
  /** Counting may stop past this many hits. The cache's setting applies when absent. */
  readonly hitCountAccuracy?: number;
  /** Searches only the copies that the node holds, be they primaries or backups. */
  readonly local?: boolean;
  /** Refuses a statement of the other kind. `EXPLAIN DELETE` is a `select`. */
  readonly only?: 'select' | 'delete';
  /**
   * Asks for one page of a stream of all the rows: empty for the first, and then the `cursor` of the answer before, on
   * any node. `maxResults` is the most that a page may hold, and `offset` must be 0.
   */
  readonly cursor?: Uint8Array;
}

export interface QueryRow {
  /** The entry's marshalled key; empty for a row of aggregates or distinct values. */
  readonly key: Uint8Array;
  /** One WrappedMessage a column (zero bytes for null), or the entry's value alone when there are no columns. */
  readonly cells: readonly Uint8Array[];
}

export interface QueryAnswer {
  /** The selected columns in order; empty when the query selects whole entries. */
  readonly columns: readonly string[];
  readonly rows: readonly QueryRow[];
  /** How many rows there are before paging, or how many entries a DELETE removed. In a stream, those of this page. */
  readonly hitCount: number;
  readonly hitCountExact: boolean;
  /** Whether `maxResults` cut rows off the end. */
  readonly truncated: boolean;
  /** In a stream that has more pages, what asks for the next. A page may be empty and still have one. */
  readonly cursor?: Uint8Array;
}

/** Whether the request may remove entries. Its first word tells, since the language has no comments. */
export function deletes({ text, only }: Pick<QueryRequest, 'text' | 'only'>): boolean {
  return only !== 'select' && /^\s*delete(?![\w$])/i.test(text);
}
