import type { Conversion } from '../plan/plan.ts';
import type { Value } from '../value.ts';

/** A message that queries take for one value, such as a decimal or a date. Its values order as `compare` orders them. */
export interface LogicalType {
  /** The full name of the message. */
  readonly name: string;
  /** Completes "… needs ". */
  readonly expected: string;
  /** From the message's bytes. Null stays null. */
  readonly read: Conversion;
  /** From a literal's text or an unmarshalled parameter. Undefined if it is no such value. */
  parse(given: unknown): Value | undefined;
  /** A value that is not null, as a WrappedMessage. */
  show(value: Value): Uint8Array;
  /** For the types that can be summed and rounded. */
  readonly arithmetic?: Arithmetic;
  /** For a column, where `read` drops what comparisons ignore: a scale or a zone. Its values are the message's bytes. */
  readonly verbatim?: LogicalType;
}

/** `unscaled × 10^-scale` */
export interface Exact {
  readonly unscaled: bigint;
  readonly scale: number;
}

export interface Arithmetic {
  toExact(value: Value): Exact;
  fromExact(exact: Exact, into: Value): void;
}
