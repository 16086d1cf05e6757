import { InvalidArgumentError, type TesseraError } from '../../proto/errors.ts';
import { GRID_EVENTS, type GridEvents } from '../../proto/events.ts';
import type { Subscription } from '../api.ts';
import type { Session } from '../session.ts';
import type { CacheEvents } from './cache-events.ts';
import { declarationOf, type Handler } from './decorators.ts';
import { watchGrid } from './grid-events.ts';
import type { CacheEventType, CacheSubscription, ListenerOptions } from './listener-api.ts';
import { CACHE_EVENTS, isEntryEvent } from './options.ts';

export async function addToGrid(session: Session, listener: object): Promise<Subscription> {
  const { handlers } = declarationOf(listener);
  const [stray] = heardAmong(CACHE_EVENTS, handlers);
  if (stray) throw new InvalidArgumentError(`'${stray}' is an event of a cache. Add the listener to one.`);
  return watch(session, handlers, undefined);
}

/** The methods of one phase share a subscription, so that the events of a key keep their order among them. */
export async function addToCache(events: CacheEvents, listener: object): Promise<CacheSubscription> {
  const { session, cache } = events;
  const { options, handlers } = declarationOf(listener);
  const { scope, payload, filter, converter, concurrency } = options;
  const { sync = session.backend.attach !== undefined && concurrency === undefined } = options;
  const before = handlers.filter(({ phase }) => phase === 'before');
  const after = handlers.filter(({ phase }) => phase === 'after');

  const parts: Subscription[] = [];
  const ofEntries: CacheSubscription[] = [];
  let end!: (reason: TesseraError | undefined) => void;
  const ended = new Promise<TesseraError | undefined>((resolve) => (end = resolve));
  const close = (): void => {
    for (const part of [...parts, ...ofEntries]) part.close();
    end(undefined);
  };
  const subscribe = async (group: Handler[], how: ListenerOptions, call: typeof callAll): Promise<void> => {
    const types = heardAmong<CacheEventType>(CACHE_EVENTS, group);
    if (types.length > 0) ofEntries.push(await events.on(types, (event) => call(group, event), how));
  };
  try {
    await subscribe(before, { scope, payload, filter, converter, sync: options.sync, phase: 'before' }, callAtOnce);
    // Options about entries may be there for the vetoes alone.
    const forVetoes = before.length > 0 && !after.some(({ types }) => types.some(isEntryEvent));
    const { syncTimeoutMs } = options;
    await subscribe(after, forVetoes ? { concurrency, sync, syncTimeoutMs } : { ...options, sync }, callAll);
    if (heardAmong(GRID_EVENTS, handlers).length > 0) parts.push(await watch(session, handlers, cache));
  } catch (error) {
    close();
    throw error;
  }
  for (const part of ofEntries) void part.ended.then(end).then(close);
  const caughtUp = Promise.all(ofEntries.map((part) => part.caughtUp)).then(() => {});
  return { caughtUp, ended, close, [Symbol.dispose]: close };
}

function watch(session: Session, handlers: readonly Handler[], cache: string | undefined): Promise<Subscription> {
  return watchGrid(session, heardAmong<keyof GridEvents>(GRID_EVENTS, handlers), ({ name, detail }) => {
    const foreign = cache !== undefined && 'cache' in detail && detail.cache !== cache;
    return foreign ? undefined : callAll(handlers, { type: name, ...detail });
  });
}

function heardAmong<Type extends Handler['types'][number]>(
  known: readonly Type[],
  handlers: readonly Handler[],
): Type[] {
  return known.filter((type) => handlers.some(({ types }) => types.includes(type)));
}

/** One method's failure neither keeps the event from the others nor ends the wait for them. */
async function callAll(handlers: readonly Handler[], event: { type: Handler['types'][number] }): Promise<unknown> {
  const calls = handlers.filter(({ types }) => types.includes(event.type)).map(async ({ call }) => call(event));
  await Promise.allSettled(calls);
  return Promise.all(calls);
}

/** The first method that throws is a veto. */
function callAtOnce(handlers: readonly Handler[], event: { type: Handler['types'][number] }): Promise<unknown> {
  return Promise.all(handlers.filter(({ types }) => types.includes(event.type)).map(({ call }) => call(event)));
}
