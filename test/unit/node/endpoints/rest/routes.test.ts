import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { HostedCode } from '../../../../../client/tasks/hosted-code.ts';
import { resolveSettings } from '../../../../../node/config/settings.ts';
import { type Server, startServer } from '../../../../../node/server.ts';
import { marshal, marshalKey } from '../../../../../proto/values/marshal.ts';
import { failure, type Sent, send } from './client.ts';

let server: Server;
/** A path without a leading slash is under /rest/v2. */
const http = (line: string, sent?: Sent) =>
  send(server.clientAddress.port, line.replace(/ (?!\/)/, ' /rest/v2/'), sent);
const typed = (type: string) => ({ 'content-type': type });

const BOOKS = `syntax = "proto3"; package library;
message Book { string title = 1; int32 year = 2; int64 isbn = 3; optional string note = 4; }`;

afterAll(() => server.stop());
beforeAll(async () => {
  server = await startServer(
    resolveSettings({ name: 'solo', port: 0, clusterPort: 0 }),
    (node) => new HostedCode(node),
  );
  await server.ready();
  await http('POST caches/data');
  await http('PUT schemas/books.proto', { body: BOOKS });
});

describe('caches', () => {
  test('a cache is created, listed, found and dropped', async () => {
    expect((await http('POST caches/a%2Fb')).status).toBe(200);
    expect((await http('GET caches')).json).toContain('a/b');
    expect((await http('GET caches/')).json).toContain('a/b');
    expect((await http('HEAD caches/a%2Fb')).status).toBe(204);
    expect(await http('POST caches/a%2Fb')).toMatchObject(failure(409, 'CACHE_EXISTS', 'a/b'));
    expect((await http('PUT caches/a%2Fb', { json: { owners: 2 } })).status).toBe(200);
    expect((await http('PUT caches/a%2Fb', { json: { owners: 3 } })).status).toBe(409);
    expect((await http('DELETE caches/a%2Fb')).status).toBe(200);
    expect((await http('HEAD caches/a%2Fb')).status).toBe(404);
    expect(await http('DELETE caches/a%2Fb')).toMatchObject(failure(404, 'CACHE_NOT_FOUND', 'a/b'));
  });

  test.each([
    ['c1', { 'distributed-cache': { owners: 3, mode: 'SYNC' } }, { 'distributed-cache': { owners: 3 } }],
    ['c2', { c2: { 'replicated-cache': { segments: '8' } } }, { 'replicated-cache': { segments: 8 } }],
    ['c3', { mode: 'local', segments: 4 }, { 'local-cache': { segments: 4 } }],
    ['c5?template=org.infinispan.INVALIDATION_ASYNC', undefined, { 'invalidation-cache': { mode: 'ASYNC' } }],
    [
      'c6',
      { maxIdle: '1s', eviction: { maxBytes: '1MB' } },
      { 'distributed-cache': { expiration: { 'max-idle': 1000 }, memory: { 'max-size': '1000000' } } },
    ],
    ['c4?template=org.infinispan.REPL_SYNC', undefined, { 'replicated-cache': { segments: 256 } }],
  ])('%s is created from %j, and its configuration creates its like', async (target, json, expected) => {
    const name = target.slice(0, 2);
    expect((await http(`POST caches/${target}`, { json })).status).toBe(200);
    const config = (await http(`GET caches/${name}?action=config`)).json;
    expect(config).toMatchObject(expected);
    await http(`POST caches/${name}-copy`, { json: config });
    expect((await http(`GET caches/${name}-copy`)).json).toEqual({ size: 0, configuration: config });
  });

  test.each([
    [{ 'distributed-cache': { locking: {} } }, 'locking'],
    [{ 'local-cache': { mode: 'ASYNC' } }, 'A local cache takes no'],
    [{ 'local-cache': { encoding: { key: { 'media-type': 'text/plain' } } } }, 'encoding.key.media-type'],
    [{ 'scattered-cache': {} }, 'scattered-cache'],
    [{ owner: 2 }, "Did you mean 'owners'?"],
    [{ owners: 0 }, "'owners' must be"],
    [[], 'JSON object'],
  ])('%j is refused by name and creates nothing', async (json, message) => {
    expect(await http('POST caches/refused', { json })).toMatchObject(failure(400, 'INVALID_ARGUMENT', message));
    expect((await http('HEAD caches/refused')).status).toBe(404);
  });

  test('keys and entries are listed, counted and cleared', async () => {
    await http('POST caches/listed', { json: { segments: 2 } });
    expect((await http('GET caches/listed?action=keys')).json).toEqual([]);
    const { backend } = server;
    const keys = Array.from({ length: 1500 }, (_, index) => `k${index}`);
    const wrap = (value: unknown) => marshal(value, backend.schemas);
    await backend.cache('listed').putAll(keys.map((key) => [wrap(key), wrap({ key })]));

    expect((await http('GET caches/listed?action=size')).text).toBe('1500');
    expect(((await http('GET caches/listed?action=keys')).json as string[]).sort()).toEqual(keys.sort());
    expect((await http('GET caches/listed?action=entries')).json).toContainEqual({ key: 'k7', value: { key: 'k7' } });
    for (const limit of [0, 1, 900]) {
      expect((await http(`GET caches/listed?action=entries&limit=${limit}`)).json).toHaveLength(limit);
    }
    expect((await http('POST caches/listed?action=clear')).status).toBe(204);
    expect((await http('GET caches/listed?action=size')).text).toBe('0');
  });

  test.each(['GET caches/nope/k', 'PUT caches/nope/k', 'GET caches/nope?action=keys', 'GET caches/nope?action=size'])(
    '%s says that there is no such cache',
    async (line) => expect(await http(line)).toMatchObject(failure(404, 'CACHE_NOT_FOUND', 'nope')),
  );

  test('a slip in a URL never drops or clears a cache', async () => {
    await http('PUT caches/data/kept', { body: 'v' });
    for (const line of [
      'DELETE caches/data/',
      'DELETE caches/data?action=deleteByQuery',
      'GET caches/data?action=clear',
    ]) {
      expect((await http(line)).status).toBeGreaterThanOrEqual(400);
    }
    expect((await http('GET caches/data/kept')).text).toBe('v');
  });
});

