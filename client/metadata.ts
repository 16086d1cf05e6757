import type { Metadata } from '../proto/calls/operation.ts';
import { NEVER } from '../proto/units.ts';
import type { ValueWithMetadata } from './cache-api.ts';

export function withMetadata<V>(value: V, version: number, metadata: Metadata | undefined): ValueWithMetadata<V> {
  if (metadata === undefined) return { value, version };
  const { created, lifespanMs, lastUsed, maxIdleMs, pinnedUntil } = metadata;
  return {
    value,
    version,
    ...(created > 0 && { created: new Date(created) }),
    ...(isFiniteSpan(lifespanMs) && { lifespanMs }),
    ...(lastUsed > 0 && { lastUsed: new Date(lastUsed) }),
    ...(isFiniteSpan(maxIdleMs) && { maxIdleMs }),
    ...(pinnedUntil > 0 && { pinnedUntil: new Date(pinnedUntil) }),
  };
}

function isFiniteSpan(ms: number): boolean {
  return ms > 0 && ms < NEVER;
}
