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