describe('entries', () => {
  test("an entry's life has Infinispan's status codes", async () => {
    expect(await http('GET caches/data/k')).toMatchObject(failure(404, 'NOT_FOUND', "no key 'k'"));
    expect((await http('POST caches/data/k', { body: 'one' })).status).toBe(204);
    expect(await http('POST caches/data/k', { body: 'two' })).toMatchObject(failure(409, 'ALREADY_EXISTS', 'PUT'));
    expect((await http('PUT caches/data/k', { body: 'three' })).status).toBe(204);
    expect(await http('GET caches/data/k')).toMatchObject({ status: 200, text: 'three' });
    expect(await http('HEAD caches/data/k')).toMatchObject({
      status: 200,
      text: '',
      headers: { 'content-length': '5' },
    });
    expect((await http('DELETE caches/data/k')).status).toBe(204);
    expect((await http('DELETE caches/data/k')).status).toBe(404);
  });

  test.each([
    ['text/plain', '\ufeffé\r\n', 'text/plain'],
    ['text/plain', '', 'text/plain'],
    ['application/x-www-form-urlencoded', 'a=b+c%20', 'text/plain'],
    ['application/octet-stream', Buffer.from([0, 255, 128]), 'application/octet-stream'],
    ['application/json', '{"id":9007199254740993,"list":[1,null]}', 'application/json'],
    ['application/json', '{"_type":"int64","_value":-9223372036854775808}', 'application/json'],
    [
      'application/json',
      '{"_type":"library.Book","title":"Dune","year":1,"isbn":9007199254740993}',
      'application/json',
    ],
  ])('%s %j comes back as it went in', async (type, body, served) => {
    expect((await http('PUT caches/data/v', { body, headers: typed(type) })).status).toBe(204);
    const { bytes, headers } = await http('GET caches/data/v');
    expect(bytes).toEqual(Buffer.from(body));
    expect(headers['content-type']).toContain(served);
  });

  test('Accept chooses among the forms of a value', async () => {
    const wrapped = Buffer.from('4a026869', 'hex');
    await http('PUT caches/data/hi', { body: wrapped, headers: typed('application/x-protostream') });
    const as = (accept: string) => http('GET caches/data/hi', { headers: { accept } });
    expect((await as('text/*')).text).toBe('hi');
    expect((await as('text/plain;q=0.1, application/json')).json).toEqual({ _type: 'string', _value: 'hi' });
    expect((await as('application/x-protostream')).bytes).toEqual(wrapped);
    expect(await as('application/xml')).toMatchObject(failure(406, 'NOT_ACCEPTABLE', 'text/plain'));
  });

  test('text is decoded by its charset, and never mangled', async () => {
    const body = Buffer.from('é', 'latin1');
    expect((await http('PUT caches/data/t', { body })).status).toBe(400);
    await http('PUT caches/data/t', { body, headers: typed('text/plain; charset=ISO-8859-1') });
    expect((await http('GET caches/data/t')).text).toBe('é');
  });

  test.each([
    ['application/json', '{"a":', 400, 'line 1'],
    ['application/json', 'null', 400, 'null'],
    ['application/json', '{"_type":"library.Bok"}', 400, "Did you mean 'library.Book'?"],
    ['application/x-protostream', 'not a wrapper', 400, 'Malformed'],
    ['application/xml', '<a/>', 415, 'application/xml'],
    ['nonsense', 'a', 415, 'Content-Type'],
  ])('%s %j is refused and stores nothing', async (type, body, status, message) => {
    const { json, ...answer } = await http('PUT caches/data/bad', { body, headers: typed(type) });
    expect([answer.status, json]).toMatchObject([status, { message: expect.stringContaining(message) }]);
    expect((await http('GET caches/data/bad')).status).toBe(404);
  });

  test('a value of an unregistered type can be fetched raw, and does not spoil a listing', async () => {
    const body = Buffer.from('820101588a0100', 'hex');
    await http('POST caches/opaque');
    await http('PUT caches/opaque/x', { body, headers: typed('application/x-protostream') });
    expect(await http('GET caches/opaque/x')).toMatchObject(failure(406, 'NOT_ACCEPTABLE', "Unknown type 'X'"));
    expect((await http('GET caches/opaque?action=entries')).json).toEqual([
      { key: 'x', value: { _type: 'application/x-protostream', _value: body.toString('base64') } },
    ]);
  });

  test('a value of 16 MiB is kept, and a larger one is refused', async () => {
    const headers = typed('application/octet-stream');
    const body = Buffer.alloc(16 * 2 ** 20, 'tessera');
    expect((await http('PUT caches/data/big', { body, headers })).status).toBe(204);
    const tooBig = await http('PUT caches/data/big', { body: Buffer.alloc(17 * 2 ** 20), headers });
    expect(tooBig).toMatchObject(failure(413, 'LIMIT_EXCEEDED', '16 MiB'));
    expect((await http('GET caches/data/big')).bytes.equals(body)).toBe(true);
  });

  const keys = ['a/b', '/', '100%', '%2F', '%25', 'a b+c', 'a?b#c;d', '東京😀', '..', '__proto__', 'search/stats'];
  test.each([...keys, 'é'.repeat(15_000)].map((key) => [key.slice(0, 12), key]))(
    'the key %j is the one that a client would use',
    async (_, key) => {
      const path = `caches/data/${encodeURIComponent(key)}`;
      expect((await http(`PUT ${path}`, { body: key })).status).toBe(204);
      expect((await http(`GET ${path}`)).text).toBe(key);
      const { backend } = server;
      expect(await backend.cache('data').get(marshalKey(key, backend.schemas))).toBeDefined();
    },
  );

  test('a slash in a key need not be escaped, but a percent sign must', async () => {
    await http('PUT caches/data/users/7', { body: 'v' });
    expect((await http('GET caches/data/users%2F7')).text).toBe('v');
    expect(await http('GET caches/data/100%')).toMatchObject(failure(400, 'INVALID_ARGUMENT', '%25'));
  });

  test.each([
    ['application/x-java-object;type=java.lang.Integer', '7', 7],
    ['application/x-java-object; type=java.lang.Long', '9007199254740993', 9007199254740993n],
    ['application/json', '1.5', 1.5],
    ['application/json', '{"b":1,"a":2}', { a: 2, b: 1 }],
    ['application/json', '{"_type":"library.Book","title":"K","year":0}', { _type: 'library.Book', title: 'K' }],
    ['application/octet-stream; encoding=hex', '0x00FF', Buffer.from([0, 255])],
  ])('Key-Content-Type %s reads %s as a client would write it', async (type, text, key) => {
    const { backend } = server;
    await backend.cache('data').put(marshalKey(key, backend.schemas), marshal(text, backend.schemas));
    const headers = { 'key-content-type': type };
    expect((await http(`GET caches/data/${encodeURIComponent(text)}`, { headers })).text).toBe(text);
  });

  test('a key that is not of its declared type is refused', async () => {
    for (const type of ['application/x-java-object;type=java.lang.Integer', 'application/octet-stream;encoding=hex']) {
      const answer = await http('GET caches/data/seven', { headers: { 'key-content-type': type } });
      expect(answer).toMatchObject(failure(400, 'INVALID_ARGUMENT', "'seven' is not"));
    }
  });

  test('tags make reads and writes conditional', async () => {
    const status = async (method: string, headers: Record<string, string>) =>
      (await http(`${method} caches/data/tagged`, { headers, body: method === 'PUT' ? 'v' : undefined })).status;
    expect(await status('PUT', { 'if-match': '*' })).toBe(412);
    expect(await status('PUT', { 'if-none-match': '*' })).toBe(204);
    expect(await status('PUT', { 'if-none-match': '*' })).toBe(412);
    const old = (await http('GET caches/data/tagged')).headers.etag!;
    expect(await status('GET', { 'if-none-match': `"0", W/${old}` })).toBe(304);
    expect(await status('PUT', { 'if-match': old })).toBe(204);
    expect(await status('GET', { 'if-none-match': old })).toBe(200);
    for (const method of ['GET', 'PUT', 'DELETE']) expect(await status(method, { 'if-match': old })).toBe(412);
    const current = (await http('PUT caches/data/tagged', { body: 'v' })).headers.etag!;
    expect(await status('DELETE', { 'if-match': `${old}, ${current}` })).toBe(204);
  });

  test('of many writers who hold the same tag, one wins', async () => {
    const headers = { 'if-match': (await http('PUT caches/data/raced', { body: '' })).headers.etag! };
    const answers = await Promise.all(Array.from({ length: 20 }, () => http('PUT caches/data/raced', { headers })));
    expect(answers.map(({ status }) => status).sort()).toEqual([204, ...Array(19).fill(412)]);
  });

  test("expiry headers set an entry's end, and reads tell it", async () => {
    await http('POST caches/mortal', {
      json: { 'distributed-cache': { segments: 2, expiration: { lifespan: 90_500 } } },
    });
    const written = async (line: string, headers: Record<string, string>) => {
      expect((await http(line, { headers })).status).toBe(204);
      return (await http(line.replace(/^\w+/, 'HEAD'))).headers;
    };
    const both = await written('POST caches/mortal/k', { timeToLiveSeconds: '600', maxIdleTimeSeconds: '3600' });
    expect(both).toMatchObject({ timetoliveseconds: '600', maxidletimeseconds: '3600' });
    expect(both.expires).toBe(new Date(Number(both.created) + 600_000).toUTCString());
    expect(Number(both.lastused)).toBeGreaterThanOrEqual(Number(both.created));
    const conditional = await written('PUT caches/mortal/k', { timeToLiveSeconds: '70', 'if-match': '*' });
    expect([conditional.timetoliveseconds, conditional.lastused]).toEqual(['70', undefined]);
    expect((await written('PUT caches/mortal/k', { timeToLiveSeconds: '0' })).timetoliveseconds).toBe('91');
    expect(await written('PUT caches/mortal/k', { timeToLiveSeconds: '-1' })).not.toHaveProperty('expires');
  });

  test.each([
    ['PUT caches/data/mortal', '1.5'],
    ['PUT caches/data/mortal', '99999999999'],
    ['POST caches/data/mortal', 'soon'],
    ['GET caches/data/mortal', '60'],
    ['POST caches/unborn', '60'],
  ])('%s refuses a lifespan of %s', async (line, timeToLiveSeconds) => {
    const refusal = failure(400, 'INVALID_ARGUMENT', 'timeToLiveSeconds');
    expect(await http(line, { headers: { timeToLiveSeconds } })).toMatchObject(refusal);
    expect((await http(line.replace(/^\w+/, 'HEAD'))).status).toBe(404);
  });
});

