import { detached } from '../../proto/ambient.ts';
import type { Backend } from '../../proto/backend.ts';
import { InvalidArgumentError } from '../../proto/errors.ts';
import type { ByteEvent, Parameters } from '../../proto/listening.ts';
import { marshal, unmarshal } from '../../proto/values/marshal.ts';
import { codersFor } from '../formats.ts';
import { schemasOf } from '../marshallers.ts';
import { unmarshalEvent } from './event-decoder.ts';
import type { EntryEvent, Params } from './listener-api.ts';

/** A filter or converter that subscribers ask for by name. */
export type EventFunction<K, V> = (event: EntryEvent<K, V>, params: Params) => unknown;

type Factory<Result> = (cache: string, params: Parameters) => (event: ByteEvent) => Result;

export function filterOf<K, V>(backend: Backend, filter: EventFunction<K, V>): Factory<boolean> {
  return overBytes(backend, filter, Boolean);
}

export function converterOf<K, V>(backend: Backend, converter: EventFunction<K, V>): Factory<Uint8Array | undefined> {
  return overBytes(backend, converter, (value) =>
    value === undefined || value === null ? undefined : marshal(value, schemasOf(backend)),
  );
}

function overBytes<K, V, T>(backend: Backend, given: EventFunction<K, V>, finish: (result: unknown) => T): Factory<T> {
  if (typeof given !== 'function') throw new InvalidArgumentError('A filter or converter must be a function.');
  const coders = codersFor({});
  return (cache, marshalled) => {
    const params = Object.fromEntries(
      [...marshalled].map(([name, list]) => {
        const values = list.map((bytes) => unmarshal(bytes, schemasOf(backend), 'skip'));
        return [name, values.length === 1 ? values[0] : values];
      }),
    );
    return (event) => {
      const result = detached(
        given,
        unmarshalEvent(cache, coders, event, schemasOf(backend), 'skip') as EntryEvent<K, V>,
        params,
      );
      if (!(result instanceof Promise)) return finish(result);
      result.catch(() => {});
      throw new InvalidArgumentError('A filter or converter cannot be asynchronous.');
    };
  };
}
