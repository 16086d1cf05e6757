export interface TokenSink {
  /** The bytes are well-formed UTF-8, and only lent. Positions never fall; tokens that share one are alternatives. */
  token(bytes: Buffer, start: number, end: number, position: number): void;
}

/** Turns text into the tokens that are searched. */
export interface Analyzer {
  readonly name: string;
  /** The same after a restart, and different in two analyzers whose tokens might differ. */
  readonly signature: string;
  /** Whether the only token of any text is what `normalize` returns, so that it can serve as a normalizer. */
  readonly normalizes: boolean;
  /** At worst, about how many bytes of tokens it makes of each byte of text. At least 1. */
  readonly expansion: number;
  /** At worst, about how many nanoseconds it takes for each byte of text. */
  readonly weight: number;
  /** Applies only the filters that change single characters, as suits a wildcard or the end of a range. */
  normalize(text: string): string;
  /** Takes well-formed UTF-8. The first word of the text is at `position`. */
  analyze(bytes: Buffer, start: number, end: number, position: number, sink: TokenSink): void;
}

/** The analyzers of a node's plug-ins, by name. */
export type PluginAnalyzers = ReadonlyMap<string, Analyzer>;
