import type { CacheDefinition } from '../../proto/cache-settings.ts';
import type { MemberId, MemberInfo, Peer } from '../member.ts';
import type { AccountChange } from './accounts.ts';
import type { CacheId, Epoch } from './topology.ts';

/**
 * What goes into the Raft log. A command may be proposed twice, or be applied long after it was proposed, so each
 * names the state it was meant for and does nothing in any other.
 */
export type Command =
  | { readonly type: 'join'; readonly member: MemberInfo }
  | { readonly type: 'status'; readonly member: Peer; readonly up: boolean; readonly leaving: boolean }
  | { readonly type: 'forget'; readonly member: Peer }
  | { readonly type: 'moves'; readonly cache: CacheId; readonly moves: readonly Move[] }
  | { readonly type: 'balanced'; readonly cache: CacheId; readonly asOf: number }
  /** Only raises the version, so that a request's version tells its age even in a quiet cluster. */
  | { readonly type: 'pulse' }
  | { readonly type: 'drained'; readonly member: Peer }
  /** Ends a halt without the members that have not come back. */
  | { readonly type: 'resume'; readonly absent: Peer }
  | { readonly type: 'request'; readonly id: string; readonly request: Request };

/** A change that a user asked for, and whose outcome they wait for. */
export type Request =
  | {
      readonly type: 'createCache';
      readonly definition: CacheDefinition;
      readonly hashSeed: readonly [number, number];
      /** For each segment, primary first. */
      readonly owners: readonly (readonly MemberId[])[];
    }
  | { readonly type: 'dropCache'; readonly name: string }
  /** On one member, or without one on all. */
  | { readonly type: 'setRunning'; readonly cache: CacheId; readonly member?: MemberId; readonly running: boolean }
  | { readonly type: 'halt' }
  | SchemaChange
  | { readonly type: 'clearSchemas' }
  | AccountChange
  /** Stands for a write whose condition failed. Its receipt keeps a delayed copy of that write from succeeding. */
  | { readonly type: 'decline' }
  /** An operator declares a member that is down to be gone for good, with the copies that only it held. */
  | { readonly type: 'giveUp'; readonly member: Peer };

/** Stores a schema's text, or without one removes the schema. It was checked against those at `schemasVersion`. */
export interface SchemaChange {
  readonly type: 'setSchema';
  readonly name: string;
  readonly text?: string;
  /** Of the schemas that are faulty after the change. Every other stored text is then in force. */
  readonly errors?: readonly (readonly [name: string, error: string])[];
  readonly schemasVersion: number;
}

/** One step in the life of one copy of a segment. */
export type Move = { readonly segment: number; readonly epoch: Epoch; readonly member: MemberId } & (
  | { readonly step: 'invite' } // The leader wants a copy on the member.
  | { readonly step: 'admit'; readonly ticket: number } // The primary vouches that the joiner is in sync.
  | { readonly step: 'dismiss'; readonly ticket: number } // Either of them abandons the transfer.
  | { readonly step: 'promote' } // The leader wants the backup to be primary.
  | { readonly step: 'expel' } // The primary will not wait for the backup any longer.
  | { readonly step: 'retire' } // The leader has enough copies without the backup.
);
