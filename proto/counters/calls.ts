// The built-in compute functions that change counters. Their parameters and results are ordinary values.
import { SchemaSet } from '../schema/schema-set.ts';
import { marshal, unmarshal } from '../values/marshal.ts';
import { checkInt64 } from './settings.ts';
import type { Bound } from './state.ts';

export const CounterFunction = {
  /** Takes `delta`, and gives the new value. */
  add: 'tessera.counter.add',
  /** Takes `value` and optionally `expected`, and gives the previous value. */
  swap: 'tessera.counter.swap',
  /** Gives the initial value. */
  reset: 'tessera.counter.reset',
} as const;

export interface Outcome {
  /** What the function gives; or with `bound`, where that lies. */
  readonly value: bigint;
  /** The change would have passed it. An addition has then stopped there, and a swap has changed nothing. */
  readonly bound?: Bound;
}

export function wrapInteger(value: bigint): Uint8Array {
  return marshal(value, SchemaSet.empty);
}

export function integerIn(bytes: Uint8Array, name: string): bigint {
  return checkInt64(unmarshal(bytes, SchemaSet.empty), name);
}

export function encodeOutcome({ value, bound }: Outcome): Uint8Array {
  return bound ? marshal({ bound, at: String(value) }, SchemaSet.empty) : wrapInteger(value);
}

export function decodeOutcome(reply: Uint8Array): Outcome {
  const result = unmarshal(reply, SchemaSet.empty) as bigint | { bound: Bound; at: string };
  return typeof result === 'bigint' ? { value: result } : { value: BigInt(result.at), bound: result.bound };
}
