import type { MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import type { Monotonic } from './clock.ts';
import { InvalidArgumentError } from './errors.ts';
import type { QueryParameter } from './generated/tessera/grid/v1/cache_pb.ts';
import type {
  EventBatchSchema,
  GapSchema,
  NamedFunction,
  NamedFunctionSchema,
  NoticeSchema,
  PullResponse,
  PullResponseSchema,
  SieveRequestSchema,
  Subscription,
  SubscriptionSchema,
  Gap as WireGap,
  Notice as WireNotice,
} from './generated/tessera/grid/v1/listen_pb.ts';
import {
  ENTRY_EVENTS,
  type EventBatch,
  earliest,
  GAP_REASONS,
  type Gap,
  gapIn,
  type Interest,
  type Named,
  type Notice,
  PAYLOADS,
  type Parameters,
} from './listening.ts';
import type { SieveRequest } from './sieve.ts';

export function interestToWire(cache: string, interest: Interest): MessageInitShape<typeof SubscriptionSchema> {
  const { events, payload = 'all', keyPrefix, keys = [], query, filter, converter } = interest;
  return {
    cache,
    events: events.map((type) => ENTRY_EVENTS.indexOf(type) + 1),
    payload: PAYLOADS.indexOf(payload),
    includeCurrentState: interest.includeCurrentState,
    filter: {
      keyPrefix,
      keys: [...keys],
      query: query?.text,
      queryParameters: query && parametersToWire(query.params),
      named: filter && namedToWire(filter),
    },
    converter: converter && namedToWire(converter),
    resumeToken: interest.resumeToken,
    heartbeatMs: interest.heartbeatMs,
    nearCache: interest.nearCache,
  };
}

export function interestFromWire(subscription: Subscription): Interest {
  const { filter, converter, includeCurrentState, nearCache } = subscription;
  if (filter?.query === '' && filter.queryParameters.length > 0) {
    throw new InvalidArgumentError("The filter has 'query_parameters' but no 'query'.");
  }
  return {
    events: [...new Set(subscription.events)].map((type) => ENTRY_EVENTS[type - 1] ?? unknown('event type', type)),
    payload: PAYLOADS[subscription.payload] ?? unknown('payload', subscription.payload),
    includeCurrentState,
    keyPrefix: filter?.keyPrefix || undefined,
    keys: filter?.keys.length ? filter.keys : undefined,
    query: filter?.query ? { text: filter.query, params: parametersFromWire(filter.queryParameters) } : undefined,
    filter: filter?.named && namedFromWire(filter.named),
    converter: converter && namedFromWire(converter),
    resumeToken: unlessEmpty(subscription.resumeToken),
    heartbeatMs: subscription.heartbeatMs || undefined,
    nearCache,
  };
}

export function batchToWire({ notices, resumeToken, caughtUp }: EventBatch): MessageInitShape<typeof EventBatchSchema> {
  return { notices: notices.map(noticeToWire), resumeToken, caughtUp };
}

/** `askedAt` is when the request came. */
export function pulledToWire(batch: EventBatch, askedAt: Monotonic): MessageInitShape<typeof PullResponseSchema> {
  const { proof } = batch;
  return {
    batch: batchToWire(batch),
    proof: proof && { offsetMs: BigInt(Math.floor(proof.at - askedAt)), wallMs: BigInt(Math.ceil(proof.wall)) },
  };
}

/** `sentAt` is when the request left. */
export function pulledFromWire({ batch, proof }: PullResponse, sentAt: Monotonic): EventBatch {
  const { notices, resumeToken, caughtUp } = batch!;
  return {
    notices: notices.flatMap(noticeFromWire),
    resumeToken,
    caughtUp,
    proof: proof && { at: earliest(sentAt, Number(proof.offsetMs)), wall: Number(proof.wallMs) },
  };
}

function noticeToWire(notice: Notice): MessageInitShape<typeof NoticeSchema> {
  if (notice.type === 'gap') return { kind: { case: 'gap', value: gapToWire(notice) } };
  const value = { ...notice, type: ENTRY_EVENTS.indexOf(notice.type) + 1, version: BigInt(notice.version) };
  return { kind: { case: 'event', value } };
}

/** None for a kind from a later release. */
function noticeFromWire({ kind }: WireNotice): Notice | [] {
  if (kind.case === undefined) return [];
  if (kind.case === 'gap') return gapFromWire(kind.value);
  const { type, segment, key, value, previous, version, initial, transaction } = kind.value;
  return {
    type: ENTRY_EVENTS[type - 1]!,
    segment,
    key,
    value: unlessEmpty(value),
    previous: unlessEmpty(previous),
    version: Number(version),
    initial,
    transaction: transaction || undefined,
  };
}

export function gapToWire({ segments, reason }: Gap): MessageInitShape<typeof GapSchema> {
  return { segments: [...segments], reason: GAP_REASONS.indexOf(reason) + 1 };
}

export function gapFromWire({ segments, reason }: WireGap): Gap {
  return gapIn(segments, GAP_REASONS[reason - 1] ?? 'failed');
}

export function sieveToWire(request: SieveRequest): MessageInitShape<typeof SieveRequestSchema> {
  const { cursor, filter, converter } = request;
  return {
    ...request,
    cursor: BigInt(cursor),
    filter: filter && namedToWire(filter),
    converter: converter && namedToWire(converter),
  };
}

export function sieveFromWire(request: MessageShape<typeof SieveRequestSchema>): SieveRequest {
  const { cursor, filter, converter } = request;
  return {
    ...request,
    cursor: Number(cursor),
    filter: filter && namedFromWire(filter),
    converter: converter && namedFromWire(converter),
  };
}

function namedToWire({ name, params }: Named): MessageInitShape<typeof NamedFunctionSchema> {
  return { name, parameters: parametersToWire(params) };
}

function namedFromWire({ name, parameters }: NamedFunction): Named {
  return { name, params: parametersFromWire(parameters) };
}

export function parametersToWire(params: Parameters): { name: string; values: Uint8Array[] }[] {
  return [...params].map(([name, values]) => ({ name, values: [...values] }));
}

export function parametersFromWire(parameters: readonly QueryParameter[]): Parameters {
  return new Map(parameters.map(({ name, values }) => [name, values]));
}

export function unlessEmpty(bytes: Uint8Array): Uint8Array | undefined {
  return bytes.length === 0 ? undefined : bytes;
}

function unknown(what: string, number: number): never {
  throw new InvalidArgumentError(`Unknown ${what} ${number}.`);
}
