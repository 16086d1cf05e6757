import { expect, onTestFinished, test, vi } from 'vitest';
import { startNode } from '../../index.ts';
import { Impacts } from '../../node/index/text/impacts.ts';
import { range } from './cluster.ts';

const NOTES = `syntax = "proto3";
  /** @Indexed */
  message Note {
    /** @Basic */ int32 n = 1;
    /** @Text */ string text = 2;
  }`;
const CONDITIONS = [
  "text : 'w0'",
  "text : 'w3'",
  "text : 'w0'^0",
  "text : 'w0' AND n > 2900",
  "text : 'w4' OR n < 2000",
  "text : 'w0' AND text : 'w5'",
  "text : 'w0 w1'",
  "text : 'w1 w0 w1'",
  "text : 'w0 w6'~2",
];

/** Low numbers are the most common. */
const wordAt = (n: number, place: number) => `w${Math.floor(30 ** ((Math.sin(n * 31 + place) * 1e4 + 1e4) % 1)) - 1}`;
const note = (n: number) => ({
  _type: 'Note',
  n,
  text: Array.from(range(3 + (n % 6)), (at) => wordAt(n, at)).join(' '),
});

test('an index that skips most matches of a common word answers as a scan does', async () => {
  const grid = await startNode({ port: 0, clusterPort: 0, logLevel: 'error' });
  const skipping = vi.spyOn(Impacts.prototype, 'batches');
  onTestFinished(() => {
    skipping.mockRestore();
    return grid.close();
  });
  await grid.schemas.register('notes.proto', NOTES);
  const [indexed, plain] = [await grid.createCache('indexed', { indexing: {} }), await grid.createCache('plain')];
  for (const cache of [indexed, plain]) await cache.putAll(range(3000).map((n) => [n, note(n)]));
  await indexed.reindex();

  const compare = async () => {
    for (const condition of CONDITIONS) {
      for (const page of [{ maxResults: 5 }, { offset: 200, maxResults: 20 }, { offset: 900, maxResults: 9 }]) {
        const query = `SELECT n, score(it) FROM Note it WHERE ${condition} ORDER BY score(it) DESC`;
        expect(await indexed.query(query, page), condition).toEqual(await plain.query(query, page));
      }
    }
  };
  await compare();
  expect(skipping).toHaveBeenCalled();

  const { hits } = await plain.query<{ n: number }>("FROM Note WHERE text : 'w0'", { maxResults: 100 });
  for (const cache of [indexed, plain]) {
    for (const { n } of hits) await (n % 2 === 0 ? cache.remove(n) : cache.put(n, note(n + 1)));
  }
  await compare();
});
