/** Turns text into the terms that are searched. A schema names it as it would a built-in analyzer. */
export interface TextAnalyzer {
  /**
   * Change it whenever any text would give other tokens. Saved indexes are then rebuilt, and members that differ refuse
   * to answer together. The source of the two functions counts as well, but not that of anything they call.
   */
  readonly version: string | number;
  /** The same text must always give the same tokens. A list stands for alternatives at one position, or if empty a gap. */
  tokenize(text: string): Iterable<string | readonly string[]>;
  /** What to do to a wildcard, a fuzzy term or the end of a range, which are not split. Nothing by default. */
  normalize?(text: string): string;
}

/** Spells keys as text, for REST's `Key-Transformer` header. */
export interface KeyTransformer<K = unknown> {
  toText(key: K): string;
  /** Throw to refuse the text. */
  fromText(text: string): K;
}
