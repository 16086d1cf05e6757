import type { Grid } from './client/api.ts';
import { Session } from './client/session.ts';
import { TypedGrid } from './client/typed-grid.ts';
import type { NodeOptions } from './node/config/settings.ts';
import { formatAddress } from './proto/address.ts';
import { messageOf } from './proto/errors.ts';

export * from './client/index.ts';
export type {
  Fence,
  HashRange,
  SegmentChanges,
  Store,
  StoredEntry,
  StoredExpiry,
  StoreFactory,
} from './node/persistence/store.ts';
export type { NodeOptions };

/** A grid that is itself a member of the cluster. */
export interface EmbeddedGrid extends Grid {
  /** The `host:port` that clients reach this member on. */
  readonly address: string;
  /** The `host:port` that other members take as a seed. */
  readonly clusterAddress: string;
}

/**
 * Starts a member in this process, and resolves once it has joined or formed its cluster. With `expect` above 1, start
 * the founders side by side: none resolves before enough of them have met.
 */
export async function startNode(options: NodeOptions = {}): Promise<EmbeddedGrid> {
  const { resolveSettings } = await import('./node/config/settings.ts');
  const { startServer } = await import('./node/server.ts');
  const server = await startServer(resolveSettings(options));
  server.failed.on((error) => process.emitWarning(`The node stopped itself: ${messageOf(error)}`, 'TesseraWarning'));
  await server.ready();
  const grid = new TypedGrid(new Session(server.backend, { drain: () => server.backend.drain(), close: server.stop }));
  return Object.assign(grid, {
    address: formatAddress(server.clientAddress),
    clusterAddress: formatAddress(server.clusterAddress),
  });
}
