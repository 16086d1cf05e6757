import { randomUUID } from 'node:crypto';
import { expect } from 'vitest';
import { formatAddress } from '../../../proto/address.ts';
import { segmentOf } from '../../../proto/key-hash.ts';
import { wrapText } from '../../../proto/schema/metadata-cache.ts';
import { until } from '../../../scripts/processes.ts';
import { callGrpc, refusal } from './plain-grpc.ts';
import { type Endpoint, type Need, type Outcome, onCache, onCluster, type Row } from './rules.ts';
import { EXTRA_SCHEMA, outcomes, QUERY, type Stage, serve } from './stage.ts';

export const text = (value: string) => Buffer.from(wrapText(value));
const [cache, key, value] = ['books', text('k'), text('new')];
export const segment = segmentOf(key, { segments: 2 });
const some = (fields: object) => expect.arrayContaining([expect.objectContaining(fields)]);

/** A row that has yet to be told its path. */
type Rpc = (path: string) => Row;

function rpc(needs: Need, request: object, outcome: Outcome, wanted?: (response) => boolean): Rpc {
  const call: (path: string) => Row['call'] = (path) => (stage, login) =>
    callGrpc(stage, login, path, Buffer.isBuffer(request) ? request : { ...request, requestId: randomUUID() }, wanted);
  return (path) => ({ needs, call: call(path), ...outcome });
}

function service(name: string, methods: Record<string, Rpc | Rpc[]>): Endpoint['rows'] {
  return Object.fromEntries(
    Object.entries(methods).map(([method, rpcs]) => {
      const path = `/${name}/${method}`;
      return [path, [rpcs].flat().map((it) => it(path))];
    }),
  );
}

function queryInBatch(needs: Need, query: string, outcome: Outcome): Rpc {
  return (path) => ({
    needs,
    ...outcome,
    async call(stage, login) {
      const calls = [{ id: 1, timeoutMs: 30_000, request: { cache, query } }];
      const [{ response, errorCode, reason }] = (await callGrpc(stage, login, path, { calls })).outcomes;
      if (errorCode) throw refusal(errorCode, reason);
      return response;
    },
  });
}

const [READ, WRITE, BULK_READ] = [onCache('read'), onCache('write'), onCache('bulkRead')];
const [READ_WRITE, DELETE] = [onCache('read', 'write'), onCache('bulkRead', 'bulkWrite')];
const LISTEN = onCache('listen', 'bulkRead');
const ADMIN = onCluster('admin');
const previous = { answer: { previousValue: text('old') } };

const cacheService = service('tessera.grid.v1.CacheService', {
  Get: rpc(READ, { cache, key }, { answer: { value: text('old') } }),
  ContainsKey: rpc(READ, { cache, key }, { answer: { found: true } }),
  Put: [
    rpc(WRITE, { cache, key, value }, outcomes.replaced),
    rpc(READ_WRITE, { cache, key, value, returnPrevious: true }, { ...outcomes.replaced, ...previous }),
  ],
  PutIfAbsent: [
    rpc(WRITE, { cache, key: text('added'), value }, outcomes.added),
    rpc(READ_WRITE, { cache, key: text('added'), value, returnPrevious: true }, outcomes.added),
  ],
  Replace: [
    rpc(WRITE, { cache, key, value }, outcomes.replaced),
    rpc(READ_WRITE, { cache, key, value, returnPrevious: true }, { ...outcomes.replaced, ...previous }),
  ],
  Remove: [
    rpc(WRITE, { cache, key }, outcomes.removed),
    rpc(READ_WRITE, { cache, key, returnPrevious: true }, { ...outcomes.removed, ...previous }),
  ],
  PutForExternalRead: rpc(WRITE, { cache, key: text('added'), value }, outcomes.added),
  Invoke: rpc(onCache('read', 'write', 'exec'), { cache, key, call: { name: 'renew' } }, outcomes.replaced),
  GetStream: rpc(READ, { cache, key }, { answer: { header: { found: true } } }),
  PutStream: rpc(WRITE, { header: { cache, key, size: value.length }, chunk: value }, outcomes.replaced),
  Evict: rpc(WRITE, { cache, key }, outcomes.removed),
  Pin: rpc(WRITE, { cache, key, timeoutMs: 3_600_000 }, outcomes.pinned),
  Unpin: rpc(WRITE, { cache, key }, outcomes.unpinned),
  GetAll: rpc(READ, { cache, keys: [key] }, { answer: { entries: [{ value: text('old') }] } }),
  PutAll: rpc(WRITE, { cache, entries: [{ key, value }] }, outcomes.replaced),
  Size: rpc(BULK_READ, { cache }, { answer: { size: 2 } }),
  Clear: rpc(onCache('bulkWrite'), { cache }, outcomes.cleared),
  Iterate: rpc(BULK_READ, { cache }, { answer: { entries: some({}) } }),
  Query: [
    rpc(BULK_READ, { cache, query: QUERY }, { answer: { hitCount: 1 } }),
    rpc(DELETE, { cache, query: `DELETE ${QUERY}` }, outcomes.deletedByQuery),
  ],
  QueryBatch: [
    queryInBatch(BULK_READ, QUERY, { answer: { hitCount: 1 } }),
    queryInBatch(DELETE, `DELETE ${QUERY}`, outcomes.deletedByQuery),
  ],
  // Its operations are in batch.ts.
  Batch: rpc('any role', {}, { answer: { topology: { members: some({ name: 'a' }) } } }),
});

