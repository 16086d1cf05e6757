import { AsyncLocalStorage } from 'node:async_hooks';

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
