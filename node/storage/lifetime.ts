import type { Metadata } from '../../proto/calls/operation.ts';

export const NO_METADATA: Metadata = { created: 0, lifespanMs: 0, lastUsed: 0, maxIdleMs: 0, pinnedUntil: 0 };

/**
 * How long after a replicated use of an entry further reads need not be replicated. Whoever did not see those reads
 * has to assume them, so max-idle is never cut short, and is overrun by at most this much.
 */
export function idleSlack(maxIdleMs: number): number {
  return Math.floor(maxIdleMs / 8);
}

/** Whether the other owners have to hear of a read, given the last use that they know of. */
export function isTouchDue(touched: number, maxIdleMs: number, now: number): boolean {
  return maxIdleMs !== 0 && now > touched + idleSlack(maxIdleMs);
}

/** The time from which an entry counts as gone. Infinity if it never does. */
export function deadline(created: number, lifespanMs: number, lastUsed: number, maxIdleMs: number): number {
  return Math.min(
    lifespanMs === 0 ? Infinity : created + lifespanMs,
    maxIdleMs === 0 ? Infinity : lastUsed + maxIdleMs,
  );
}

/** The deadline for whoever knows only the replicated metadata. */
export function latestDeadline({ created, lifespanMs, lastUsed, maxIdleMs }: Metadata): number {
  return deadline(created, lifespanMs, lastUsed + idleSlack(maxIdleMs), maxIdleMs);
}

/** For an entry that is written now. A duration of 0 means none. */
export function metadataAt(now: number, lifespanMs: number, maxIdleMs: number): Metadata {
  return { created: now, lifespanMs, lastUsed: maxIdleMs === 0 ? 0 : now, maxIdleMs, pinnedUntil: 0 };
}
