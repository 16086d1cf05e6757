import { type CallOptions, checkCallOptions } from '../proto/calls/call-options.ts';
import { systemClock } from '../proto/clock.ts';
import { NotAppliedError } from '../proto/errors.ts';
import type { SchemaSet } from '../proto/schema/schema-set.ts';
import { UnknownTypeError, unmarshal } from '../proto/values/marshal.ts';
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
    return work(session.backend.schemas);
  } catch (error) {
    if (!(error instanceof UnknownTypeError)) return Promise.reject(error);
    return session.hold(freshSchemas(session, options).then(work));
  }
}

/** The bytes need only be valid during the call. */
export function decodeValue<T>(session: Session, options: CallOptions | undefined, bytes: Uint8Array): T | Promise<T> {
  try {
    return unmarshal(bytes, session.backend.schemas) as T;
  } catch (error) {
    if (!(error instanceof UnknownTypeError)) throw error;
    const kept = Buffer.from(bytes);
    return session.hold(freshSchemas(session, options)).then((schemas) => unmarshal(kept, schemas, 'skip') as T);
  }
}

/** Decodes many values with at most one refresh of the schemas. */
export async function decodeAll<T>(
  session: Session,
  options: CallOptions | undefined,
  build: (decode: (bytes: Uint8Array) => unknown) => T,
): Promise<T> {
  try {
    const { schemas } = session.backend;
    return build((bytes) => unmarshal(bytes, schemas));
  } catch (error) {
    if (!(error instanceof UnknownTypeError)) throw error;
    const schemas = await freshSchemas(session, options);
    return build((bytes) => unmarshal(bytes, schemas, 'skip'));
  }
}

/** Many calls share one refresh, so a call's timeout and signal end only its own wait for it. */
async function freshSchemas({ backend }: Session, options: CallOptions = {}): Promise<SchemaSet> {
  checkCallOptions(options);
  const { timeoutMs, signal } = options;
  signal?.throwIfAborted();
  return new Promise((resolve, reject) => {
    const timedOut = (): void => reject(new NotAppliedError(`The schemas could not be read within ${timeoutMs} ms.`));
    const timer = timeoutMs === undefined ? undefined : systemClock.after(timeoutMs, timedOut);
    // A signal of its own spares the caller's a listener for each of its calls.
    const own = signal && AbortSignal.any([signal]);
    const aborted = (): void => reject(own?.reason);
    own?.addEventListener('abort', aborted);
    void backend
      .refreshSchemas()
      .then(resolve, reject)
      .finally(() => {
        timer?.cancel();
        own?.removeEventListener('abort', aborted);
      });
  });
}
