// Both ends of a named compute function in JavaScript values: the call, and the function on an embedded node.

import type { Backend } from '../proto/backend.ts';
import type { ByteCache } from '../proto/calls/byte-cache.ts';
import type { WriteOptions } from '../proto/calls/call-options.ts';
import { type ByteFunction, type ComputeTarget, encodeCall } from '../proto/calls/compute-call.ts';
import { NO_BYTES } from '../proto/calls/operation.ts';
import type { Change } from '../proto/calls/updater.ts';
import { causeOf, InvalidArgumentError, messageOf, OutcomeUnknownError, PluginError } from '../proto/errors.ts';
import { limits } from '../proto/limits.ts';
import type { SchemaSet } from '../proto/schema/schema-set.ts';
import { marshal, unmarshal } from '../proto/values/marshal.ts';
import { shown } from '../proto/values/value-errors.ts';
import { decodeValue, withSchemas } from './codec.ts';
import type { ComputeEntry, ComputeFunction } from './compute-api.ts';
import { type Coder, PROTOBUF } from './formats.ts';
import { schemasOf } from './marshallers.ts';
import { marshalEach } from './params.ts';
import type { Session } from './session.ts';

/** Calls compute functions on one cache's entries. */
export class Invoker {
  readonly #session: Session;
  readonly #bytes: ByteCache;
  readonly #keys: Coder;

  constructor(session: Session, bytes: ByteCache, keys: Coder) {
    this.#session = session;
    this.#bytes = bytes;
    this.#keys = keys;
  }

  async invoke<R>(key: unknown, name: string, params: object = {}, options?: WriteOptions): Promise<R> {
    const session = this.#session;
    const reply = await withSchemas(session, options, (schemas) =>
      this.#bytes.invoke(this.#keys.encode(key, schemas), callOf(name, params, schemas), options),
    );
    try {
      return reply.length === 0 ? (undefined as R) : await decodeValue<R>(session, options, PROTOBUF.value, reply);
    } catch (cause) {
      // Any other error would say that nothing has changed.
      const message = `The compute function '${name}' has run, but its result cannot be read. ${messageOf(cause)}`;
      throw new OutcomeUnknownError(message, { cause });
    }
  }
}

function callOf(name: string, params: object, schemas: SchemaSet): Uint8Array {
  if (typeof name !== 'string' || name === '' || name.length > limits.functionNameLength) {
    throw new InvalidArgumentError(
      `invoke takes a key and the name of a compute function, not ${shown(name)}. To run a function here, use compute.`,
    );
  }
  return encodeCall(name, marshalEach(params, schemas));
}

/**
 * Makes a user's function fit to run in the midst of a primary's decision. It sees copies, and its change is only noted.
 * Calls that it makes to the grid are queued for a later turn like any other. `outside` keeps them from the transaction
 * of whichever caller happened to start this turn.
 */
export function computeOf<K, V, P>(
  backend: Backend,
  name: string,
  given: ComputeFunction<K, V, P>,
  outside: <T>(work: () => T) => T,
): ByteFunction {
  if (typeof given !== 'function') throw new InvalidArgumentError('A compute function must be a function.');
  return (target, marshalled) => {
    const schemas = schemasOf(backend);
    const draft: Draft = { change: 'keep', open: true };
    try {
      const params = Object.fromEntries([...marshalled].map(([key, it]) => [key, unmarshal(it, schemas, 'skip')]));
      const result = outside(() => given(new Entry(target, schemas, draft), params as P));
      draft.open = false;
      return { change: draft.change, reply: replyOf(result, schemas) };
    } catch (thrown) {
      throw new PluginError(`The compute function '${name}' failed: ${causeOf(thrown)}`);
    } finally {
      draft.open = false;
    }
  };
}

function replyOf(result: unknown, schemas: SchemaSet): Uint8Array {
  if (result === undefined || result === null) return NO_BYTES;
  if (typeof (result as PromiseLike<unknown>).then === 'function') {
    Promise.resolve(result).catch(() => {});
    throw new InvalidArgumentError('it returned a promise, but has to be synchronous.');
  }
  try {
    return marshal(result, schemas);
  } catch (error) {
    throw new InvalidArgumentError(`its result cannot be sent. ${messageOf(error)}`);
  }
}

interface Draft {
  change: Change;
  /** The target's bytes are the node's own memory, which is reused once the function has returned. */
  open: boolean;
}

const UNREAD = Symbol();

/** It unmarshals only what the function looks at. */
class Entry<K, V> implements ComputeEntry<K, V> {
  readonly cache: string;
  readonly #target: ComputeTarget;
  readonly #schemas: SchemaSet;
  readonly #draft: Draft;
  #value: V | undefined | typeof UNREAD = UNREAD;

  constructor(target: ComputeTarget, schemas: SchemaSet, draft: Draft) {
    this.cache = target.cache;
    this.#target = target;
    this.#schemas = schemas;
    this.#draft = draft;
  }

  get key(): K {
    this.#checkOpen();
    return unmarshal(this.#target.key, this.#schemas, 'skip') as K;
  }

  get value(): V | undefined {
    this.#checkOpen();
    const { value } = this.#target;
    if (this.#value === UNREAD) this.#value = value && (unmarshal(value, this.#schemas, 'skip') as V);
    return this.#value;
  }

  // Properties, so that a function can take them out of the entry.
  readonly set = (value: V): void => {
    this.#checkOpen();
    if (value === undefined || value === null) {
      throw new InvalidArgumentError(`A value cannot be ${value}. Remove the entry instead.`);
    }
    this.#draft.change = marshal(value, this.#schemas);
    this.#value = value;
  };

  readonly remove = (): void => {
    this.#checkOpen();
    this.#draft.change = 'remove';
    this.#value = undefined;
  };

  #checkOpen(): void {
    if (!this.#draft.open) throw new InvalidArgumentError('The entry is used after its compute function has returned.');
  }
}
