// Between the messages of CacheService and the arguments and results of ByteCache, which does the checking.
import type { MessageInitShape } from '@bufbuild/protobuf';
import type { Expectation } from '../../../proto/calls/byte-cache.ts';
import type { WriteOptions } from '../../../proto/calls/call-options.ts';
import type { Metadata } from '../../../proto/calls/operation.ts';
import type { ByteEntry } from '../../../proto/calls/page.ts';
import type { MetadataSchema } from '../../../proto/generated/tessera/grid/v1/batch_pb.ts';
import type { EntrySchema, Expiry, Flags } from '../../../proto/generated/tessera/grid/v1/cache_pb.ts';
import type { Context } from './handlers.ts';

/** Names only what the request sets, so that a call refuses exactly the flags that do not apply to it. */
export function optionsOf({ flags, expiry }: { flags?: Flags; expiry?: Expiry }, context: Context): WriteOptions {
  if (flags === undefined && expiry === undefined) return context;
  const given = {
    skipLoad: flags?.skipLoad,
    skipStore: flags?.skipStore,
    localOnly: flags?.localOnly,
    skipListeners: flags?.skipListeners,
    lifespan: Number(expiry?.lifespanMs ?? 0),
    maxIdle: Number(expiry?.maxIdleMs ?? 0),
  };
  return { ...context, ...Object.fromEntries(Object.entries(given).filter(([, value]) => value)) };
}

/** No entry has a version beyond 2^53, nor version 0. */
export function atVersion(version: bigint): Expectation {
  return { version: version > Number.MAX_SAFE_INTEGER ? 0 : Number(version) };
}

export function outcomeToWire(version: number | undefined): { applied: boolean; version: bigint } {
  return { applied: version !== undefined, version: BigInt(version ?? 0) };
}

export function entryToWire({ key, value, version, metadata }: ByteEntry): MessageInitShape<typeof EntrySchema> {
  return { key, value, version: BigInt(version), metadata: metadataToWire(metadata) };
}

export function metadataToWire(metadata: Metadata | undefined): MessageInitShape<typeof MetadataSchema> | undefined {
  return (
    metadata && {
      created: BigInt(metadata.created),
      lifespanMs: BigInt(metadata.lifespanMs),
      lastUsed: BigInt(metadata.lastUsed),
      maxIdleMs: BigInt(metadata.maxIdleMs),
      pinnedUntil: BigInt(metadata.pinnedUntil),
    }
  );
}