describe('schemas', () => {
  test('a schema is created, read, replaced, listed and deleted', async () => {
    const body = 'syntax = "proto3"; message Pet { string name = 1; }';
    expect(await http('POST schemas/pets', { body })).toMatchObject({ status: 201, json: { name: 'pets.proto' } });
    expect((await http('POST schemas/pets.proto', { body })).status).toBe(409);
    expect((await http('PUT schemas/pets.proto', { body: `\ufeff${body}\n` })).status).toBe(200);
    expect((await http('GET schemas/pets.proto')).text).toBe(`${body}\n`);
    expect((await http('GET schemas')).json).toContainEqual({ name: 'pets.proto', error: null });
    expect((await http('GET schemas?action=types')).json).toEqual(['Pet', 'library.Book']);
    expect((await http('DELETE schemas/pets.proto')).status).toBe(204);
    expect((await http('DELETE schemas/pets.proto')).status).toBe(404);
  });

  test.each([`// Books\n${BOOKS}`, BOOKS.replace('\n', '\n// A book\n')])(
    'a schema whose line ends curl dropped is faulty, and the types stay (%#)',
    async (text) => {
      const answer = await http('PUT schemas/books.proto', { body: text.replaceAll('\n', '') });
      expect(answer.json.error.cause).toContain('--data-binary');
      expect((await http('GET schemas?action=types')).json).toContain('library.Book');
      await http('PUT schemas/books.proto', { body: BOOKS });
    },
  );

  test('a schema in UTF-16 is read by its byte-order mark', async () => {
    const text = '// Zürich\nmessage Wide {}';
    const little = Buffer.from(`\ufeff${text}`, 'utf16le');
    for (const body of [little, Buffer.from(little).swap16()]) {
      expect((await http('PUT schemas/wide.proto', { body })).status).toBe(200);
      expect((await http('GET schemas/wide.proto')).text).toBe(text);
      await http('DELETE schemas/wide.proto');
    }
  });

  test('a faulty schema is kept with its error', async () => {
    const error = { message: 'Schema bad.proto has errors', cause: expect.stringContaining('line 1') };
    const described = { name: 'bad.proto', error };
    expect(await http('PUT schemas/bad.proto', { body: 'message {' })).toMatchObject({ status: 200, json: described });
    expect((await http('GET schemas')).json).toContainEqual(described);
    expect((await http('GET schemas/bad?action=detailed')).json).toEqual({
      ...described,
      content: 'message {',
      caches: [],
    });
    expect((await http('GET caches/___protobuf_metadata/.errors')).text).toBe('bad.proto');
    expect((await http('PUT caches/___protobuf_metadata/bad.proto', { body: 'message Good {}' })).status).toBe(204);
    expect((await http('GET caches/___protobuf_metadata?action=keys')).json.sort()).toEqual([
      'bad.proto',
      'books.proto',
    ]);
    expect((await http('DELETE schemas/bad.proto')).status).toBe(204);
  });

  test('of racing POSTs one creates the schema, and an incompatible PUT needs force', async () => {
    const answers = await Promise.all(
      ['A', 'B', 'C'].map((name) => http('POST schemas/r', { body: `message ${name} {}` })),
    );
    expect(answers.map(({ status }) => status).sort()).toEqual([201, 409, 409]);
    const body = 'message D {}';
    expect(await http('PUT schemas/r', { body })).toMatchObject(failure(400, 'INVALID_SCHEMA', 'was removed'));
    expect((await http('PUT schemas/r?force=true', { body })).status).toBe(200);
    await http('DELETE schemas/r');
  });
});

