import type { Epoch } from '../../cluster/topology/topology.ts';
import { MISS, ok, type Respond, type Result } from '../../proto/calls/operation.ts';

/** What a write does to the store. The primary has already judged its condition, so backups only repeat the effect. */
export const Effect = { none: 0, put: 1, remove: 2, clear: 3 } as const;
export type Effect = (typeof Effect)[keyof typeof Effect];

/**
 * One entry of a segment's log.
 *
 * A write whose condition failed is logged too, with no effect. Otherwise a delayed copy of the request could succeed
 * after its caller had been told that it did not.
 */
export interface Write {
  /** The epoch in which it was ordered. Two writes with the same index and epoch are the same write. */
  readonly epoch: Epoch;
  readonly effect: Effect;
  readonly key: Uint8Array;
  readonly value: Uint8Array;
  /** 0 for the barrier that opens an epoch. */
  readonly clientId: number;
  readonly sequence: number;
  readonly completedBelow: number;
  /** Set only on the primary that a caller is waiting on. */
  respond: Respond | undefined;
}

/** A write's result as one number: the version it made, or 0 if it had no effect. */
export type Receipt = number;

export function resultOf(receipt: Receipt): Result {
  return receipt === 0 ? MISS : ok(receipt);
}
