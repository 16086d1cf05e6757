import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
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

describe('tessera query', () => {
  async function printed(text: string, flags = {}) {
    let output = '';
    const write = vi.spyOn(process.stdout, 'write').mockImplementation(((part: string, done: () => void) => {
      output += part;
      done();
    }) as never);
    const common = { server: grid.address, offset: 0, timeoutMs: 30_000 };
    await query('rows', text, { ...common, ...flags }).finally(() => write.mockRestore());
    return output;
  }

  beforeAll(async () => {
    await grid.schemas.register('r.proto', 'message R { optional int32 n = 1; optional string s = 2; }');
    const rows = await grid.createCache('rows', { segments: 2 });
    await rows.putAll(Array.from({ length: 1001 }, (_, n) => [n, { _type: 'R', n, s: `0${n}` }]));
  });

  test('a parameter is JSON, or else text', async () => {
    const text = 'SELECT n FROM R WHERE n IN (:ns) AND s = :s';
    expect(await printed(text, { param: ['ns=[1,2]', 's=02'], local: true })).toBe('n\n-\n2\n\n1 row.\n');
    await expect(printed(text, { param: ['ns'] })).rejects.toThrow('name=value');
  });

  test('--all prints every page, as tables or as one document', async () => {
    expect(await printed('SELECT n FROM R ORDER BY n', { all: true })).toMatch(
      /\n999\n\n +n\n-+\n1000\n\n1001 rows.\n$/,
    );
    const json = async (text: string) => JSON.parse(await printed(text, { all: true, json: true }));
    expect(await json('FROM R')).toMatchObject({ hits: { length: 1001 }, hit_count: 1001, truncated: false });
    expect(await json('FROM R WHERE n < 0')).toMatchObject({ hits: [], hit_count: 0 });
  });

  test('an EXPLAIN prints no count, and a DELETE nothing else', async () => {
    expect(await printed('EXPLAIN DELETE FROM R')).not.toMatch(/\d rows?\.\n$|Removed/);
    expect(await printed('DELETE FROM R WHERE n < 2')).toBe('Removed 2 entries.\n');
  });
});
