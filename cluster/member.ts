import type { Address } from '../proto/address.ts';

/** Names a member for as long as its data folder lives. */
export type MemberId = string & { readonly brand: 'MemberId' };

/** Names one start of a member. A later start has a greater one. */
export type BootId = number & { readonly brand: 'BootId' };

/** One run of one member: what a handshake proves about the other side. */
export interface Peer {
  readonly id: MemberId;
  readonly boot: BootId;
}

/** What a member says of itself. It is fixed for the length of a boot. */
export interface MemberInfo extends Peer {
  readonly name: string;
  readonly clusterAddress: Address;
  readonly clientAddress: Address;
  /** Copies are spread over zones first and machines second. Empty when not set. */
  readonly zone: string;
  readonly machine: string;
  /** Its local stores hold all that its last boot held, since that boot wrote everything out before it ended. */
  readonly stoppedCleanly?: true;
}

/** Who this node is, and which cluster it belongs to once it has formed or found one. */
export interface Identity {
  readonly self: MemberInfo;
  readonly clusterId: string | undefined;
}

/** Peers that disagree on this refuse each other. It covers gossip, the handshake and every peer message. */
export const PROTOCOL_VERSION = 1;
