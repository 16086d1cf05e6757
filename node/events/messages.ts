import type { CacheId } from '../../cluster/topology/topology.ts';
import { decodeJson, encodeJson } from '../../cluster/transport/json.ts';
import { NO_BYTES } from '../../proto/calls/operation.ts';
import {
  type ByteEvent,
  ENTRY_EVENTS,
  type EntryEventType,
  GAP_REASONS,
  type Gap,
  type Payload,
} from '../../proto/listening.ts';
import { asBuffer, WireReader } from '../../proto/wire/reader.ts';
import { WireWriter } from '../../proto/wire/writer.ts';
import type { Matching } from './matching.ts';
import { type Position, readPosition, writePosition } from './position.ts';

/** What the subscribers on one node need of the members that own a cache. */
export interface Demand {
  readonly keys: boolean;
  readonly values: boolean;
  /** The events that synchronous listeners hear, and the longest that one of them may hold up a call. */
  readonly held: readonly EntryEventType[];
  readonly holdMs: number;
}

/** Asks for what follows each position. */
export interface Poll {
  readonly type: 'poll';
  readonly cacheId: CacheId;
  readonly demand: Demand;
  readonly events: readonly EntryEventType[];
  readonly payload: Payload;
  readonly nearCache: boolean;
  /** For a continuous query, whose events are those that its `Matcher` makes. */
  readonly matching: Matching | undefined;
  /** Where the scan stands in a segment that has no position yet. */
  readonly scanned: number;
  /** It is for whoever has a trail, and not for the primary. */
  readonly anyOwner: boolean;
  /** How long to wait for there to be anything. */
  readonly waitMs: number;
  /** The answer may wait a little for more, even when there is something. */
  readonly gathers: boolean;
  readonly asks: readonly Ask[];
}

export interface Ask {
  readonly segment: number;
  /** Undefined asks where the segment stands now. */
  readonly position: Position | undefined;
}

/** Asks a subscriber's node to answer once its synchronous listeners are done with these changes. */
export interface Hold {
  readonly type: 'hold';
  readonly cacheId: CacheId;
  readonly segment: number;
  readonly history: number;
  readonly indexes: readonly number[];
}

export type Request = Poll | Hold | { readonly type: 'demand'; readonly cacheId: CacheId; readonly demand: Demand };

/** What follows one position. */
export interface Part {
  readonly segment: number;
  readonly events: readonly Indexed[];
  /** It comes after the events. */
  readonly gap: Gap['reason'] | undefined;
  readonly position: Position;
  /** No write past this index had been acknowledged. Only a primary that holds its leases can say so. */
  readonly due: number | undefined;
}

/** The index is 0 for the current state. */
export type Indexed = ByteEvent & { readonly index: number };

export interface Answer {
  /** From the poll's arrival to when it was read, and the wall clock then. */
  readonly heldMs: number;
  readonly wall: number;
  /** There was news, and room for all of it. */
  readonly trickles: boolean;
  readonly parts: readonly Part[];
}

/** Codes the messages of the 'events' channel. What there is much of is binary, and the rest JSON. */
export class Codec {
  readonly #wire = new WireWriter();

  encodeRequest(request: Request): Uint8Array {
    const wire = this.#wire;
    wire.bytes(encodeJson({ ...request, asks: undefined }));
    for (const { segment, position } of request.type === 'poll' ? request.asks : []) {
      wire.varint(2 * segment + Number(position !== undefined));
      if (position) writePosition(wire, position);
    }
    return wire.take();
  }

  decodeRequest(bytes: Uint8Array): Request {
    const wire = new WireReader(bytes);
    const request = decodeJson<Request>(wire.bytes());
    const asks: Ask[] = [];
    while (!wire.done) {
      const head = wire.varint();
      asks.push({ segment: head >>> 1, position: head & 1 ? readPosition(wire) : undefined });
    }
    return request.type === 'poll' ? { ...request, asks } : request;
  }

  encodeAnswer({ heldMs, wall, trickles, parts }: Answer): Uint8Array {
    const wire = this.#wire;
    wire.varint(Math.floor(heldMs));
    wire.varint(wall);
    wire.varint(Number(trickles));
    for (const { segment, events, gap, position, due } of parts) {
      wire.varint(segment);
      writePosition(wire, position);
      wire.varint(gap === undefined ? 0 : GAP_REASONS.indexOf(gap) + 1);
      wire.varint(due === undefined ? 0 : due + 1);
      wire.varint(events.length);
      for (const { type, index, version, key, value = NO_BYTES, previous = NO_BYTES, transaction } of events) {
        wire.varint(ENTRY_EVENTS.indexOf(type));
        wire.varint(index);
        wire.varint(version);
        wire.bytes(key);
        wire.bytes(value);
        wire.bytes(previous);
        wire.bytes(transaction === undefined ? NO_BYTES : Buffer.from(transaction, 'hex'));
      }
    }
    return wire.take();
  }

  /** Keys and values are views. */
  decodeAnswer(bytes: Uint8Array): Answer {
    const wire = new WireReader(bytes);
    const answer = { heldMs: wire.varint(), wall: wire.varint(), trickles: wire.varint() === 1, parts: [] as Part[] };
    while (!wire.done) {
      const [segment, position, gap, due] = [wire.varint(), readPosition(wire), wire.varint(), wire.varint()];
      const events: Indexed[] = [];
      for (let count = wire.varint(); count > 0; count--) events.push(readEvent(wire, segment));
      answer.parts.push({ segment, position, events, gap: GAP_REASONS[gap - 1], due: due === 0 ? undefined : due - 1 });
    }
    return answer;
  }
}

function readEvent(wire: WireReader, segment: number): Indexed {
  const [type, index, version] = [ENTRY_EVENTS[wire.varint()]!, wire.varint(), wire.varint()];
  const [key, value, previous, transaction] = [wire.bytes(), wire.bytes(), wire.bytes(), wire.bytes()];
  return {
    type,
    segment,
    index,
    version,
    key,
    value: value.length === 0 ? undefined : value,
    previous: previous.length === 0 ? undefined : previous,
    initial: index === 0,
    transaction: transaction.length === 0 ? undefined : asBuffer(transaction).toString('hex'),
  };
}