describe('search', () => {
  const SEARCH = 'caches/books?action=search';
  const get = (query: string, rest = '') => http(`GET ${SEARCH}&query=${encodeURIComponent(query)}${rest}`);

  beforeAll(async () => {
    await http('POST caches/books');
    for (const year of [1, 2, 3]) {
      const json = { title: `T${year}`, year, isbn: `900719925474099${year}`, _type: 'library.Book' };
      expect((await http(`PUT caches/books/${year}`, { json })).status).toBe(204);
    }
  });

  test('columns come in the order selected, with exact integers and nulls', async () => {
    expect((await get('SELECT note, isbn, title FROM library.Book WHERE year = 3')).text).toBe(
      '{"hit_count":1,"hit_count_exact":true,"truncated":false,' +
        '"hits":[{"hit":{"note":null,"isbn":9007199254740993,"title":"T3"}}]}',
    );
  });

  test('a page of whole entries says that it is truncated', async () => {
    expect((await get('FROM library.Book ORDER BY year', '&offset=1&max_results=1')).json).toMatchObject({
      hit_count: 3,
      truncated: true,
      hits: [{ hit: { _type: 'library.Book', title: 'T2' } }],
    });
  });

  test('a POST carries parameters, lists and 64-bit integers among them', async () => {
    const body = `{"query": "SELECT title FROM library.Book WHERE year IN (:years) AND isbn = :isbn",
      "params": {"years": [2, 3], "isbn": 9007199254740993}, "max_results": "5"}`;
    expect((await http(`POST ${SEARCH}`, { body })).json).toMatchObject({ hits: [{ hit: { title: 'T3' } }] });
  });

  test('a bad search says what is wrong', async () => {
    const post = (json: object) => http(`POST ${SEARCH}`, { json: { query: 'FROM library.Book', ...json } });
    expect(await get('FROM library.Book WHERE yaer = 1')).toMatchObject(failure(400, 'INVALID_QUERY', "'year'"));
    expect(await http(`GET ${SEARCH}`)).toMatchObject(failure(400, 'INVALID_ARGUMENT', "'query'"));
    expect(await get('x', '&max_results=ten')).toMatchObject(failure(400, 'INVALID_ARGUMENT', 'max_results'));
    expect(await get('x', '&query=y')).toMatchObject(failure(400, 'INVALID_ARGUMENT', 'more than once'));
    expect(await post({ maxResults: 1 })).toMatchObject(failure(400, 'INVALID_ARGUMENT', "'max_results'"));
    expect(await post({ params: { a: null } })).toMatchObject(failure(400, 'INVALID_ARGUMENT', 'IS NULL'));
    expect(await get('x', '&local=yes')).toMatchObject(failure(400, 'INVALID_ARGUMENT', "'local'"));
  });

  test('only deleteByQuery deletes, and it does nothing else', async () => {
    const BY_QUERY = 'caches/books?action=deleteByQuery';
    const json = { query: 'DELETE FROM library.Book WHERE year = :year', params: { year: 1 } };
    expect((await get('DELETE FROM library.Book')).status).toBe(400);
    expect((await http(`POST ${SEARCH}`, { json })).status).toBe(400);
    expect((await http(`GET ${BY_QUERY}&query=DELETE+FROM+library.Book`)).status).toBe(405);
    expect((await http(`POST ${BY_QUERY}&query=FROM+library.Book`)).status).toBe(400);
    expect((await http(`POST ${BY_QUERY}`, { json })).json).toMatchObject({ hit_count: 1, hits: [] });
    expect((await http(`DELETE ${BY_QUERY}&query=DELETE+FROM+library.Book&local=false`)).json).toMatchObject({
      hit_count: 2,
    });
  });
});

