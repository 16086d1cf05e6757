import type { Signal } from '../../proto/signal.ts';
import type { MemberId, Peer } from '../member.ts';

/** Each lane has its own connection to a peer, so control never queues behind data, nor data behind bulk. */
export type Lane = 'control' | 'data' | 'bulk';

/** Every kind of peer traffic. The ids are part of the peer protocol. */
export const channels = {
  raft: { id: 1, lane: 'control' },
  formation: { id: 2, lane: 'control' },
  lease: { id: 3, lane: 'control' },
  admin: { id: 4, lane: 'control' },
  replication: { id: 5, lane: 'data' },
  requests: { id: 6, lane: 'data' },
  replies: { id: 7, lane: 'data' },
  transfer: { id: 8, lane: 'bulk' },
  query: { id: 9, lane: 'bulk' },
  rescue: { id: 10, lane: 'control' },
  invalidation: { id: 11, lane: 'data' },
  pressure: { id: 12, lane: 'control' },
  events: { id: 13, lane: 'bulk' },
  statistics: { id: 14, lane: 'control' },
  stores: { id: 15, lane: 'control' },
  search: { id: 16, lane: 'control' },
  tasks: { id: 17, lane: 'bulk' },
} as const satisfies Record<string, { id: number; lane: Lane }>;

export type Channel = keyof typeof channels;

/**
 * Sends messages to members by id, over authenticated connections.
 *
 * A message arrives at most once and may be lost. Messages on one channel keep their order, except across a broken
 * connection. The receiver may be a later boot of the member than the sender had in mind.
 */
export interface Messenger {
  /**
   * Takes ownership of the payload and sends it at the end of the turn. Returns false if it was dropped at once,
   * because the member cannot be reached or its queue is full: such a message certainly never arrives.
   */
  send(to: MemberId, channel: Channel, payload: Uint8Array): boolean;
  /** Sets the one handler of a channel. The handler may keep the payload. */
  receive(channel: Channel, handler: (from: Peer, payload: Uint8Array) => void): void;
  /** Whether so much waits for that member on the channel's lane that a sender with a choice should hold back. */
  congested(to: MemberId, channel: Channel): boolean;
  /** A connection to or from the member broke, so messages in either direction may have been lost. */
  readonly broken: Signal<[member: MemberId]>;
  /** The member's host refused a connection: strong evidence that its process is gone. */
  readonly refused: Signal<[member: MemberId]>;
}
