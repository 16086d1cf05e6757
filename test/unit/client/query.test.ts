import { afterAll, beforeAll, expect, test } from 'vitest';
import { type Cache, type EmbeddedGrid, InvalidQueryError, startNode } from '../../../index.ts';
import { query } from '../../../node/cli/query.ts';

let grid: EmbeddedGrid;
let cache: Cache;
const BLAME = /key 'k1'.*restore the schema/;

afterAll(() => grid.close());
beforeAll(async () => {
  grid = await startNode({ port: 0, clusterPort: 0 });
  await grid.schemas.register('t.proto', 'message T { optional int32 n = 1; }');
  cache = await grid.createCache('things', { segments: 4 });
  await cache.put('k1', { _type: 'T', n: 7 });
  await grid.schemas.register('t.proto', 'message T { optional string n = 1; }', { force: true });
});

test.each(['FROM T', 'SELECT n FROM T'])(
  'once a field has changed its type, %s names the key and suspects the schema',
  async (text) => {
    const flags = { server: grid.address, offset: 0, timeoutMs: 30_000 };
    for (const attempt of [() => cache.query(text), () => query('things', text, flags)]) {
      const error = await attempt().catch((thrown) => thrown);
      expect(error).toBeInstanceOf(InvalidQueryError);
      expect(error.message).toMatch(BLAME);
    }
    const response = await fetch(`http://${grid.address}/rest/v2/caches/things?action=search&query=${text}`);
    expect(await response.json()).toEqual({ code: 'INVALID_QUERY', message: expect.stringMatching(BLAME) });
  },
);

test.each([Infinity, 2 ** 40, -1])('a maxResults of %d is told the real limit', async (maxResults) => {
  await expect(cache.query('FROM T', { maxResults })).rejects.toThrow(/ 1000000\b/);
});
