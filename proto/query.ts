export interface QueryRequest {
  readonly text: string;
  /** Each parameter as a WrappedMessage; several for a list given to `IN (:name)`. */
  readonly params: ReadonlyMap<string, readonly Uint8Array[]>;
  readonly offset: number;
  /** The default applies when absent. */
  readonly maxResults: number | undefined;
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
  /** How many rows there are before paging. */
  readonly hitCount: number;
  readonly hitCountExact: boolean;
  /** Whether `maxResults` cut rows off the end. */
  readonly truncated: boolean;
}
