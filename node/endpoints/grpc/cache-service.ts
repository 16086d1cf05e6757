import type { ByteCache, Expectation } from '../../../proto/calls/byte-cache.ts';
import type { ReadOptions } from '../../../proto/calls/call-options.ts';
import { encodeCall } from '../../../proto/calls/compute-call.ts';
import { exchange, take } from '../../../proto/calls/exchange.ts';
import { Flag } from '../../../proto/calls/operation.ts';
import type { ByteEntry } from '../../../proto/calls/page.ts';
import { QueryWriter, readRequest } from '../../../proto/calls/query-codec.ts';
import { InvalidArgumentError, LimitExceededError } from '../../../proto/errors.ts';
import {
  CacheService,
  type PutRequest,
  type RemoveRequest,
  type ReplaceRequest,
} from '../../../proto/generated/tessera/grid/v1/cache_pb.ts';
import { limits } from '../../../proto/limits.ts';
import { noRoom, type Ticket } from '../../admission/ticket.ts';
import type { GuardedNode } from '../../security/guarded-node.ts';
import type { Slicer } from '../../slicer.ts';
import { atVersion, entryToWire, metadataToWire, optionsOf, outcomeToWire } from './entry-conversions.ts';
import { type Context, type Handler, streaming, unary, unaryBytes } from './handlers.ts';
import { encodeInSteps, sizeIfSmall } from './large-answers.ts';
import { valueStreamHandlers } from './value-streams.ts';

/** Keys read at a time for GetAll, so that a response that is going to be too large is noticed early. */
const GET_ALL_WINDOW = 64;
/** At most what an entry takes in a response beyond its key and value. */
const ENTRY_OVERHEAD_BYTES = 72;

/** Every method of CacheService but Batch and QueryBatch. */
export function cacheHandlers(slicer: Slicer): Handler[] {
  return [...keyHandlers(), ...valueStreamHandlers(), ...bulkHandlers(), queryHandler(slicer)];
}

function queryHandler(slicer: Slicer): Handler {
  const writer = new QueryWriter();
  return unaryBytes(CacheService.method.query, async (encoded, node, context) => {
    const { cache, request } = readRequest(encoded);
    const answer = await node.query(cache, request, context);
    if (sizeIfSmall(answer) === undefined) return slicer.run(encodeInSteps(answer), context.signal);
    writer.answer(answer);
    return writer.take();
  });
}

function keyHandlers(): Handler[] {
  const { method } = CacheService;

  async function put(
    request: Omit<PutRequest, '$typeName'>,
    expected: Expectation | undefined,
    node: GuardedNode,
    context: Context,
  ): Promise<{ applied: boolean; version: bigint; previousValue?: Uint8Array }> {
    const { key, value, returnPrevious } = request;
    const [cache, options] = [node.cache(request.cache), optionsOf(request, context)];
    if (!returnPrevious) return outcomeToWire(await cache.put(key, value, expected, options));
    const { version, previous } = await exchange(cache, key, value, expected, options);
    return { ...outcomeToWire(version), previousValue: previous };
  }

  return [
    unary(method.get, async (request, node, context) => {
      const found = await node.cache(request.cache).get(request.key, optionsOf(request, context));
      if (found === undefined) return {};
      const { value, version, metadata } = found;
      return { found: true, value, version: BigInt(version), metadata: metadataToWire(metadata) };
    }),
    unary(method.containsKey, async (request, node, context) => ({
      found: await node.cache(request.cache).has(request.key, optionsOf(request, context)),
    })),
    unary(method.put, (request, node, context) => put(request, undefined, node, context)),
    unary(method.putIfAbsent, (request, node, context) => put(request, 'absent', node, context)),
    unary(method.replace, (request, node, context) => put(request, expectedToReplace(request), node, context)),
    unary(method.remove, async (request, node, context) => {
      const [cache, options] = [node.cache(request.cache), optionsOf(request, context)];
      const expected = expectedToRemove(request);
      if (!request.returnPrevious) return { applied: await cache.remove(request.key, expected, options) };
      const { removed, previous } = await take(cache, request.key, expected, options);
      return { applied: removed, previousValue: previous };
    }),
    unary(method.putForExternalRead, (request, node, context) => {
      const { cache, key, value } = request;
      const options = optionsOf(request, context);
      return node.cache(cache).write(key, value, undefined, () => ({}), options, Flag.externalRead);
    }),
    unary(method.invoke, async (request, node, context) => {
      const { cache, key, call } = request;
      if (!call?.name) throw new InvalidArgumentError("The request has no 'call' with a function's name.");
      const encoded = encodeCall(call.name, new Map(Object.entries(call.params)));
      return { result: await node.cache(cache).invoke(key, encoded, optionsOf(request, context)) };
    }),
    unary(method.evict, async (request, node, context) => ({
      applied: await node.cache(request.cache).evict(request.key, optionsOf(request, context)),
    })),
    unary(method.pin, async ({ cache, key, timeoutMs }, node, context) => ({
      found: await node.cache(cache).pin(key, Number(timeoutMs), context),
    })),
    unary(method.unpin, async ({ cache, key }, node, context) => ({
      found: await node.cache(cache).pin(key, undefined, context),
    })),
  ];
}

