import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { create, createFileRegistry, equals, fromBinary, toBinary } from '@bufbuild/protobuf';
import { FileDescriptorProtoSchema, FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import {
  type ClientDuplexStream,
  credentials,
  makeClientConstructor,
  type ServiceDefinition,
  status,
} from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { connect } from '../../client/index.ts';
import { AdminService } from '../../proto/generated/tessera/grid/v1/admin_pb.ts';
import { ComputeCallSchema } from '../../proto/generated/tessera/grid/v1/batch_pb.ts';
import { CacheService } from '../../proto/generated/tessera/grid/v1/cache_pb.ts';
import { segmentOf } from '../../proto/key-hash.ts';
import { SchemaSet } from '../../proto/schema/schema-set.ts';
import { marshal } from '../../proto/values/marshal.ts';
import { CliProcess, freePorts, ProcessCluster, until } from '../../scripts/processes.ts';

const MiB = 1024 * 1024;
const NOTES = 'syntax = "proto3"; message Note { int32 id = 1; }';
const schemas = SchemaSet.compile(new Map([['notes.proto', NOTES]]));
const wrap = (value: unknown) => Buffer.from(marshal(value, schemas));
const range = (length: number) => Array.from({ length }, (_, index) => index);

const definitions = loadSync(
  [
    ...['cache', 'admin'].map((name) => `tessera/grid/v1/${name}.proto`),
    'health/v1/health.proto',
    ...['v1', 'v1alpha'].map((version) => `grpc/reflection/${version}/reflection.proto`),
  ],
  {
    includeDirs: ['proto', 'node_modules/grpc-health-check/proto', 'node_modules/@grpc/reflection/build/proto'],
    longs: Number,
    enums: String,
    defaults: true,
  },
);

let cluster: ProcessCluster;

/** A client that knows nothing but the .proto files, for one test. */
function stub(service: string, server = cluster.servers[0]) {
  const Client = makeClientConstructor(definitions[service] as ServiceDefinition, service);
  const options = {
    'grpc.enable_http_proxy': 0,
    'grpc.use_local_subchannel_pool': 1,
    'grpc.max_receive_message_length': -1,
  };
  const client = new Client(server, credentials.createInsecure(), options);
  onTestFinished(() => client.close());
  const call = (method: string, request: object, callOptions = {}) =>
    new Promise<ReturnType<typeof JSON.parse>>((resolve, reject) => {
      client[method](request, callOptions, (error: unknown, response: unknown) =>
        error ? reject(error) : resolve(response),
      );
    });
  const open = (method: string, ...request: object[]) => {
    const stream = client[method](...request).on('error', () => {});
    onTestFinished(() => stream.cancel());
    return stream;
  };
  return { client, call, open };
}
const caches = (server?: string) => stub(CacheService.typeName, server);
const admin = (server?: string) => stub(AdminService.typeName, server);

async function newCache(name: string, settings = {}) {
  await admin().call('CreateCache', { cache: { name, segments: 8, ...settings } });
  return name;
}

async function expectFailure(call: Promise<unknown>, code: status, trailer: string, details: string) {
  const error = await call.catch((thrown) => thrown);
  expect(error).toMatchObject({ code, details: expect.stringContaining(details) });
  expect(error.metadata.get('tessera-code')).toEqual([trailer]);
}

/** Reads a Batch stream until `count` results have come, and orders them by id. */
async function resultsOf(stream: ClientDuplexStream<object, unknown>, count: number) {
  const results = [];
  for await (const response of stream.iterator({ destroyOnReturn: false })) {
    if (results.push(...response.results) >= count) break;
  }
  return results.sort((a, b) => a.id - b.id);
}

function batch(stream: ClientDuplexStream<object, unknown>, scope: object, ...operations: object[]) {
  stream.write({ operations: operations.map((it, id) => ({ id, ...(id === 0 && { scope }), ...it })) });
  return resultsOf(stream, operations.length);
}

beforeAll(async () => {
  cluster = await ProcessCluster.start(2);
});
afterAll(() => cluster?.stop());

describe('plain calls', () => {
  test('caches and schemas are managed, and a repeated request id gets the first result from any node', async () => {
    const [{ call }, other] = cluster.servers.map(admin);
    const creation = { cache: { name: 'managed', mode: 'CACHE_MODE_REPLICATED', segments: 2 }, requestId: 'create' };
    await call('CreateCache', creation);
    await other.call('CreateCache', creation);
    await call('CreateCache', { cache: { name: 'managed' }, ifAbsent: true });
    const { topology } = await other.call('GetTopology', {});
    expect(topology.members.map(({ address }) => address).sort()).toEqual(cluster.servers.toSorted());
    expect(topology.caches).toMatchObject([{ cache: creation.cache, primaries: expect.arrayContaining([1, 2]) }]);
    for (const each of [call, other.call]) {
      expect(await each('DropCache', { name: 'managed', requestId: 'drop' })).toEqual({ dropped: true });
    }
    expect(await call('DropCache', { name: 'managed' })).toEqual({ dropped: false });

    const schema = { name: 'notes.proto', text: NOTES };
    await call('RegisterSchema', { schema });
    expect(await other.call('ListSchemas', {})).toMatchObject({ schemas: [schema] });
    for (const each of [call, other.call]) {
      expect(await each('RemoveSchema', { name: schema.name, requestId: 'remove' })).toEqual({ removed: true });
    }
    expect(await call('RemoveSchema', { name: schema.name })).toEqual({ removed: false });
  });

  test('a compute function is called by name, alone or on the Batch stream', async () => {
    await using grid = await connect({ servers: cluster.servers });
    await grid.getOrCreateCounter('seats');
    const { call, open } = caches();
    const entry = { cache: '___counters', key: wrap('seats') };
    const add = { name: 'tessera.counter.add', params: { delta: wrap(2) } };
    expect(await call('Invoke', { ...entry, call: add })).toEqual({ result: wrap(2n) });
    await expectFailure(call('Invoke', entry), status.INVALID_ARGUMENT, 'INVALID_ARGUMENT', "no 'call'");
    const absent = call('Invoke', { ...entry, key: wrap('other'), call: add });
    await expectFailure(absent, status.NOT_FOUND, 'COUNTER_NOT_FOUND', "'other'");

    const { topology } = await admin().call('GetTopology', {});
    const calls = [toBinary(ComputeCallSchema, create(ComputeCallSchema, add)), Buffer.of(10, 9)];
    const results = await batch(
      open('Batch'),
      { cache: entry.cache, clientId: 77, topologyVersion: topology.version },
      ...calls.map((value, index) => ({ kind: 'OPERATION_KIND_INVOKE', key: entry.key, value, sequence: index + 1 })),
    );
    expect(results).toMatchObject([
      { status: 'STATUS_OK', value: wrap(4n) },
      { status: 'STATUS_MISS', errorCode: 'INVALID_ARGUMENT', reason: expect.stringContaining('Malformed') },
    ]);
  });

  test('an entry is written, compared, read and removed', async () => {
    const { call } = caches();
    const entry = { cache: await newCache('single'), key: wrap('k') };
    const applied = async (method: string, fields: object) => (await call(method, { ...entry, ...fields })).applied;
    const [a, b] = [wrap('a'), wrap('b')];
    expect(await call('Get', entry)).toMatchObject({ found: false });
    expect(await applied('Replace', { value: a })).toBe(false);
    expect([await applied('PutIfAbsent', { value: a }), await applied('PutIfAbsent', { value: b })]).toEqual([
      true,
      false,
    ]);
    expect(await applied('Replace', { value: b, expectedValue: b })).toBe(false);
    expect(await applied('Replace', { value: b, expectedValue: a })).toBe(true);
    expect(await applied('Replace', { value: b })).toBe(true);
    const { version } = await call('Put', { ...entry, value: a });
    expect(await call('Get', entry)).toEqual({ found: true, value: a, version, metadata: null });
    for (const expectedVersion of [0, version + 1, '18446744073709551615']) {
      expect(await applied('Replace', { value: b, expectedVersion })).toBe(false);
      expect(await applied('Remove', { expectedVersion })).toBe(false);
    }
    const replaced = await call('Replace', { ...entry, value: b, expectedVersion: version });
    expect([await applied('Remove', { expectedVersion: replaced.version }), await applied('Remove', {})]).toEqual([
      true,
      false,
    ]);
  });

  test('many entries are written, read, counted, streamed, queried and cleared', async () => {
    const { call, open } = caches();
    const cache = await newCache('many');
    const entries = range(200).map((id) => ({ key: wrap(id), value: wrap({ _type: 'Note', id }) }));
    await admin().call('RegisterSchema', { schema: { name: 'notes.proto', text: NOTES } });
    await call('PutAll', { cache, entries });
    expect(await call('GetAll', { cache, keys: range(210).map(wrap) })).toMatchObject({ entries });
    expect(await call('Size', { cache })).toEqual({ size: 200 });
    const streamed = (await open('Iterate', { cache }).toArray()).flatMap((page) => page.entries);
    const byKey = (a, b) => Buffer.compare(a.key, b.key);
    expect(streamed.sort(byKey)).toMatchObject(entries.toSorted(byKey));
    const query = 'SELECT id FROM Note WHERE id IN (:ids) ORDER BY id DESC';
    const parameters = [{ name: 'ids', values: [3, 4, 5].map(wrap) }];
    expect(await call('Query', { cache, query, parameters, offset: 1, maxResults: 1 })).toEqual({
      ...{ columns: ['id'], rows: [{ key: wrap(4), cells: [wrap(4)] }] },
      ...{ hitCount: 3, hitCountExact: true, truncated: true },
    });
    await call('Clear', { cache });
    expect(await call('Size', { cache })).toEqual({ size: 0 });
  });

  test('a query takes a FloatArray as its vector, and a large answer arrives whole', async () => {
    const { call } = caches();
    const spots =
      'syntax = "proto3"; /** @Indexed */ message Spot { /** @Vector(dimension = 2) */ repeated float at = 1; bytes pad = 2; }';
    await admin().call('RegisterSchema', { schema: { name: 'spots.proto', text: spots } });
    const known = SchemaSet.compile(new Map([['spots.proto', spots]]));
    const spot = (x: number) => Buffer.from(marshal({ _type: 'Spot', at: [x, -x], pad: Buffer.alloc(MiB) }, known));
    const cache = await newCache('spots');
    await call('PutAll', { cache, entries: range(4).map((x) => ({ key: wrap(x), value: spot(x) })) });
    // [0.5, -1], as ProtoStream writes it.
    const vector = Buffer.concat([
      Buffer.from('e2012d', 'hex'),
      Buffer.from('org.infinispan.protostream.commons.FloatArray'),
      Buffer.from('d80102f20100150000003f15000080bf', 'hex'),
    ]);
    const parameters = [{ name: 'v', values: [vector] }];
    const { rows } = await call('Query', { cache, query: 'FROM Spot WHERE at <-> [:v]~2', parameters });
    expect(rows.map(({ key }) => key)).toEqual([1, 0].map(wrap));
    expect(rows[0].cells[0].equals(spot(1))).toBe(true);
  });

  test('every write takes an expiry, and every read tells it', async () => {
    const { call, open } = caches();
    const cache = await newCache('mortal', { lifespanMs: 90_000 });
    const [key, value] = [wrap('k'), wrap('v')];
    const expiry = { lifespanMs: 600_000, maxIdleMs: 300_000 };
    const metadata = async () => (await call('Get', { cache, key })).metadata;
    for (const method of ['Put', 'PutIfAbsent', 'PutForExternalRead', 'PutAll', 'Replace']) {
      await call(method === 'Replace' ? 'Put' : 'Remove', { cache, key, value });
      await call(method, { cache, key, value, entries: [{ key, value }], expiry });
      await expect.poll(metadata).toMatchObject(expiry);
    }
    expect((await call('GetAll', { cache, keys: [key] })).entries).toMatchObject([{ metadata: expiry }]);
    expect(await open('Iterate', { cache }).toArray()).toMatchObject([{ entries: [{ metadata: expiry }] }]);
    await call('Put', { cache, key, value });
    expect(await metadata()).toMatchObject({ lifespanMs: 90_000, maxIdleMs: 0 });
    await call('Put', { cache, key, value, expiry: { lifespanMs: 2 ** 47 } });
    expect(await metadata()).toBeNull();
    await call('Put', { cache, key, value, expiry: { lifespanMs: 1 } });
    await expect.poll(() => call('ContainsKey', { cache, key })).toEqual({ found: false });
  });

  test('a write tells the value that it met, if asked, whether or not it applied', async () => {
    const { call } = caches();
    const entry = { cache: await newCache('previous'), key: wrap('k') };
    const [a, b] = [wrap('a'), wrap('b')];
    const met = async (method: string, fields: object) => {
      const { applied, previousValue } = await call(method, { ...entry, ...fields, returnPrevious: true });
      return [applied, previousValue];
    };
    expect(await met('Replace', { value: a })).toEqual([false, undefined]);
    expect(await met('Remove', {})).toEqual([false, undefined]);
    expect(await met('PutIfAbsent', { value: a })).toEqual([true, undefined]);
    expect(await met('PutIfAbsent', { value: b })).toEqual([false, a]);
    expect(await met('Replace', { value: b, expectedValue: b })).toEqual([false, a]);
    expect(await met('Replace', { value: b, expectedValue: a })).toEqual([true, a]);
    const { version, previousValue } = await call('Put', { ...entry, value: a, returnPrevious: true });
    expect([version, previousValue]).toEqual([(await call('Get', entry)).version, b]);
    expect(await met('Remove', { expectedVersion: version + 1 })).toEqual([false, a]);
    expect(await met('Remove', { expectedVersion: version })).toEqual([true, a]);
    expect(await call('Put', { ...entry, value: a })).not.toHaveProperty('previousValue');
  });

  test('of writers that race through two nodes, each meets a value that no other does', async () => {
    const stubs = cluster.servers.map(caches);
    const entry = { cache: await newCache('race'), key: wrap('k'), returnPrevious: true };
    await stubs[0].call('Put', { ...entry, value: wrap(20) });
    const answers = await Promise.all(range(20).map((n) => stubs[n % 2].call('Put', { ...entry, value: wrap(n) })));
    answers.push(await stubs[0].call('Remove', entry));
    expect(answers.map(({ previousValue }) => previousValue).sort(Buffer.compare)).toEqual(range(21).map(wrap));
  });

  test('an entry is removed by value, cached from elsewhere, pinned and evicted', async () => {
    const { call } = caches();
    const entry = { cache: await newCache('pinned', { eviction: { bounds: { maxCount: 100 } } }), key: wrap('k') };
    const [a, b] = [wrap('a'), wrap('b')];
    expect(await call('Pin', { ...entry, timeoutMs: 60_000 })).toEqual({ found: false });
    await call('Put', { ...entry, value: a });
    await call('PutForExternalRead', { ...entry, value: b });
    expect(await call('Remove', { ...entry, expectedValue: b })).toEqual({ applied: false });
    expect(await call('Remove', { ...entry, expectedValue: a })).toEqual({ applied: true });
    await call('Put', { ...entry, value: a });
    expect(await call('Pin', { ...entry, timeoutMs: 60_000 })).toEqual({ found: true });
    expect((await call('Get', entry)).metadata.pinnedUntil).toBeGreaterThan(0);
    expect(await call('Evict', entry)).toEqual({ applied: false });
    expect(await call('ContainsKey', entry)).toEqual({ found: true });
    expect(await call('Unpin', entry)).toEqual({ found: true });
    expect(await call('Evict', { ...entry, flags: { skipListeners: true } })).toEqual({ applied: true });
    expect(await call('ContainsKey', entry)).toEqual({ found: false });
  });

  test("an iteration is narrowed to segments, to keys, to small pages or to a node's own copies", async () => {
    const { call, open } = caches();
    const cache = await newCache('narrow', { owners: 1 });
    const keys = range(400).map(wrap);
    await call('PutAll', { cache, entries: keys.map((key) => ({ key, value: key })) });
    const pages = await open('Iterate', { cache, segments: [0, 5], batchSize: 10, keysOnly: true }).toArray();
    const entries = pages.flatMap((page) => page.entries);
    const wanted = keys.filter((key) => [0, 5].includes(segmentOf(key, { segments: 8 })));
    expect(entries.map(({ key }) => key).sort(Buffer.compare)).toEqual(wanted.sort(Buffer.compare));
    expect(entries.filter(({ value }) => value.length > 0)).toEqual([]);
    expect(pages.length).toBeGreaterThan(4);
    const own = cluster.servers.map((server) => caches(server).call('Size', { cache, flags: { localOnly: true } }));
    const [first, second] = await Promise.all(own);
    expect(first.size + second.size).toBe(400);
  });

  test('a large value is written and read in chunks, and only whole', async () => {
    const { call, open, client } = caches();
    const entry = { cache: await newCache('chunks'), key: wrap('k') };
    const value = wrap(Buffer.alloc(5 * MiB, 'abcdefg'));
    const header = { ...entry, size: value.length };
    const chunks = range(6).map((n) => ({ chunk: value.subarray(n * MiB, (n + 1) * MiB) }));
    const upload = (...requests: object[]) =>
      new Promise<{ applied: boolean; version: number }>((resolve, reject) => {
        const stream = client.PutStream((error, response) => (error ? reject(error) : resolve(response)));
        for (const request of requests) stream.write(request);
        stream.end();
      });
    const invalid = (failing: Promise<unknown>, details: string) =>
      expectFailure(failing, status.INVALID_ARGUMENT, 'INVALID_ARGUMENT', details);

    await invalid(upload(), "must have a 'header'");
    await invalid(upload(...chunks), "must have a 'header'");
    await invalid(upload({ header }, { header }), 'no other may');
    await invalid(upload({ header }, chunks[0]), `hold only ${MiB}`);
    await invalid(upload({ header: { ...entry, size: 5 } }, chunks[0]), 'hold more');
    const huge = upload({ header: { ...entry, size: 2 ** 31 } });
    await expectFailure(huge, status.RESOURCE_EXHAUSTED, 'LIMIT_EXCEEDED', '16 MiB');
    expect(await open('GetStream', entry).toArray()).toMatchObject([{ header: { found: false } }]);

    const expiry = { lifespanMs: 600_000 };
    const { version } = await upload(
      { header: { ...header, expiry, expectedPresent: false }, ...chunks[0] },
      ...chunks.slice(1),
    );
    const responses = await open('GetStream', entry).toArray();
    expect(responses[0].header).toMatchObject({ found: true, size: value.length, version, metadata: expiry });
    expect(responses.filter(({ chunk }) => chunk.length > MiB)).toEqual([]);
    expect(Buffer.concat(responses.map(({ chunk }) => chunk)).equals(value)).toBe(true);

    const small = (expected: object) => upload({ header: { ...entry, size: 3, ...expected }, chunk: wrap('s') });
    expect(await small({ expectedPresent: false })).toMatchObject({ applied: false });
    expect(await small({ expectedVersion: version + 1 })).toMatchObject({ applied: false });
    expect(await small({ expectedVersion: version })).toMatchObject({ applied: true });
    expect((await call('Get', entry)).value).toEqual(wrap('s'));
  });

  test('a failure has a status, a code in its trailer and a message', async () => {
    const { call, open, client } = caches();
    const manage = admin().call;
    const [cache, key] = [await newCache('errors'), wrap('k')];
    const invalid = (failing: Promise<unknown>, details: string, trailer = 'INVALID_ARGUMENT') =>
      expectFailure(failing, status.INVALID_ARGUMENT, trailer, details);
    const tooLarge = (failing: Promise<unknown>, details: string) =>
      expectFailure(failing, status.RESOURCE_EXHAUSTED, 'LIMIT_EXCEEDED', details);

    await expectFailure(call('Get', { cache: 'erors', key }), status.NOT_FOUND, 'CACHE_NOT_FOUND', "mean 'errors'");
    await expectFailure(
      call('GetAll', { cache: '📚'.repeat(9000), keys: [key] }),
      status.NOT_FOUND,
      'CACHE_NOT_FOUND',
      '📚',
    );
    await expectFailure(open('Iterate', { cache: 'no' }).toArray(), status.NOT_FOUND, 'CACHE_NOT_FOUND', "'no'");
    await expectFailure(
      manage('CreateCache', { cache: { name: cache } }),
      status.ALREADY_EXISTS,
      'CACHE_EXISTS',
      cache,
    );
    await invalid(call('Get', { cache }), 'A key cannot be null');
    await invalid(
      call('PutAll', { cache, entries: [{ key, value: key }, { key: wrap(1) }] }),
      'A value cannot be null',
    );
    await invalid(call('Replace', { cache, key, returnPrevious: true }), 'A value cannot be null');
    await invalid(call('Get', { cache, key, flags: { skipStore: true } }), 'skipStore');
    await invalid(call('Put', { cache, key, value: key, expiry: { maxIdleMs: 2 ** 50 } }), '1,000 years');
    await invalid(call('Remove', { cache, key, expectedValue: key, expectedVersion: 1 }), 'not both');
    await invalid(call('Pin', { cache, key }), "'timeout' must be");
    await invalid(open('Iterate', { cache, segments: [8] }).toArray(), 'from 0 to 7');
    await invalid(call('Query', { cache, query: 'FORM Note' }), 'FROM', 'INVALID_QUERY');
    await invalid(manage('CreateCache', {}), "no 'cache'");
    await invalid(manage('CreateCache', { cache: { name: 'new', mode: 9 } }), 'Unknown cache mode 9');
    await invalid(manage('DropCache', { name: cache, requestId: 'x'.repeat(65) }), 'at most 64');
    await invalid(manage('RegisterSchema', { schema: { name: 'a.proto', text: '{' } }), 'a.proto', 'INVALID_SCHEMA');
    await tooLarge(call('Put', { cache, key, value: Buffer.alloc(17 * MiB) }), '16 MiB');
    await tooLarge(manage('RemoveSchema', { name: 'x'.repeat(MiB) }), '255');
    const garbage = new Promise((_, reject) => {
      client.makeUnaryRequest(`/${CacheService.typeName}/Put`, Buffer.from, Buffer.from, [0x0a, 0x7f], reject);
    });
    await invalid(garbage, 'not a tessera.grid.v1.PutRequest');
    expect(await call('Size', { cache })).toEqual({ size: 0 });
  });
});

describe('the Batch stream', () => {
  const [GET, PUT, REMOVE, CLEAR, COUNT, SCAN] = [1, 2, 3, 4, 5, 6];
  const [key, value] = [wrap('k'), wrap('v')];

  test('it starts with the topology, answers a ping, and ends after the results that it owes', async () => {
    const cache = await newCache('polite');
    const stream = caches().open('Batch');
    const responses = stream[Symbol.asyncIterator]();
    expect((await responses.next()).value.topology.members).toHaveLength(2);
    stream.write({});
    expect((await responses.next()).value.results).toEqual([]);
    stream.end({ operations: [{ scope: { cache, clientId: 1 }, id: 9, kind: PUT, key, value, sequence: 1 }] });
    const results = [];
    for await (const response of responses) results.push(...response.results);
    expect(results).toMatchObject([{ id: 9, status: 'STATUS_OK' }]);
  });

  test('a repeated sequence gets the first result from any node, and applies once', async () => {
    const scope = { cache: await newCache('once'), clientId: 2 };
    const [first, second] = cluster.servers.map((server) => caches(server).open('Batch'));
    const claim = { kind: PUT, key, value, condition: 'CONDITION_ABSENT', sequence: 1 };
    // A repeat that finds the first attempt still open takes over its answer.
    const [overtaken, twin] = await batch(first, scope, claim, claim);
    expect([overtaken.status, twin.status]).toEqual([expect.stringMatching(/_OK|_IN_DOUBT/), 'STATUS_OK']);
    const claimed = { ...twin, id: 0 };
    const release = { kind: REMOVE, key, sequence: 2 };
    for (const stream of [second, first]) {
      expect(await batch(stream, scope, release)).toMatchObject([{ status: 'STATUS_OK' }]);
      expect(await batch(stream, scope, claim)).toEqual([claimed]);
      expect(await batch(stream, scope, { kind: GET, key })).toMatchObject([{ status: 'STATUS_MISS' }]);
    }
  });

  test('a misused operation fails alone', async () => {
    const scope = { cache: await newCache('misused'), clientId: 3 };
    const stream = caches().open('Batch');
    const mistakes: [object, string][] = [
      [{ key }, 'Unknown operation kind 0'],
      [{ kind: -1, key }, 'Unknown operation kind'],
      [{ kind: PUT, key, value }, 'needs a client_id and a sequence'],
      [{ kind: PUT, key, sequence: 1 }, 'A value cannot be null'],
      [{ kind: PUT, key, value, sequence: 2, condition: 9 }, 'Unknown condition 9'],
      [{ kind: CLEAR, sequence: 3, condition: 1 }, 'Only a put or a remove'],
      [{ kind: GET }, 'A key cannot be null'],
      [{ kind: COUNT, segment: 8 }, 'has no segment 8'],
      [{ kind: SCAN, number: 2 ** 31 }, 'not a cursor'],
      [{ kind: GET, key, scope: {} }, 'needs a scope'],
    ];
    expect(await batch(stream, scope, ...mistakes.map(([it]) => it), { kind: GET, key, scope })).toMatchObject([
      ...mistakes.map(([, reason]) => ({ errorCode: 'INVALID_ARGUMENT', reason: expect.stringContaining(reason) })),
      { status: 'STATUS_MISS' },
    ]);
    const [early] = await batch(stream, { ...scope, topologyVersion: 2 ** 40 }, { kind: GET, key });
    expect(early.status).toBe('STATUS_REFUSED');
  });

  test('malformed bytes end their own stream and no other', async () => {
    const scope = { cache: await newCache('malformed') };
    const { client, open } = caches();
    const bystander = open('Batch');
    for (const hex of ['ff', '0a7f00', '0a022205', '0b', `0a0b10${'ff'.repeat(9)}01`]) {
      const stream = client.makeBidiStreamRequest(`/${CacheService.typeName}/Batch`, Buffer.from, Buffer.from);
      stream.write(Buffer.from(hex, 'hex'));
      await expectFailure(stream.toArray(), status.INVALID_ARGUMENT, 'INVALID_ARGUMENT', '');
    }
    expect(await batch(bystander, scope, { kind: GET, key })).toMatchObject([{ status: 'STATUS_MISS' }]);
  });

  test('a client that asks for gigabytes and reads nothing costs the nodes little memory, and others are served', async () => {
    const { call } = caches();
    const cache = await newCache('unread');
    const keys = range(16).map(wrap);
    await call('PutAll', { cache, entries: keys.map((each) => ({ key: each, value: Buffer.alloc(200_000, 1) })) });
    const residentMiB = () =>
      cluster.nodes.map(
        ({ process }) => Number(execFileSync('ps', ['-o', 'rss=', '-p', `${process.child.pid}`])) / 1024,
      );
    const before = residentMiB();

    // The keys of the other node are the harder case: their values arrive after the reads were let in.
    const { topology } = await admin().call('GetTopology', {});
    const { primaries } = topology.caches.find((routes) => routes.cache.name === cache);
    const far = keys.find(
      (each) => topology.members[primaries[segmentOf(each, { segments: 8 })] - 1].id !== topology.senderId,
    );
    const operations = range(4000).map((id) => ({ id, scope: { cache }, kind: GET, key: far }));
    const streams = [keys.map((each) => ({ scope: { cache }, kind: GET, key: each })), operations].map((request) => {
      const stream = caches().open('Batch');
      for (let sent = 0; sent < 16_000; sent += request.length) stream.write({ operations: request });
      return stream;
    });
    await Promise.all(streams.map((stream) => once(stream, 'readable')));
    for (const each of [...keys, ...keys])
      expect(await call('Get', { cache, key: each })).toMatchObject({ found: true });
    for (const [index, after] of residentMiB().entries()) expect(after - before[index]).toBeLessThan(400);
  });
});

describe.each(['v1', 'v1alpha'])('reflection %s', (version) => {
  test('every listed service comes with complete and valid descriptors', async () => {
    const stream = stub(`grpc.reflection.${version}.ServerReflection`).open('ServerReflectionInfo');
    const ask = async (request: object) => {
      stream.write(request);
      return (await once(stream, 'data'))[0];
    };
    const services = (await ask({ listServices: '*' })).listServicesResponse.service.map(({ name }) => name);
    expect(services).toEqual(
      expect.arrayContaining([CacheService.typeName, AdminService.typeName, 'grpc.health.v1.Health']),
    );
    for (const name of services) {
      const { fileDescriptorProto } = (await ask({ fileContainingSymbol: name })).fileDescriptorResponse;
      const file = fileDescriptorProto.map((bytes) => fromBinary(FileDescriptorProtoSchema, bytes)).reverse();
      const service = createFileRegistry(create(FileDescriptorSetSchema, { file })).getService(name)!;
      expect(service.methods.length).toBeGreaterThan(0);
      const ours = [CacheService, AdminService].find(({ typeName }) => typeName === name);
      if (ours) expect(equals(FileDescriptorProtoSchema, service.file.proto, ours.file.proto)).toBe(true);
    }
    expect((await ask({ fileByFilename: 'tessera/grid/v1/topology.proto' })).fileDescriptorResponse).toBeDefined();
    expect((await ask({ fileContainingSymbol: 'no.Such' })).errorResponse.errorCode).toBe(status.NOT_FOUND);
  });
});

test('a node tells watchers of the member that it meets, and is healthy once they have formed a cluster', async () => {
  const port = await freePorts(4);
  const [first, second] = [port, port + 2].map((own) => () => {
    const flags = `--port ${own} --cluster-port ${own + 1} --seeds 127.0.0.1:${port + 1},127.0.0.1:${port + 3} --expect 2`;
    const node = new CliProcess(['serve', ...flags.split(' ')]);
    onTestFinished(async () => void (await node.kill()));
  });
  first();
  const server = `127.0.0.1:${port}`;
  await until(
    () => fetch(`http://${server}/health/live`).catch(() => false),
    () => 'the node to listen',
  );
  const health = stub('grpc.health.v1.Health', server);
  const statuses = health.open('Watch', { service: CacheService.typeName })[Symbol.asyncIterator]();
  const events = admin(server).open('WatchEvents', {})[Symbol.asyncIterator]();
  expect([(await statuses.next()).value, (await events.next()).value]).toEqual([{ status: 'NOT_SERVING' }, {}]);
  await expect(health.call('Check', { service: 'no.Such' })).rejects.toMatchObject({ code: status.NOT_FOUND });

  second();
  let event = await events.next();
  while (!event.value.viewChanged) event = await events.next();
  expect(event.value.viewChanged).toMatchObject({
    oldMembers: { length: 1 },
    newMembers: { length: 2 },
  });
  expect((await statuses.next()).value).toEqual({ status: 'SERVING' });
  expect(await health.call('Check', {})).toEqual({ status: 'SERVING' });
});

test('when an owner is frozen, a call that runs out of time says whether it may have applied', async () => {
  await admin().call('CreateCache', { cache: { name: 'stranded', owners: 1, segments: 1 } });
  const { topology } = await admin().call('GetTopology', {});
  const { address } = topology.members[topology.caches.find(({ cache }) => cache.name === 'stranded').primaries[0] - 1];
  const { call } = caches(cluster.servers.find((server) => server !== address));
  const entry = { cache: 'stranded', key: wrap('k'), value: wrap('v') };
  await call('Put', entry);
  cluster.nodes.find(({ server }) => server === address)!.process.child.kill('SIGSTOP');
  const soon = { deadline: Date.now() + 2000 };
  await Promise.all([
    expectFailure(call('Put', entry, soon), status.DEADLINE_EXCEEDED, 'OUTCOME_UNKNOWN', 'may or may not'),
    expectFailure(call('Get', entry, soon), status.UNAVAILABLE, 'NOT_APPLIED', 'timed out'),
  ]);
});
