import { Server as GrpcServer } from '@grpc/grpc-js';
import { vi } from 'vitest';
import { Session } from '../../../client/session.ts';
import { HostedCode } from '../../../client/tasks/hosted-code.ts';
import { TypedGrid } from '../../../client/typed-grid.ts';
import type { Cache, Grid, NodeOptions } from '../../../index.ts';
import { resolveSettings } from '../../../node/config/settings.ts';
import { type Server, startServer } from '../../../node/server.ts';
import { formatAddress } from '../../../proto/address.ts';
import { limits } from '../../../proto/limits.ts';
import { collect } from '../../contract/cluster.ts';
import type { Caller, Login, Outcome } from './rules.ts';

const PASSWORD = 'a-password';
export const ROOT: Login = { username: 'root', password: PASSWORD };
export const QUERY = 'FROM shop.Book';
export const EXTRA_SCHEMA = 'syntax = "proto3"; package extra; message Thing { string name = 1; }';
const SCHEMA = 'syntax = "proto3"; package shop; /** @Indexed */ message Book { /** @Basic */ string title = 1; }';

export async function serve(options: NodeOptions): Promise<Server> {
  const settings = resolveSettings({ port: 0, clusterPort: 0, logLevel: 'silent', shutdownTimeoutMs: 0, ...options });
  const server = await startServer(settings, (node) => new HostedCode(node));
  await server.ready();
  return server;
}

/** A node that asks for logins, and the embedded grid through which a test arranges and inspects it. */
export class Stage {
  server!: Server;
  grid!: Grid;
  books!: Cache;
  address!: string;
  /** The paths that its gRPC servers have registered. */
  paths: string[] = [];
  taskRuns = 0;
  /** Run and forgotten at the next reset. */
  readonly undo: (() => unknown)[] = [];
  readonly atClose: (() => unknown)[] = [];
  readonly #users = new Set<string>();

  static async start(): Promise<Stage> {
    const stage = new Stage();
    const plugin = {
      tasks: { count: () => ++stage.taskRuns },
      computeFunctions: { renew: (entry) => entry.set('new') },
    };
    const register = vi.spyOn(GrpcServer.prototype, 'register');
    // Each row makes a wrong login, which would soon be throttled and not judged.
    const figures = { ...limits };
    Object.assign(limits, { failedLoginsPerCaller: 1e6, failedLoginsPerAddress: 1e6, failedLoginsPerUser: 1e6 });
    try {
      stage.server = await serve({ name: 'a', adminUser: 'root', adminPassword: PASSWORD, plugins: [plugin] });
      stage.paths = register.mock.calls.map(([path]) => path);
    } finally {
      register.mockRestore();
      Object.assign(limits, figures);
    }
    const { backend, drain, stop, clientAddress } = stage.server;
    stage.address = formatAddress(clientAddress);
    stage.grid = new TypedGrid(new Session(backend, { drain, close: stop }));
    await stage.grid.schemas.register('shop.proto', SCHEMA);
    await stage.grid.roles.set('custom', []);
    stage.books = await stage.grid.createCache('books', { segments: 2, indexing: { mode: 'manual' } });
    return stage;
  }

  async loginOf({ name, roles, everywhere }: Caller): Promise<Login> {
    if (roles === undefined) return name === 'no login' ? undefined : { ...ROOT, password: 'another-password' };
    if (!this.#users.has(name)) await this.grid.users.create(name, { password: PASSWORD, roles });
    this.#users.add(name);
    if (name === 'custom') await this.grid.roles.set('custom', everywhere);
    return { username: name, password: PASSWORD };
  }

  async reset(): Promise<void> {
    for (const undo of this.undo.splice(0)) await undo();
    this.taskRuns = 0;
    await this.books.clear();
    await this.books.put('k', 'old');
    await this.books.put('dune', { _type: 'shop.Book', title: 'Dune' });
  }

  /** All that a refused call must leave alone. */
  async state(): Promise<unknown> {
    const { grid, books, taskRuns } = this;
    const status = await books.status();
    const { schemasVersion, members } = this.server.backend.cluster.agreement.topology;
    return {
      ...{ status, taskRuns, schemasVersion, members: members.length },
      entries: status === 'running' && (await collect(books.entriesWithMetadata())),
      caches: await grid.cacheNames(),
      guest: (await grid.users.list()).find(({ name }) => name === 'guest'),
      roles: (await grid.roles.list()).filter(({ name }) => name !== 'custom'),
    };
  }

  async close(): Promise<void> {
    for (const close of this.atClose) await close();
    await this.grid.close();
  }
}

const hasCache = async ({ grid }: Stage) => (await grid.cacheNames()).includes('books-new');
const hasSchema = async ({ grid }: Stage) => (await grid.schemas.names()).includes('extra.proto');
const indexed = async ({ books }: Stage) => (await books.searchStatistics()).index.entries['shop.Book'] > 0;
const isPinned = async ({ books }: Stage) => (await books.getWithMetadata('k')).pinnedUntil !== undefined;

/** The outcomes that several endpoints bring about. */
export const outcomes = {
  replaced: { done: async ({ books }) => (await books.get('k')) === 'new' },
  added: { done: ({ books }) => books.containsKey('added') },
  removed: { done: async ({ books }) => !(await books.containsKey('k')) },
  pinned: { done: isPinned },
  unpinned: { arrange: ({ books }) => books.pin('k', '1h'), done: async (stage) => !(await isPinned(stage)) },
  cleared: { done: ({ books }) => books.isEmpty() },
  deletedByQuery: { done: async ({ books }) => !(await books.containsKey('dune')) },
  cacheCreated: { arrange: ({ grid }) => grid.dropCache('books-new'), done: hasCache },
  cacheDropped: {
    arrange: ({ grid }) => grid.getOrCreateCache('books-new', { segments: 1 }),
    done: async (stage) => !(await hasCache(stage)),
  },
  schemaRegistered: { arrange: ({ grid }) => grid.schemas.remove('extra.proto'), done: hasSchema },
  schemaRemoved: {
    arrange: ({ grid }) => grid.schemas.register('extra.proto', EXTRA_SCHEMA),
    done: async (stage) => !(await hasSchema(stage)),
  },
  reindexed: { arrange: ({ books }) => books.clearIndex(), done: indexed },
  indexCleared: { arrange: ({ books }) => books.reindex(), done: async (stage) => !(await indexed(stage)) },
  statisticsReset: {
    arrange: ({ books }) => books.query('FROM nothing.Known').catch(() => {}),
    done: async ({ books }) => (await books.searchStatistics()).queries.failed === 0,
  },
  taskRun: { done: ({ taskRuns }) => taskRuns > 0 },
} satisfies Record<string, Outcome>;

export function authorizationOf(login: Login): Record<string, string> {
  return login ? { authorization: `Basic ${btoa(`${login.username}:${login.password}`)}` } : {};
}