const isRunning = async ({ books }: Stage) => (await books.status()) === 'running';

const adminService = service('tessera.grid.v1.AdminService', {
  GetTopology: rpc('any role', {}, { answer: { topology: { members: some({ name: 'a' }) } } }),
  CreateCache: [false, true].map((ifAbsent) =>
    rpc(onCache('create'), { cache: { name: 'books-new', segments: 1 }, ifAbsent }, outcomes.cacheCreated),
  ),
  DropCache: rpc(onCache('create'), { name: 'books-new' }, outcomes.cacheDropped),
  GetCacheStatus: rpc('any role', { cache }, { answer: { status: 'CACHE_STATUS_RUNNING' } }),
  StopCache: rpc(
    onCache('lifecycle'),
    { cache },
    {
      arrange: async ({ books, undo }) => undo.push(() => books.start()),
      done: async (stage) => !(await isRunning(stage)),
    },
  ),
  StartCache: rpc(onCache('lifecycle'), { cache }, { arrange: ({ books }) => books.stop(), done: isRunning }),
  GetCacheStatistics: rpc(onCache('monitor'), { cache }, { answer: { members: [{ entries: 2 }] } }),
  ShutDownCluster: rpc(
    onCluster('lifecycle'),
    {},
    { done: ({ server }) => server.backend.shutdown.begun, spoils: true },
  ),
  ListSchemas: rpc('any role', {}, { answer: { schemas: some({ name: 'shop.proto' }) } }),
  RegisterSchema: rpc(
    onCluster('schema'),
    { schema: { name: 'extra.proto', text: EXTRA_SCHEMA } },
    outcomes.schemaRegistered,
  ),
  RemoveSchema: rpc(onCluster('schema'), { name: 'extra.proto' }, outcomes.schemaRemoved),
  // Its first message is empty, and says that events are flowing.
  WatchEvents: rpc(onCluster('monitor'), {}, { answer: {} }),
});

const hasMember = ({ server }: Stage, up?: boolean) =>
  server.backend.cluster.agreement.topology.members.some((it) => it.name === 'b' && it.up === (up ?? it.up));

/** A member that is down stays in the cluster while it has the only copy of something. */
async function loseMember(stage: Stage) {
  const other = await serve({ name: 'b', seeds: [formatAddress(stage.server.clusterAddress)] });
  await stage.grid.createCache('frail', { segments: 2, owners: 1 });
  await other.backend.stop();
  await other.stop();
  await until(
    () => hasMember(stage, false),
    () => 'the member to be down',
  );
  return (await stage.server.backend.rescue.giveUp('b')).members.map(({ id }) => id);
}

const lostMembers = new WeakMap<Stage, string[]>();

const operationsService = service('tessera.grid.v1.OperationsService', {
  GetStatus: rpc(onCluster('monitor'), {}, { answer: { members: [{ name: 'a' }] } }),
  GiveUpMember: (path) => ({
    needs: ADMIN,
    spoils: true,
    arrange: async (stage) => lostMembers.set(stage, await loseMember(stage)),
    call: (stage, login) =>
      callGrpc(stage, login, path, { member: 'b', consent: { memberIds: lostMembers.get(stage), lostSegments: 4 } }),
    done: (stage) => !hasMember(stage),
  }),
  // A recovery takes a lost majority and seconds of waiting: test/security/accounts.test.ts has an administrator make one.
  Recover: (path) => ({
    needs: ADMIN,
    call: (stage, login) =>
      callGrpc(stage, login, path, {}).catch((error) =>
        error.code === 'INVALID_ARGUMENT' ? error.message : Promise.reject(error),
      ),
    answer: expect.stringContaining("There is nothing to recover: 'a' reaches a majority"),
  }),
});

const subscription = { cache, events: ['ENTRY_EVENT_TYPE_CREATED'], includeCurrentState: true };
const hasNotices = (response) => (response.batch ?? response).notices?.length > 0;
const withEvents = { answer: { batch: { notices: some({ event: expect.anything() }) } } };

