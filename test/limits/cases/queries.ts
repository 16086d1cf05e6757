import { expect } from 'vitest';
import type { CacheSettings } from '../../../client/index.ts';
import type { ErrorCode } from '../../../proto/errors.ts';
import type { CappedNode } from '../capped-node.ts';
import { edge, elsewhere, expectRefusal, KiB, lowered, MiB, outside, type Table, times } from '../case.ts';
import { take, wrap } from '../raw-grpc.ts';

const SCHEMA = `syntax = "proto3";
  /** @Indexed
    * @GeoPoint(fieldName = "place") */
  message Doc {
    /** @Basic */ int32 n = 1;
    string s = 2;
    /** @Text */ repeated string text = 3;
    repeated Doc parts = 4;
    Doc next = 5;
    bytes blob = 6;
    /** @Latitude(fieldName = "place") */ optional double lat = 7;
    /** @Longitude(fieldName = "place") */ optional double lon = 8;
    repeated int32 many = 9;
    /** @Text(analyzer = "inflate") */ string inflated = 10;
  }`;
const words = (count: number) => times(count, (at) => `w${at}`).join(' ');
const DOC = { n: 1, s: 'a'.repeat(1024), text: [words(1024), 'a'.repeat(200)], parts: [{ n: 1 }], lat: 0, lon: 0 };

async function cacheOf(node: CappedNode, docs: object[], settings?: CacheSettings) {
  await node.grid.schemas.register('doc.proto', SCHEMA);
  const cache = await node.cache(settings);
  await cache.putAll(docs.map((doc, key) => [key, { _type: 'Doc', ...doc }]));
  return cache;
}

/** The query at the limit finds the one document, by a scan and with an index. A request is its text, or more of it. */
function query(
  cause: RegExp | string,
  requestOf: (size: number) => string | object,
  code: ErrorCode = 'LIMIT_EXCEEDED',
) {
  return outside(async (node, limit) => {
    for (const settings of [{}, { indexing: { entities: ['Doc'] } }]) {
      const cache = await cacheOf(node, [DOC], settings);
      if (settings.indexing) await cache.reindex();
      const run = (request) =>
        node.grpc.call('Query', { cache: cache.name, ...(typeof request === 'string' ? { query: request } : request) });
      expect(await run(requestOf(limit))).toMatchObject({ hitCount: 1, rows: [{ key: wrap(0) }] });
      await expectRefusal(run(requestOf(limit + 1)), code, cause);
    }
  });
}

const where = (condition: string) => `FROM Doc d WHERE ${condition}`;
const joins = (count: number) => times(count, (at) => `JOIN d.parts p${at}`).join(' ');
const given = (condition: string, values: Buffer[]) => ({
  query: where(condition),
  parameters: [{ name: 'p', values }],
});

