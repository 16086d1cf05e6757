import type { MessageInitShape } from '@bufbuild/protobuf';
import type { Backend } from '../../../proto/backend.ts';
import type { Expectation } from '../../../proto/calls/byte-cache.ts';
import type { ByteEntry } from '../../../proto/calls/page.ts';
import { LimitExceededError } from '../../../proto/errors.ts';
import {
  CacheService,
  type EntrySchema,
  type ReplaceRequest,
} from '../../../proto/generated/tessera/grid/v1/cache_pb.ts';
import { limits } from '../../../proto/limits.ts';
import { type Handler, streaming, unary } from './handlers.ts';

/** Keys read at a time for GetAll, so that a response that is going to be too large is noticed early. */
const GET_ALL_WINDOW = 64;

/** Every method of CacheService but Batch. */
export function cacheHandlers(backend: Backend): Handler[] {
  const { method } = CacheService;
  return [
    unary(method.get, async ({ cache, key }, context) => {
      const found = await backend.cache(cache).get(key, context);
      return found ? { found: true, value: found.value, version: BigInt(found.version) } : {};
    }),
    unary(method.put, async ({ cache, key, value }, context) => {
      const { version } = outcome(await backend.cache(cache).put(key, value, undefined, context));
      return { version };
    }),
    unary(method.putIfAbsent, async ({ cache, key, value }, context) =>
      outcome(await backend.cache(cache).put(key, value, 'absent', context)),
    ),
    unary(method.replace, async ({ cache, key, value, expected }, context) =>
      outcome(await backend.cache(cache).put(key, value, expectationOf(expected), context)),
    ),
    unary(method.remove, async ({ cache, key, expectedVersion }, context) => {
      const expected = expectedVersion === undefined ? undefined : atVersion(expectedVersion);
      return { applied: await backend.cache(cache).remove(key, expected, context) };
    }),
    unary(method.getAll, async ({ cache, keys }, context) => {
      const entries: ByteEntry[] = [];
      let bytes = 0;
      for (let start = 0; start < keys.length; start += GET_ALL_WINDOW) {
        const window = keys.slice(start, start + GET_ALL_WINDOW);
        for (const [index, found] of (await backend.cache(cache).getAll(window, context)).entries()) {
          if (found === undefined) continue;
          entries.push({ key: window[index]!, ...found });
          bytes += window[index]!.length + found.value.length + 32;
        }
        if (bytes > limits.messageBytes) {
          throw new LimitExceededError(`The entries take more than ${limits.messageBytes} bytes. Ask for fewer.`);
        }
      }
      return { entries: entries.map(toWire) };
    }),
    unary(method.putAll, async ({ cache, entries }, context) => {
      const pairs = entries.map(({ key, value }) => [key, value] as const);
      await backend.cache(cache).putAll(pairs, context);
      return {};
    }),
    unary(method.size, async ({ cache }, context) => ({ size: BigInt(await backend.cache(cache).size(context)) })),
    unary(method.clear, async ({ cache }, context) => {
      await backend.cache(cache).clear(context);
      return {};
    }),
    streaming(method.iterate, async function* ({ cache }, context) {
      for await (const page of backend.cache(cache).pages(context)) yield { entries: page.map(toWire) };
    }),
    unary(method.query, async ({ cache, query, parameters, offset, maxResults }, context) => {
      const params = new Map(parameters.map(({ name, values }) => [name, values]));
      const answer = await backend.query(cache, { text: query, params, offset, maxResults }, context);
      return {
        ...answer,
        columns: [...answer.columns],
        rows: answer.rows.map(({ key, cells }) => ({ key, cells: [...cells] })),
        hitCount: BigInt(answer.hitCount),
      };
    }),
  ];
}

function outcome(version: number | undefined): { applied: boolean; version: bigint } {
  return { applied: version !== undefined, version: BigInt(version ?? 0) };
}

function expectationOf(expected: ReplaceRequest['expected']): Expectation {
  if (expected.case === undefined) return 'present';
  return expected.case === 'expectedValue' ? { value: expected.value } : atVersion(expected.value);
}

/** No entry has a version beyond 2^53, nor version 0. */
function atVersion(version: bigint): Expectation {
  return { version: version > Number.MAX_SAFE_INTEGER ? 0 : Number(version) };
}

function toWire({ key, value, version }: ByteEntry): MessageInitShape<typeof EntrySchema> {
  return { key, value, version: BigInt(version) };
}