describe('indexes', () => {
  const NOTES = `syntax = "proto3"; package notes;
    /** @Indexed */ message Note {
      /** @Text */ string text = 1;
      /** @Basic */ optional int32 day = 2;
      /** @Embedded(includeDepth = 1) */ repeated Note replies = 3;
    }`;

  test('an index is described, built, measured and cleared', async () => {
    await http('PUT schemas/notes.proto', { body: NOTES });
    const indexing = { 'indexing-mode': 'manual', 'index-writer': { 'queue-size': 1 }, 'key-transformers': [] };
    const created = await http('POST caches/notes', { json: { 'local-cache': { segments: 1, indexing } } });
    expect(created.headers['tessera-warning']).toContain('no effect: index-writer.queue-size, key-transformers.');
    await http('PUT caches/notes/1', { json: { _type: 'notes.Note', day: 1 } });

    const day = { type: 'int32', searchable: true, 'multi-valued': false };
    const replies = { nested: true, 'multi-valued': true, 'value-fields': { day: { 'multi-valued-in-root': true } } };
    expect((await http('GET caches/notes/search/indexes/metamodel')).json).toMatchObject([
      {
        'entity-name': 'notes.Note',
        'value-fields': { day, text: { analyzer: 'standard' } },
        'object-fields': { replies },
      },
    ]);
    for (const action of ['reindex&mode=async', 'reindex', 'updateSchema']) {
      expect((await http(`POST caches/notes/search/indexes?action=${action}`)).status).toBe(204);
    }
    await http('GET caches/notes?action=search&query=FROM+notes.Note+WHERE+day=1&local=true&hit_count_accuracy=5');
    expect((await http('GET caches/notes/search/stats?scope=cluster')).json).toMatchObject({
      query: { indexed_local: { count: 1, slowest: 'FROM notes.Note WHERE day=1' }, non_indexed: { count: 0 } },
      index: { types: { 'notes.Note': { count: 1 } }, reindexing: false },
    });
    for (const what of ['indexes', 'stats']) await http(`POST caches/notes/search/${what}?action=clear`);
    expect((await http('GET caches/notes/search/stats')).json).toMatchObject({
      query: { indexed_local: { count: 0 } },
      index: { types: { 'notes.Note': { count: 0 } }, backlog: 1 },
    });
  });

  test.each(['POST caches/data/search/indexes?action=reindex', 'GET caches/data/search/indexes/metamodel'])(
    '%s needs an index',
    async (line) => expect(await http(line)).toMatchObject(failure(400, 'INVALID_ARGUMENT', "'indexing'")),
  );
});