export default {
  queryLength: query('The query has 100001 characters', (length) => where('d.n = 1').padEnd(length)),
  queryDepth: [
    query('nest more than 64 deep', (depth) => where(`${'('.repeat(depth)}d.n = 1${')'.repeat(depth)}`)),
    query('more than 64 steps', (steps) => `FROM Doc WHERE ${'next.'.repeat(steps - 1)}lat IS NULL`),
  ],
  queryTerms: query('more than 1024', (count) => where(times(count, (at) => `d.n = ${at}`).join(' OR '))),
  queryListValues: query('IN lists hold more than 32768', (count) => given('d.n IN (:p)', times(count, wrap))),
  queryParameterBytes: outside(async (node, limit) => {
    const cache = await cacheOf(node, [{ blob: Buffer.alloc(limit - 8) }]);
    const find = (length) =>
      cache.query('SELECT d.n FROM Doc d WHERE d.blob = :p', { params: { p: Buffer.alloc(length) } });
    expect((await find(limit - 8)).hitCount).toBe(1);
    await expectRefusal(find(limit + 1), 'LIMIT_EXCEEDED', 'Parameters take more than 4194304 bytes');
  }),
  queryRequestValues: query('more than 262144 values', (count) => {
    const one = wrap(1);
    return given(
      'd.n = 1',
      times(count, () => one),
    );
  }),
  likePatternBytes: query('LIKE pattern is longer than 1024', (length) => where(`d.s LIKE '${'_'.repeat(length)}'`)),
  queryJoins: query('more than 8 joins', (count) => `FROM Doc d ${joins(count)} WHERE p0.n = 1`),
  // Each OR that mixes two aliases doubles the conditions, so the limit is met in steps.
  queryJoinConditions: outside(async (node) => {
    const cache = await cacheOf(node, [DOC]);
    const mix = (count) =>
      cache.query(`FROM Doc d ${joins(2)} WHERE ${times(count, (at) => `(p0.n = 1 OR p1.n = ${at})`).join(' AND ')}`);
    expect((await mix(6)).hitCount).toBe(1);
    await expectRefusal(mix(8), 'LIMIT_EXCEEDED', 'unfold into more than 2048 conditions');
  }),
  polygonVertices: query(
    /3 to 4096 vertices/,
    (count) => {
      const corner = (turn) => `(${Math.sin(turn).toFixed(4)},${Math.cos(turn).toFixed(4)})`;
      return where(`d.place WITHIN polygon(${times(count, (at) => corner((2 * Math.PI * at) / count))})`);
    },
    'INVALID_QUERY',
  ),
  queryRows: query('offset + maxResults is 1000001', (maxResults) => ({ query: 'FROM Doc', maxResults })),
  queryCells: outside(async (node, limit) => {
    const rows = limit / 1000;
    const { name } = await cacheOf(
      node,
      times(rows + 1, () => ({})),
    );
    const select = async (most) => {
      const body = { query: `SELECT ${times(1000, () => 'lat')} FROM Doc`, maxResults: most };
      return (await node.grpc.call('Query', { cache: name, ...body })).rows;
    };
    const answer = await select(rows);
    expect([answer.length, answer.at(-1).cells.length]).toEqual([rows, 1000]);
    await expectRefusal(select(rows + 1), 'LIMIT_EXCEEDED', 'more than 4000000 cells');
  }),
  queryGroups: [
    lowered(5000, async (node, limit) => {
      const cache = await cacheOf(
        node,
        times(limit + 1, (n) => ({ n })),
      );
      const group = (count) => cache.query(`SELECT n, COUNT(*) FROM Doc WHERE n < ${count} GROUP BY n`);
      expect((await group(limit)).hitCount).toBe(limit);
      await expectRefusal(group(limit + 1), 'LIMIT_EXCEEDED', `more than ${limit} groups`);
    }),
    elsewhere('unit/node/query/limits.test.ts', 'too many groups are refused'),
  ],
  queryResultBytes: outside(async (node, limit) => {
    const rows = limit / MiB;
    const cache = await cacheOf(
      node,
      times(rows + 1, () => ({ blob: Buffer.alloc(MiB - KiB) })),
    );
    expect((await cache.query('FROM Doc', { maxResults: rows })).hits.length).toBe(rows);
    await expectRefusal(cache.query('FROM Doc', { maxResults: rows + 1 }), 'LIMIT_EXCEEDED', 'more than 36 MiB');
  }, {}),
  queryEntryWork: outside(async (node) => {
    const cache = await cacheOf(node, [{ s: 'a'.repeat(8 * MiB) }]);
    const like = (count) =>
      cache.query(`SELECT d.n ${where(times(count, (at) => `d.s LIKE '%a_${at}%'`).join(' OR '))}`);
    expect((await like(1)).hitCount).toBe(0);
    await expectRefusal(like(500), 'LIMIT_EXCEEDED', 'key 0 is too large for a query with so many conditions');
  }),
  // Only code on the node can begin so many in one turn, before any has ended.
  concurrentQueries: outside(async (node, limit) => {
    const { name } = await cacheOf(node, [DOC]);
    const outcomes = await node.grid.execute('queryAtOnce', { name, query: 'FROM Doc', count: limit + 1 });
    expect(outcomes).toEqual([
      ...times(limit, () => 1),
      expect.stringMatching(/^NOT_APPLIED The node is running 1024 queries/),
    ]);
  }),
  // The calls past the limit wait their turn.
  streamQueries: [
    outside(async (node, limit) => {
      const outcomes = await batch(node, limit + 1);
      expect(outcomes.map(({ response }) => response.hitCount)).toEqual(times(limit + 1, () => 1));
    }),
    elsewhere(
      'unit/node/endpoints/grpc/query-session.test.ts',
      'a stream runs a bounded number of queries, and is not read while more are waiting',
    ),
  ],
  queryBatchItems: outside(
    edge('LIMIT_EXCEEDED', 'at most 1024 calls and cancellations', async (node, count) => {
      expect((await batch(node, count)).filter(({ response }) => response.hitCount === 1)).toHaveLength(count);
    }),
  ),
  continuousHits: outside(async (node, limit) => {
    const cache = await cacheOf(node, [DOC, DOC]);
    const follow = (maxCount) => cache.continuousQuery('FROM Doc', { maxCount });
    using answer = await follow(limit);
    expect(answer.size).toBe(2);
    await expectRefusal(follow(limit + 1), 'INVALID_ARGUMENT', /'maxCount'.*4,?000,?000/);
    await expectRefusal(follow(1), 'LIMIT_EXCEEDED', 'more than 1 hits');
  }),

  phraseTokens: query('more than 1024 tokens', (count) => where(`d.text : '${words(count)}'`)),
  sloppyPhraseTokens: query('at most 64 tokens', (count) => where(`d.text : '${words(count)}'~1`)),
  phraseSlop: query('at most 1000 positions', (slop) => where(`d.text : 'w0 w${slop + 1}'~${slop}`)),
  textPatternSize: query('longer than 1024 bytes', (length) => where(`d.text : '${'w1023'.padEnd(length, '*')}'`)),
  textValues: outside(
    edge('LIMIT_EXCEEDED', /key 0 cannot be searched.*over 500000 values/, async (node, count) => {
      const cache = await cacheOf(node, [{ text: times(count, (at) => (at === count - 1 ? 'last' : 'a')) }]);
      expect((await cache.query(`SELECT d.n ${where("d.text : 'last'")}`)).hitCount).toBe(1);
    }),
  ),
  pluginAnalyzerExpansion: outside(async (node, limit) => {
    const search = async (bytes) => {
      const cache = await cacheOf(node, [{ inflated: `${bytes}`.padEnd(1000) }]);
      return cache.query(`SELECT d.n ${where("d.inflated : 'x*'")}`);
    };
    expect((await search(1000 * limit)).hitCount).toBe(1);
    await expectRefusal(search(1000 * limit + 100), 'LIMIT_EXCEEDED', /key 0 cannot be searched.*'inflate'/);
  }),
} satisfies Table;

async function batch(node: CappedNode, count: number) {
  const request = { cache: (await cacheOf(node, [{}])).name, query: 'FROM Doc' };
  const stream = node.grpc.open('QueryBatch');
  stream.write({ calls: times(count, (id) => ({ id, timeoutMs: 100_000, request })) });
  return take(stream, 'outcomes', count);
}
