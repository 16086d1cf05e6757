import type { Grid } from './client/api.ts';
import { computeOf } from './client/compute.ts';
import type { ComputeEntry, ComputeFunction } from './client/compute-api.ts';
import type { EntryEvent, Params } from './client/events/listener-api.ts';
import { converterOf, type EventFunction, filterOf } from './client/events/named-functions.ts';
import { Session } from './client/session.ts';
import { HostedCode } from './client/tasks/hosted-code.ts';
import type { TaskContext } from './client/tasks/task-api.ts';
import { TypedGrid } from './client/typed-grid.ts';
import type { NodeOptions as OptionsWith } from './node/config/settings.ts';
import type { StoreFactory } from './node/persistence/store.ts';
import type { KeyTransformer, TextAnalyzer } from './node/plugins/plugin-api.ts';
import { formatAddress } from './proto/address.ts';
import { messageOf } from './proto/errors.ts';

export type { ComputeEntry, ComputeFunction } from './client/compute-api.ts';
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
export type { KeyTransformer, TextAnalyzer };

type ByName<T> = Readonly<Record<string, T>>;

/** As methods, these also admit functions that declare narrower parameters. */
interface PluginFunctions {
  task(params: object, context: TaskContext): unknown;
  compute(entry: ComputeEntry<unknown, unknown>, params: object): unknown;
  filter(event: EntryEvent<unknown, unknown>, params: Params): boolean;
  converter(event: EntryEvent<unknown, unknown>, params: Params): unknown;
}

/** What a plug-in exports, by name or as one default object. Callers know each piece of code by its property's name. */
export interface Plugin {
  /** Each is a `Task`, for `grid.execute`. */
  readonly tasks?: ByName<PluginFunctions['task']>;
  /** As for `defineCompute`. */
  readonly computeFunctions?: ByName<PluginFunctions['compute']>;
  /** As for `defineFilter`. */
  readonly filters?: ByName<PluginFunctions['filter']>;
  /** As for `defineConverter`. */
  readonly converters?: ByName<PluginFunctions['converter']>;
  readonly analyzers?: ByName<TextAnalyzer>;
  readonly keyTransformers?: ByName<KeyTransformer>;
  /** By the `type` that caches name them by. */
  readonly stores?: ByName<StoreFactory>;
}

/** The settings of an embedded node. `startNode` reads no variables and no file. */
export type NodeOptions = OptionsWith<Plugin | { readonly default: Plugin }>;

/** A grid that is itself a member of the cluster. */
export interface EmbeddedGrid extends Grid {
  /** The `host:port` that clients reach this member on. */
  readonly address: string;
  /** The `host:port` that other members take as a seed. */
  readonly clusterAddress: string;
  /**
   * Lets subscribers on this node ask for a filter by name. Define it on every node that clients may reach. A parameter
   * that was a list of one comes as that one value.
   */
  defineFilter<K, V>(name: string, filter: (event: EntryEvent<K, V>, params: Params) => boolean): void;
  /** Likewise for a converter, whose result is sent as the event's value. */
  defineConverter<K, V>(name: string, converter: (event: EntryEvent<K, V>, params: Params) => unknown): void;
  /** Lets any caller run a function by name with `Cache#invoke`. It runs on the key's primary, so define it on every node. */
  defineCompute<K, V, P = Params>(name: string, compute: ComputeFunction<K, V, P>): void;
}

/**
 * Starts a member in this process, and resolves once it has joined or formed its cluster. With `expect` above 1, start
 * the founders side by side: none resolves before enough of them have met.
 */
export async function startNode(options: NodeOptions = {}): Promise<EmbeddedGrid> {
  const { resolveSettings } = await import('./node/config/settings.ts');
  const { startServer } = await import('./node/server.ts');
  const server = await startServer(resolveSettings(options), (node) => new HostedCode(node));
  server.failed.on((error) => process.emitWarning(`The node stopped itself: ${messageOf(error)}`, 'TesseraWarning'));
  await server.ready();
  const grid = new TypedGrid(new Session(server.backend, { drain: server.drain, close: server.stop }));
  const { filters, converters } = server.backend.listeners.selections;
  return Object.assign(grid, {
    address: formatAddress(server.clientAddress),
    clusterAddress: formatAddress(server.clusterAddress),
    defineFilter: <K, V>(name: string, filter: EventFunction<K, V>) =>
      filters.define(name, filterOf(server.backend, filter)),
    defineConverter: <K, V>(name: string, converter: EventFunction<K, V>) =>
      converters.define(name, converterOf(server.backend, converter)),
    defineCompute: <K, V, P>(name: string, compute: ComputeFunction<K, V, P>) =>
      server.backend.functions.define(
        name,
        computeOf(server.backend, name, compute, (work) => grid.outsideTransaction(work)),
      ),
  });
}
