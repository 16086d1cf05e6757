import { type CallOptions, checkCallOptions } from '../proto/calls/call-options.ts';
import { Deadline } from '../proto/calls/deadline.ts';
import { systemClock } from '../proto/clock.ts';
import { NotAppliedError } from '../proto/errors.ts';
import type { SchemaSet } from '../proto/schema/schema-set.ts';
import { UnknownTypeError } from '../proto/values/marshal.ts';
import type { UnknownFields } from '../proto/values/message-decoder.ts';
import type { Coder } from './formats.ts';
import { schemasOf } from './marshallers.ts';
import type { Session } from './session.ts';

/**
 * Runs `work` with the schemas at hand, and once more with fresh ones if a type was missing. It adds no promise of its
 * own to the usual case, which is on every call's path.
 */
export function withSchemas<T>(
  session: Session,
  options: CallOptions | undefined,
  work: (schemas: SchemaSet) => Promise<T>,
): Promise<T> {
  try {
    session.checkOpen();
    return work(schemasOf(session.backend));
  } catch (error) {
    if (!(error instanceof UnknownTypeError)) return Promise.reject(error);
    return session.hold(freshSchemas(session, options).then(work));
  }
}

/** The bytes need only be valid during the call. */
export function decodeValue<T>(
  session: Session,
  options: CallOptions | undefined,
  coder: Coder,
  bytes: Uint8Array,
): T | Promise<T> {
  try {
    return coder.decode(bytes, schemasOf(session.backend), 'refuse') as T;
  } catch (error) {
    if (!(error instanceof UnknownTypeError)) throw error;
    const kept = Buffer.from(bytes);
    return session.hold(freshSchemas(session, options)).then((schemas) => coder.decode(kept, schemas, 'skip') as T);
  }
}

/** Encodes or decodes any number of values, for a call that is under way, with at most one refresh of the schemas. */
export async function convert<T>(
  session: Session,
  options: CallOptions | undefined,
  work: (schemas: SchemaSet, unknownFields: UnknownFields) => T,
): Promise<T> {
  try {
    return work(schemasOf(session.backend), 'refuse');
  } catch (error) {
    if (!(error instanceof UnknownTypeError)) throw error;
    return work(await freshSchemas(session, options), 'skip');
  }
}

/** Many calls share one refresh, so a call's timeout and signal end only its own wait for it. */
async function freshSchemas({ backend }: Session, options: CallOptions | undefined): Promise<SchemaSet> {
  // The other options are for the call itself to check.
  const { timeoutMs, signal } = options ?? {};
  checkCallOptions({ timeoutMs, signal });
  signal?.throwIfAborted();
  const late = (): Error => new NotAppliedError(`The schemas could not be read within ${timeoutMs} ms.`);
  const deadline = new Deadline(systemClock, timeoutMs ?? Infinity, signal);
  return schemasOf(backend, await deadline.race(backend.refreshSchemas(), late));
}
