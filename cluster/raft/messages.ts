import type { MemberId } from '../member.ts';
import type { Entry, Position, SnapshotHeader } from './log.ts';

export type Message = ElectionMessage | ReplicationRequest | ReplicationReply | ClientMessage;

export interface Envelope {
  readonly to: MemberId;
  readonly message: Message;
}

/** A refusal is silence. The term of a pre-vote and of its grant is the one that the candidate would start. */
export type ElectionMessage =
  | VoteRequest
  | { readonly type: 'pre-vote-granted' | 'vote-granted'; readonly term: number }
  /** From a leader to its chosen successor. */
  | { readonly type: 'take-over'; readonly term: number }
  /** Answers a request from an earlier term. It is a type of its own so that it cannot pass for a reply in this one. */
  | { readonly type: 'newer-term'; readonly term: number };

export interface VoteRequest {
  readonly type: 'pre-vote' | 'vote';
  readonly term: number;
  readonly last: Position;
  /** The leader asked for this election, so loyalty to it is no reason to refuse. */
  readonly transfer: boolean;
}

/** A leader numbers its requests, and each reply repeats the number. That tells fresh replies from stale ones. */
interface Sequenced {
  readonly term: number;
  readonly sequence: number;
}

export type ReplicationRequest = Append | SnapshotChunk;

/** Without entries it is a heartbeat, which also finds out whether all that was sent before it has arrived. */
export interface Append extends Sequenced {
  readonly type: 'append';
  readonly previous: Position;
  readonly entries: readonly Entry[];
  readonly commit: number;
}

export interface SnapshotChunk extends Sequenced {
  readonly type: 'snapshot-chunk';
  readonly header: SnapshotHeader;
  readonly offset: number;
  readonly text: string;
  readonly totalLength: number;
}

export type ReplicationReply = Sequenced &
  (
    | { readonly type: 'accepted'; readonly matchIndex: number }
    | { readonly type: 'rejected'; readonly retryAfter: number }
    | { readonly type: 'chunk-received'; readonly nextOffset: number }
  );

/** What any member asks of the leader. These carry no term: they are good with whoever leads when they arrive. */
export type ClientMessage =
  | { readonly type: 'propose'; readonly command: string }
  | { readonly type: 'read'; readonly id: string }
  | ({ readonly type: 'read-index' } & ReadIndex);

export interface ReadIndex {
  readonly id: string;
  readonly index: number;
}
