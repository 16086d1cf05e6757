// Large values in chunks. Only the transport is divided: the cache sees one read or one write.
import type { Expectation } from '../../../proto/calls/byte-cache.ts';
import { InvalidArgumentError, LimitExceededError } from '../../../proto/errors.ts';
import {
  CacheService,
  type PutStreamRequest_Header as Header,
  type PutStreamRequest,
} from '../../../proto/generated/tessera/grid/v1/cache_pb.ts';
import { limits } from '../../../proto/limits.ts';
import { atVersion, metadataToWire, optionsOf, outcomeToWire } from './entry-conversions.ts';
import { clientStreaming, type Handler, streaming } from './handlers.ts';

const CHUNK_BYTES = 256 * 1024;

export function valueStreamHandlers(): Handler[] {
  const { method } = CacheService;
  return [
    streaming(method.getStream, async function* (request, node, context, ticket) {
      const found = await node.cache(request.cache).get(request.key, optionsOf(request, context));
      if (found === undefined) {
        yield { header: { found: false } };
        return;
      }
      const { value, version, metadata } = found;
      if (value.length > CHUNK_BYTES) ticket.hold(value.length);
      const header = { found: true, size: value.length, version: BigInt(version), metadata: metadataToWire(metadata) };
      for (let at = 0; at < value.length; at += CHUNK_BYTES) {
        yield { header: at === 0 ? header : undefined, chunk: value.subarray(at, at + CHUNK_BYTES) };
      }
    }),
    clientStreaming(method.putStream, async (requests, node, context) => {
      const { header, value } = await gather(requests);
      const options = optionsOf(header, context());
      return outcomeToWire(await node.cache(header.cache).put(header.key, value, expectationOf(header), options));
    }),
  ];
}

async function gather(requests: AsyncIterable<PutStreamRequest>): Promise<{ header: Header; value: Uint8Array }> {
  let upload: { header: Header; value: Uint8Array } | undefined;
  let received = 0;
  for await (const { header, chunk } of requests) {
    if (upload && header) throw misplacedHeader();
    upload ??= begin(header);
    if (received + chunk.length > upload.value.length) throw wrongSize(upload.header, 'more');
    upload.value.set(chunk, received);
    received += chunk.length;
  }
  if (upload === undefined) throw misplacedHeader();
  if (received < upload.value.length) throw wrongSize(upload.header, `only ${received}`);
  return upload;
}

/** The system provides the memory only as chunks fill it, so a header alone costs little. */
function begin(header: Header | undefined): { header: Header; value: Uint8Array } {
  if (header === undefined) throw misplacedHeader();
  if (header.size <= limits.valueBytes) return { header, value: Buffer.allocUnsafeSlow(header.size) };
  throw new LimitExceededError(`The value takes ${header.size} bytes; the limit is 16 MiB.`);
}

function expectationOf({ expected }: Header): Expectation | undefined {
  if (expected.case === undefined) return undefined;
  if (expected.case === 'expectedVersion') return atVersion(expected.value);
  return expected.value ? 'present' : 'absent';
}

function misplacedHeader(): InvalidArgumentError {
  return new InvalidArgumentError("The first request of a PutStream must have a 'header', and no other may.");
}

function wrongSize({ size }: Header, sent: string): InvalidArgumentError {
  return new InvalidArgumentError(`The header's 'size' is ${size} bytes, but the chunks hold ${sent}.`);
}
