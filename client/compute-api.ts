/** The entry that a compute function works on. It can be used only until the function returns. */
export interface ComputeEntry<K = unknown, V = unknown> {
  readonly cache: string;
  readonly key: K;
  /** Undefined if the key is absent. It is a copy: changing it stores nothing until it is given to `set`. */
  readonly value: V | undefined;
  /** Stores the value as it is now, once the function has returned. */
  set(value: V): void;
  remove(): void;
}

/**
 * Runs on the key's primary, with no other write to the key in between. It must be synchronous and quick, and may run
 * more than once for one call, of which one run counts.
 */
export type ComputeFunction<K = unknown, V = unknown, P = Readonly<Record<string, unknown>>> = (
  entry: ComputeEntry<K, V>,
  params: P,
) => unknown;