describe('any route', () => {
  test.each([
    ['GET caches/data?action=stats', 400, "'stats'"],
    ['GET caches/data?action=entries&metadata=true', 400, "'metadata'"],
    ['POST caches/x?template=org.infinispan.SCATTERED_SYNC', 400, 'SCATTERED_SYNC'],
    ['POST caches/data/search/indexes', 400, 'reindex'],
    ['GET caches/data/search/indexes/other', 404, 'search/indexes'],
    ['GET counters', 404, '/rest/v2/counters'],
    ['PATCH caches/data/k', 405, 'PATCH'],
    ['GET caches/data/%FF', 400, 'UTF-8'],
  ])('%s is refused by name', async (line, status, message) => {
    expect(await http(line)).toMatchObject({ status, json: { message: expect.stringContaining(message) } });
  });

  test('a page from elsewhere cannot use a node on loopback', async () => {
    const own = `localhost:${server.clientAddress.port}`;
    const status = async (headers: Record<string, string>) => (await http('GET caches', { headers })).status;
    for (const host of ['rebound.example', '127.0.0.1.example:80', 'localhost.example']) {
      expect(await status({ host })).toBe(403);
    }
    for (const origin of ['https://page.example', 'null', 'http://localhost:3000']) {
      expect(await status({ host: own, origin })).toBe(403);
    }
    expect(await status({ host: own, origin: `http://${own}` })).toBe(200);
    expect(await status({ host: '[::1]:11222' })).toBe(200);
  });

  test('stored markup is served as inert text', async () => {
    await http('PUT caches/data/page.html', { body: '<script>alert(1)</script>' });
    const { headers } = await http('GET caches/data/page.html', { headers: { accept: 'text/html,*/*;q=0.8' } });
    expect(headers).toMatchObject({ 'content-type': 'text/plain; charset=utf-8', 'x-content-type-options': 'nosniff' });
  });

  test('a healthy node says so on every health route', async () => {
    await expect.poll(async () => (await http('GET /health/safe')).status).toBe(200);
    for (const route of ['live', 'ready']) expect((await http(`GET /health/${route}`)).status).toBe(200);
    expect((await http('GET container/health/status')).text).toBe('HEALTHY');
    expect((await http('GET container/health')).json).toMatchObject({
      cluster_health: { health_status: 'HEALTHY', number_of_nodes: 1, node_names: ['solo'] },
      cache_health: expect.arrayContaining([{ status: 'HEALTHY', cache_name: 'data' }]),
    });
  });
});
