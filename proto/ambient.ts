import { AsyncLocalStorage, executionAsyncResource } from 'node:async_hooks';

/**
 * The transactions that the running code is in, by the scope of each one's grid. All grids of a process share it: they
 * share the event loop's turns too, so a callback of one can inherit the transaction of another.
 */
export const ambient = new AsyncLocalStorage<ReadonlyMap<object, unknown> | undefined>();

/**
 * Calls the function outside every transaction. Timers and sockets keep the context that they were started in, so this
 * has to stand around each call of a user's function that the grid makes of its own accord.
 */
export function detached<Args extends unknown[], T>(work: (...args: Args) => T, ...args: Args): T {
  return ambient.getStore() === undefined ? work(...args) : ambient.run(undefined, work, ...args);
}

/** The callers that are about to get their context back. */
const entered = new WeakSet<object>();

/**
 * Gives the context to the rest of the running code, and to whatever that starts.
 *
 * Before Node 24, `enterWith` leaves it on whatever called the code, such as a socket, whose next request would then be
 * in it too. No public call takes it off there.
 */
export function enter(context: ReadonlyMap<object, unknown>): void {
  const previous = ambient.getStore();
  ambient.enterWith(context);
  const slot = (ambient as { kResourceStore?: symbol }).kResourceStore;
  if (slot === undefined) return;
  const caller = executionAsyncResource() as Record<symbol, unknown>;
  if (entered.has(caller)) return;
  entered.add(caller);
  queueMicrotask(() => {
    entered.delete(caller);
    caller[slot] = previous;
  });
}