const listenService = service('tessera.grid.v1.ListenService', {
  Listen: rpc(LISTEN, { subscription }, withEvents, hasNotices),
  Pull: [
    rpc(LISTEN, { subscription }, withEvents, hasNotices),
    rpc(
      onCache('read', 'bulkRead'),
      { subscription: { cache, events: ['ENTRY_EVENT_TYPE_MODIFIED'], payload: 'EVENT_PAYLOAD_KEY', nearCache: true } },
      { answer: { batch: {} } },
    ),
  ],
  ContinuousQuery: rpc(
    LISTEN,
    { cache, query: QUERY },
    { answer: { notices: [{ change: { key: text('dune') } }] } },
    hasNotices,
  ),
  Sieve: rpc(BULK_READ, { cache, segment }, { answer: { page: expect.toSatisfy((page) => page.includes('old')) } }),
});

const searchService = service('tessera.grid.v1.SearchService', {
  Reindex: rpc(onCache('admin'), { cache }, outcomes.reindexed),
  UpdateIndexSchema: rpc(onCache('admin'), { cache }, { answer: { finished: true } }),
  ClearIndex: rpc(onCache('admin'), { cache }, outcomes.indexCleared),
  GetSearchStatistics: rpc(onCache('monitor'), { cache }, { answer: { members: { a: {} } } }),
  ResetSearchStatistics: rpc(onCache('admin'), { cache }, outcomes.statisticsReset),
});

const taskService = service('tessera.grid.v1.TaskService', {
  Execute: [{}, { owner: { cache, key } }].map((target) =>
    rpc(onCluster('exec'), { task: { name: 'count' }, ...target }, outcomes.taskRun),
  ),
  ExecuteOnAll: rpc(onCluster('exec'), { task: { name: 'count' } }, outcomes.taskRun),
  ListPlugins: rpc(onCluster('monitor'), {}, { answer: { tasks: ['count'] } }),
});

const guest = async ({ grid }: Stage) => (await grid.users.list()).find(({ name }) => name === 'guest');
const noGuest = ({ grid }: Stage) => grid.users.remove('guest');
const newGuest = (stage: Stage) => noGuest(stage).then(() => stage.grid.users.create('guest', {}));
const hasRole = async ({ grid }: Stage) => (await grid.roles.list()).some(({ name }) => name === 'extra');

const securityService = service('tessera.grid.v1.SecurityService', {
  WhoAmI: rpc('any role', {}, { answer: { name: expect.any(String), roles: expect.any(Array) } }),
  ListUsers: rpc(ADMIN, {}, { answer: { users: some({ name: 'root' }) } }),
  CreateUser: rpc(ADMIN, { name: 'guest' }, { arrange: noGuest, done: async (stage) => !!(await guest(stage)) }),
  ChangeUser: rpc(
    ADMIN,
    { name: 'guest', grant: ['admin'] },
    { arrange: newGuest, done: async (stage) => (await guest(stage)).roles.length > 0 },
  ),
  RemoveUser: rpc(ADMIN, { name: 'guest' }, { arrange: newGuest, done: async (stage) => !(await guest(stage)) }),
  ListRoles: rpc(ADMIN, {}, { answer: { roles: some({ name: 'custom' }) } }),
  DefineRole: rpc(ADMIN, { name: 'extra' }, { arrange: ({ grid }) => grid.roles.remove('extra'), done: hasRole }),
  RemoveRole: rpc(
    ADMIN,
    { name: 'extra' },
    { arrange: ({ grid }) => grid.roles.set('extra', []), done: async (stage) => !(await hasRole(stage)) },
  ),
});

const holding = (part: string | Buffer) => ({ answer: expect.toSatisfy((bytes: Buffer) => bytes.includes(part)) });
const serving = rpc('nothing', Buffer.of(), holding(Buffer.of(0x08, 0x01)));
const listServices = rpc('nothing', Buffer.of(0x3a, 0), holding('tessera.grid.v1.SecurityService'));

const generated = import.meta.glob<object>('../../../proto/generated/**/*_pb.ts', { eager: true });

export const grpc: Endpoint = {
  calls(stage) {
    const declared = Object.values(generated)
      .flatMap((module) => Object.values(module))
      .filter((it) => it.kind === 'service')
      .flatMap(({ typeName, methods }) => methods.map(({ name }) => `/${typeName}/${name}`));
    // The members' own service is on the cluster port, behind their secret. No client port has it, as a test shows.
    return [...new Set([...declared, ...stage.paths])].filter((path) => !path.startsWith('/tessera.peer.'));
  },
  rows: {
    ...{ ...cacheService, ...adminService, ...operationsService, ...listenService },
    ...{ ...searchService, ...taskService, ...securityService },
    ...service('tessera.grid.v1.LoginService', {
      Login: rpc(
        'nothing',
        { listMechanisms: {} },
        { answer: { mechanisms: { names: expect.arrayContaining(['PLAIN']) } } },
      ),
    }),
    ...service('grpc.health.v1.Health', { Check: serving, Watch: serving, List: serving }),
    ...service('grpc.reflection.v1.ServerReflection', { ServerReflectionInfo: listServices }),
    ...service('grpc.reflection.v1alpha.ServerReflection', { ServerReflectionInfo: listServices }),
  },
};
