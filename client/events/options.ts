import { InvalidArgumentError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import {
  ENTRY_EVENTS,
  type EntryEventType,
  type Interest,
  type Named,
  PAYLOADS,
  SCOPES,
} from '../../proto/listening.ts';
import { checkChoice, checkOptionNames, checkWholeNumber, isList } from '../../proto/options.ts';
import type { SchemaSet } from '../../proto/schema/schema-set.ts';
import type { Coder } from '../formats.ts';
import { marshalParams, statementOf } from '../query-request.ts';
import type { CacheEventType, EventFilter, EventOptions, ListenerOptions, Params } from './listener-api.ts';

export const TRANSACTION_EVENTS: readonly CacheEventType[] = ['transactionRegistered', 'transactionCompleted'];
export const CACHE_EVENTS: readonly CacheEventType[] = [...ENTRY_EVENTS, 'gap', ...TRANSACTION_EVENTS];
export const EVENT_OPTIONS = ['scope', 'includeCurrentState', 'payload', 'filter', 'converter'];
export const LISTENER_OPTIONS = [...EVENT_OPTIONS, 'concurrency', 'sync', 'syncTimeoutMs', 'phase', 'committedOnly'];
/** Those that mean nothing to a listener of transaction events alone. */
export const ENTRY_OPTIONS = [...EVENT_OPTIONS, 'committedOnly'];

const DEFAULT_SYNC_TIMEOUT_MS = 5000;

/** How a listener is called. */
export type Manner =
  | { readonly kind: 'async'; readonly concurrency: number }
  | { readonly kind: 'sync'; readonly timeoutMs: number }
  | { readonly kind: 'before' };

export function eventTypesIn<Type extends string>(given: Type | readonly Type[], known: readonly Type[]): Type[] {
  const listed: readonly unknown[] = Array.isArray(given) ? given : [given];
  return [...new Set(listed.map((type) => checkChoice(type, 'event', known)))];
}

export function isEntryEvent(type: string): type is EntryEventType {
  return ENTRY_EVENTS.includes(type as EntryEventType);
}

/** Whether the listener gets the writes of its own grid's transactions as they are made. */
export function hearsEarly<K, V>(options: ListenerOptions<K, V>, embedded: boolean): boolean {
  const { committedOnly, includeCurrentState, phase } = options;
  if (committedOnly === undefined) return embedded && !includeCurrentState && phase !== 'before';
  checkBoolean(committedOnly, 'committedOnly');
  if (phase === 'before') throw new InvalidArgumentError("'committedOnly' is for the phase 'after'.");
  if (committedOnly || (embedded && !includeCurrentState)) return !committedOnly;
  const who = embedded ? "A listener with 'includeCurrentState'" : "A client's listener";
  throw new InvalidArgumentError(`${who} hears only committed changes, so 'committedOnly' cannot be false.`);
}

export function mannerOf<K, V>(options: ListenerOptions<K, V>): Manner {
  const { concurrency, syncTimeoutMs, phase = 'after', sync = phase === 'before' } = options;
  checkChoice(phase, 'phase', ['before', 'after']);
  checkBoolean(sync, 'sync');
  if (sync && concurrency !== undefined) throw new InvalidArgumentError("'concurrency' is for 'sync: false'.");
  if (syncTimeoutMs !== undefined && (!sync || phase === 'before')) {
    throw new InvalidArgumentError("'syncTimeoutMs' is for 'sync: true' in the phase 'after'.");
  }
  if (phase === 'before') {
    if (!sync) throw new InvalidArgumentError("Only a synchronous listener has the phase 'before'.");
    return { kind: 'before' };
  }
  if (!sync)
    return {
      kind: 'async',
      concurrency: checkWholeNumber(concurrency ?? 1, 'concurrency', 1, limits.listenerConcurrency),
    };
  const timeoutMs = checkWholeNumber(syncTimeoutMs ?? DEFAULT_SYNC_TIMEOUT_MS, 'syncTimeoutMs', 1, limits.timeoutMs);
  return { kind: 'sync', timeoutMs };
}

/** Checks the options, and returns what marshals them. That may have to run again with newer schemas. */
export function interestOf<K, V>(
  types: readonly CacheEventType[],
  options: EventOptions<K, V>,
  keyCoder: Coder,
): (schemas: SchemaSet) => Interest {
  const { scope = 'cluster', payload = 'all', includeCurrentState = false, converter } = options;
  const filter = typeof options.filter === 'function' || options.filter === undefined ? {} : options.filter;
  checkChoice(scope, 'scope', SCOPES);
  checkChoice(payload, 'payload', PAYLOADS);
  checkBoolean(includeCurrentState, 'includeCurrentState');
  if (converter !== undefined) {
    checkOptionNames(converter, 'converter option', ['name', 'params']);
    checkText(converter.name, 'converter.name');
  }
  const keys = checkFilter(filter);
  const { keyPrefix, name, params = {} } = filter;
  const query = filter.query === undefined ? undefined : statementOf(filter.query, params);
  return (schemas) => {
    const named = (called: string, given: Params = {}): Named => ({
      name: called,
      params: marshalParams(given, schemas),
    });
    return {
      events: types.filter(isEntryEvent),
      scope,
      payload,
      includeCurrentState,
      keyPrefix,
      keys: keys?.map((key) => keyCoder.encode(key, schemas)),
      query: query && { text: query.text, params: marshalParams(query.params, schemas) },
      filter: name === undefined ? undefined : named(name, params),
      converter: converter && named(converter.name, converter.params),
    };
  };
}

/** Returns its keys. */
function checkFilter<K>(filter: EventFilter<K>): K[] | undefined {
  checkOptionNames(filter, 'filter option', ['keyPrefix', 'keys', 'query', 'name', 'params']);
  for (const part of ['keyPrefix', 'name'] as const) {
    if (filter[part] !== undefined) checkText(filter[part], `filter.${part}`);
  }
  const { keys, query, name, params } = filter;
  if (query !== undefined && (typeof query !== 'object' || query === null)) checkText(query, 'filter.query');
  if (params !== undefined && query === undefined && name === undefined) {
    throw new InvalidArgumentError("A filter's 'params' are for its 'query' or 'name', and it has neither.");
  }
  if (keys === undefined) return undefined;
  const listed = isList(keys) ? [...keys] : [];
  if (listed.length === 0) throw new InvalidArgumentError("'filter.keys' must be a list of at least one key.");
  return listed;
}

function checkBoolean(value: unknown, name: string): void {
  if (typeof value !== 'boolean') throw new InvalidArgumentError(`'${name}' must be true or false.`);
}

function checkText(value: unknown, name: string): void {
  if (typeof value !== 'string' || value === '')
    throw new InvalidArgumentError(`'${name}' must be text, and not empty.`);
}