function bulkHandlers(): Handler[] {
  const { method } = CacheService;
  return [
    unary(method.getAll, async (request, node, context, ticket) => {
      const entries = await readAll(node.cache(request.cache), request.keys, optionsOf(request, context), ticket);
      return { entries: entries.map(entryToWire) };
    }),
    unary(method.putAll, async (request, node, context) => {
      const pairs = request.entries.map(({ key, value }) => [key, value] as const);
      await node.cache(request.cache).putAll(pairs, optionsOf(request, context));
      return {};
    }),
    unary(method.size, async (request, node, context) => ({
      size: BigInt(await node.cache(request.cache).size(optionsOf(request, context))),
    })),
    unary(method.clear, async (request, node, context) => {
      await node.cache(request.cache).clear(optionsOf(request, context));
      return {};
    }),
    streaming(method.iterate, async function* (request, node, context, ticket) {
      ticket.claim('iterations');
      const { cache, segments, batchSize, keysOnly } = request;
      const options = {
        ...optionsOf(request, context),
        segments: segments.length > 0 ? segments : undefined,
        batchSize: batchSize || undefined,
      };
      const pages = node.cache(cache).pages(options, Flag.withMetadata | (keysOnly ? Flag.withoutValue : 0));
      for await (const page of pages) yield { entries: page.map(entryToWire) };
    }),
  ];
}

async function readAll(
  cache: ByteCache,
  keys: Uint8Array[],
  options: ReadOptions,
  ticket: Ticket,
): Promise<ByteEntry[]> {
  const entries: ByteEntry[] = [];
  let bytes = 0;
  const read = async (key: Uint8Array): Promise<ByteEntry | undefined> => {
    const found = await cache.get(key, options);
    if (found === undefined) return undefined;
    const size = key.length + found.value.length + ENTRY_OVERHEAD_BYTES;
    bytes += size;
    if (bytes > limits.messageBytes) {
      throw new LimitExceededError(`The entries take more than ${limits.messageBytes} bytes. Ask for fewer.`);
    }
    if (!ticket.admits(size)) throw noRoom();
    ticket.count(size);
    return { key, ...found };
  };
  for (let start = 0; start < keys.length; start += GET_ALL_WINDOW) {
    const window = await Promise.all(keys.slice(start, start + GET_ALL_WINDOW).map(read));
    for (const entry of window) if (entry) entries.push(entry);
  }
  // The response takes their place.
  ticket.count(-bytes);
  return entries;
}

function expectedToReplace({ expected }: ReplaceRequest): Expectation {
  if (expected.case === undefined) return 'present';
  return expected.case === 'expectedValue' ? { value: expected.value } : atVersion(expected.value);
}

function expectedToRemove({ expectedValue, expectedVersion }: RemoveRequest): Expectation | undefined {
  if (expectedVersion === undefined) return expectedValue && { value: expectedValue };
  if (expectedValue === undefined) return atVersion(expectedVersion);
  throw new InvalidArgumentError("Give 'expected_value' or 'expected_version', not both.");
}
