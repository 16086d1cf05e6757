import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { startNode } from '../../../../index.ts';
import { marshal } from '../../../../proto/values/marshal.ts';
import { SeededRandom } from '../../../simulation/world/random.ts';
import { scatter, schemasOf } from './harness.ts';

const SCHEMA = `
  syntax = "proto3";
  /** @Indexed */
  message T {
    /** @Keyword */ optional string s = 1;
    /** @Basic */ int32 i = 2;
    /** @Basic */ optional double d = 3;
    /** @Basic */ optional int64 l = 20;
    /** @Basic */ optional sint32 z = 2047;
    /** @Basic */ optional float f = 6;
    optional string filler = 7;
  }`;
const POOLS = {
  s: ['', 'a', 'a\0', 'abc', 'abcd', 'abcde', 'é', 'x'.repeat(27), 'x'.repeat(28), 'y'.repeat(200)],
  i: [0, 1, -1, 127, 128, 2 ** 21, 2 ** 28 - 1, 2 ** 28, 2 ** 31 - 1],
  d: [0, -0, 0.1, 1 / 3, 1e16, -1e16, 1e-30, 1e40, 5e-324, 1e300],
  l: [0n, -1n, 2n ** 27n, 2n ** 53n, 2n ** 53n + 1n, 2n ** 63n - 1n, -(2n ** 63n)],
  z: [0, -1, 1, 2 ** 31 - 1],
  f: [0.5, Number.NaN, Number.POSITIVE_INFINITY],
  filler: ['', 'f'.repeat(100), 'f'.repeat(300)],
};
const AGGREGATES = 'COUNT(*), COUNT(s), COUNT(i), SUM(i), SUM(d), AVG(d), SUM(l), SUM(z), MIN(s), MAX(l), MAX(f)';
const QUERIES = [
  ...['s', 'i', 'd', 'l', 'f', 's, z'].map((keys) => `SELECT ${keys}, ${AGGREGATES} FROM T GROUP BY ${keys}`),
  `SELECT COUNT(DISTINCT l), SUM(f) FROM T`,
  ...[
    ...POOLS.s.map((text) => `s = '${text}'`),
    ...['i = 0', 'i > 127', 'i <= 268435456', 'd BETWEEN 0 AND 0.1', 'd < 0', 'f > 1', 'z != 1', 's IS NULL OR z < 0'],
    ...['l = 9007199254740992', 'l > 9007199254740992', 'l < 9007199254740993'],
  ].map((condition) => `SELECT ${AGGREGATES} FROM T WHERE ${condition}`),
];

const schemas = schemasOf(SCHEMA);
const random = new SeededRandom(1);
const objects = Array.from({ length: 600 }, () => {
  const fields = Object.entries(POOLS).filter(() => random.chance(0.8));
  return { _type: 'T', ...Object.fromEntries(fields.map(([name, pool]) => [name, random.pick(pool)])) };
});
const entries = objects.map((object, id) => ({ key: marshal(id, schemas), value: marshal(object, schemas) }));
const oneByOne = (text, some) => scatter(schemas, [some], text, { maxResults: 100 }).rows;
const skimmed = (text, some) => scatter(schemas, [[], some], text, { maxResults: 100 }).rows;

let grid: Awaited<ReturnType<typeof startNode>>;
beforeAll(async () => {
  grid = await startNode({ port: 0, clusterPort: 0 });
  await grid.schemas.register('t.proto', SCHEMA);
});
afterAll(() => grid.close());

test.each([
  ['a sweep', {}, 'Scan every entry'],
  ['the columns of an index', { indexing: {} }, 'Aggregate from the index'],
])('aggregates from %s equal those of entries read one by one', async (_, settings, step) => {
  const cache = await grid.getOrCreateCache(`t${Object.keys(settings).length}`, settings);
  await cache.putAll(objects.map((object, id) => [id, object]));
  await vi.waitFor(
    async () => expect(JSON.stringify(await cache.query(`EXPLAIN ${QUERIES[0]}`))).toContain(step),
    10_000,
  );
  for (let id = 0; id < 10; id++) await cache.remove(id);

  for (const text of QUERIES) {
    const { hits } = await cache.query(text);
    expect(hits.map(Object.values), text).toEqual(oneByOne(text, entries.slice(10)));
  }
});

test('a damaged entry is judged alike whether or not it is skimmed', () => {
  const outcome = (run, text, entry) => {
    try {
      return run(text, [entry]);
    } catch (error) {
      return error.message;
    }
  };
  const outcomes = new Set();
  for (const { key, value: whole } of entries) {
    const value = Uint8Array.from(whole);
    for (let left = random.int(1, 2); left > 0; left--) {
      value[random.int(0, Math.min(40, value.length - 1))] = random.pick([0, 8, 10, 0x80, 0xff, random.int(0, 255)]);
    }
    const text = random.pick(QUERIES);
    const expected = outcome(oneByOne, text, { key, value });
    outcomes.add(typeof expected);
    expect(outcome(skimmed, text, { key, value }), text).toEqual(expected);
  }
  expect(outcomes).toEqual(new Set(['string', 'object']));
});
