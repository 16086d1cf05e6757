import type { Monotonic } from './clock.ts';
import type { QueryRequest } from './query.ts';

// The order of these lists is that of the enums in listen.proto.
export const ENTRY_EVENTS = [
  'created',
  'modified',
  'removed',
  'expired',
  'loaded',
  'evicted',
  'invalidated',
  'visited',
  'activated',
  'passivated',
] as const;
export const GAP_REASONS = ['overrun', 'dataLost', 'cleared', 'switched', 'failed'] as const;
export const PAYLOADS = ['all', 'value', 'key'] as const;

export const SCOPES = ['cluster', 'primary', 'local'] as const;

export const MIN_HEARTBEAT_MS = 50;
export const MAX_HEARTBEAT_MS = 2000;

/** Two monotonic clocks may differ in rate by this factor, as for read leases. */
export const CLOCK_DRIFT = 1.1;

/** What can happen to an entry. */
export type EntryEventType = (typeof ENTRY_EVENTS)[number];
export type Payload = (typeof PAYLOADS)[number];
export type Scope = (typeof SCOPES)[number];
export type Parameters = QueryRequest['params'];

/** What a near cache has to hear of. It keeps no misses, so a key's creation is not among them. */
export const INVALIDATING_EVENTS: readonly EntryEventType[] = [
  'modified',
  'removed',
  'expired',
  'evicted',
  'invalidated',
];

/** Stands in for events that a listener will never get. To be sure of these segments' entries, read them again. */
export interface Gap {
  readonly type: 'gap';
  readonly segments: readonly number[];
  /**
   * - `overrun`: the listener fell further behind than the nodes remember, or the owners have all restarted.
   * - `dataLost`: the segments may have lost their latest writes, or all of them.
   * - `cleared`: `clear` removed too many entries to report them one by one, or emptied a shared store.
   * - `switched`: events now come from another cluster, or for a local or invalidation cache from another member.
   * - `failed`: an event could not be filtered, converted or unmarshalled.
   */
  readonly reason: (typeof GAP_REASONS)[number];
}

export interface ByteEvent {
  readonly type: EntryEventType;
  readonly segment: number;
  readonly key: Uint8Array;
  readonly value: Uint8Array | undefined;
  readonly previous: Uint8Array | undefined;
  /** 0 before the change is made. */
  readonly version: number;
  /** It is part of the current state, and no news. */
  readonly initial: boolean;
  /** The id of the transaction that made the change, in hexadecimal. */
  readonly transaction?: string;
}

export type Notice = ByteEvent | Gap;

/** A filter or converter that the node knows by name. */
export interface Named {
  readonly name: string;
  readonly params: Parameters;
}

/** What a subscriber wants to hear; listen.proto explains each field. */
export interface Interest {
  readonly events: readonly EntryEventType[];
  /** `cluster` by default. */
  readonly scope?: Scope;
  /** `all` by default. */
  readonly payload?: Payload;
  readonly includeCurrentState?: boolean;
  readonly keyPrefix?: string;
  readonly keys?: readonly Uint8Array[];
  readonly query?: Pick<QueryRequest, 'text' | 'params'>;
  readonly filter?: Named;
  readonly converter?: Named;
  /** It keeps a near cache: `skipListeners` hides nothing from it, and its batches carry proofs. */
  readonly nearCache?: boolean;
  readonly heartbeatMs?: number;
  readonly resumeToken?: Uint8Array;
}

/** Every write that was acknowledged before `at` has been reported. */
export interface Proof {
  readonly at: Monotonic;
  /** No primary's wall clock was past this then. */
  readonly wall: number;
}

export interface EventBatch {
  readonly notices: readonly Notice[];
  /** Resumes after this batch, on any node. */
  readonly resumeToken: Uint8Array;
  /** The current state, if it was asked for, ends with this batch or an earlier one. */
  readonly caughtUp: boolean;
  readonly proof: Proof | undefined;
}

/** What a subscription makes of a change that has not been made yet. Undefined if it would not hear of it. */
export type Preview = (event: ByteEvent) => Notice | undefined;

/** Events wait on the nodes until they are asked for. */
export interface EventStream<Batch = EventBatch> {
  /** It has lost its node, and has had no batch from another yet. */
  readonly resuming?: boolean;
  /** Only a node's own stream has this. */
  readonly preview?: Preview;
  /** One call at a time. The first resolves at once, and any may give an empty batch. It rejects when the stream ends. */
  next(): Promise<Batch>;
  close(): void;
}

/** A listener that calls wait for. */
export type SyncListener =
  | { readonly phase: 'before'; readonly vet: (event: ByteEvent) => string | undefined }
  | { readonly phase: 'after'; readonly timeoutMs: number; readonly hear: (notice: Notice) => Promise<void> };

export interface Attachment {
  readonly preview?: Preview;
  /** Resolves when the current state has been handed over, or the attachment has ended. */
  readonly caughtUp: Promise<void>;
  /** Resolves to what ended it. */
  readonly ended: Promise<unknown>;
  close(): void;
}

/** The earliest, on our clock, that another process can mean by `offsetMs` after it got what we sent at `sentAt`. */
export function earliest(sentAt: Monotonic, offsetMs: number): Monotonic {
  return sentAt + (offsetMs > 0 ? offsetMs / CLOCK_DRIFT : offsetMs * CLOCK_DRIFT);
}

export function gapIn(segments: Iterable<number>, reason: Gap['reason']): Gap {
  return { type: 'gap', segments: [...new Set(segments)].sort((a, b) => a - b), reason };
}

export function sizeOf({ key, value, previous }: ByteEvent): number {
  return key.length + (value?.length ?? 0) + (previous?.length ?? 0);
}

/** The event without what the payload leaves out. */
export function cutTo(payload: Payload, event: ByteEvent): ByteEvent {
  if (payload === 'all') return event;
  return { ...event, value: payload === 'key' ? undefined : event.value, previous: undefined };
}
