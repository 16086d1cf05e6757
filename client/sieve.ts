import type { ByteCache } from '../proto/calls/byte-cache.ts';
import { Flag, ok } from '../proto/calls/operation.ts';
import type { ByteEntry } from '../proto/calls/page.ts';
import { InvalidArgumentError } from '../proto/errors.ts';
import type { Named } from '../proto/listening.ts';
import { checkOptionNames } from '../proto/options.ts';
import type { SchemaSet } from '../proto/schema/schema-set.ts';
import type { SieveOptions } from './cache-api.ts';
import { convert } from './codec.ts';
import { marshalParams } from './query-request.ts';
import type { Session } from './session.ts';
import type { TransactionScope } from './transactions/scope.ts';

/** An iteration's pages, with each scan sent through the filter and the converter that the options name. */
export async function* sievedPages(
  { session, scope, bytes }: { session: Session; scope: TransactionScope; bytes: ByteCache },
  { filter, converter, ...options }: SieveOptions,
  flags: number,
): AsyncGenerator<ByteEntry[], void> {
  if (filter === undefined && converter === undefined) return yield* bytes.pages(options, flags);
  if (scope.current) {
    throw new InvalidArgumentError("A filter or converter cannot see a transaction's writes. Use outsideTransaction.");
  }
  const functions = await convert(session, options, (schemas) => ({
    filter: namedOf(filter, 'filter', schemas),
    converter: namedOf(converter, 'converter', schemas),
  }));
  const sieved = bytes.through(() => ({
    async call(scan, decode) {
      const { cache, segment, number, limit } = scan;
      const { page, cursor } = await session.backend.sieve(
        {
          ...functions,
          cache,
          segment,
          cursor: number,
          batchSize: limit,
          keysOnly: scan.has(Flag.withoutValue),
          skipLoad: scan.has(Flag.skipLoad),
          localOnly: scan.has(Flag.localOnly),
        },
        { timeoutMs: options.timeoutMs, signal: options.signal },
      );
      return decode(ok(cursor, page));
    },
  }));
  yield* sieved.pages(options, flags);
}

function namedOf(given: SieveOptions['filter'], what: string, schemas: SchemaSet): Named | undefined {
  if (given === undefined) return undefined;
  if (typeof given?.name !== 'string' || typeof given === 'function') {
    throw new InvalidArgumentError(`An iteration's '${what}' is { name, params }, naming one that the nodes have.`);
  }
  checkOptionNames(given, `${what} option`, ['name', 'params']);
  return { name: given.name, params: marshalParams(given.params ?? {}, schemas) };
}
