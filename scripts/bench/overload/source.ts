import { SchemaSet } from '../../../proto/schema/schema-set.ts';
import { marshal } from '../../../proto/values/marshal.ts';

export const CACHE = 'overload';

/** Counts of operations, which all the sources of a run share. */
export class Tally {
  served = 0;
  /** Answered with a refusal, or with a doubt. */
  refused = 0;
  /** Connections and streams of operations that the node ended. */
  broken = 0;
}

/** One connection that sends requests which were encoded in advance, half of them reads. */
export interface Source {
  /** The operations that one `send` sends. */
  readonly burst: number;
  readonly unanswered: number;
  /** The node, or the system on its behalf, takes no more for now. */
  readonly pushedBack: boolean;
  readonly closed: boolean;
  /** Set by whoever wants to hear of each read from the connection. */
  answered: () => void;
  send(): void;
  close(): void;
}

export const wrap = (value: string | Uint8Array): Uint8Array => marshal(value, SchemaSet.empty);

/** Puts gRPC's prefix before a message. */
export function framed(message: Uint8Array): Buffer {
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}
