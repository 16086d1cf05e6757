import { AsyncLocalStorage } from 'node:async_hooks';
import { type Cache, connect } from '../../client/index.ts';
import { CACHES, type CacheName } from './caches.ts';
import type { Journal } from './journal.ts';
import type { Host } from './network/network.ts';
import { dialFrom } from './network/source-address.ts';

/** The clients share a process, and so a clock. Whatever one of them sets going dials from that one's address. */
const sourceAddress = new AsyncLocalStorage<string>();
dialFrom(() => sourceAddress.getStore());

/** One `connect`, with its own connections and its own idea of who owns what. */
export interface Client {
  readonly name: Host;
  use<T>(cache: CacheName, call: (cache: Cache<string, string>) => Promise<T>): Promise<T>;
}

export function openClient(name: Host, address: string, servers: readonly string[], journal: Journal): Promise<Client> {
  return sourceAddress.run(address, async (): Promise<Client> => {
    // It warns of members that it cannot reach, which is no news here.
    const grid = await connect({ servers, onWarning: () => {} });
    await grid.on('dataLost', ({ cache, segments }) => journal.fail(`dataLost in '${cache}': segments ${segments}.`));
    const caches = new Map<string, Cache<string, string>>();
    for (const [cache, settings] of Object.entries(CACHES)) {
      caches.set(cache, await grid.getOrCreateCache(cache, settings));
    }
    return { name, use: (cache, call) => sourceAddress.run(address, call, caches.get(cache)!) };
  });
}
