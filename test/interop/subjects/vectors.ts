import { SIMILARITIES } from '../../../proto/schema/similarity.ts';
import { SeededRandom } from '../../simulation/world/random.ts';
import { each, type Message, type Subject } from '../subject.ts';

const fields = SIMILARITIES.map(
  (similarity, i) => `
  /** @Vector(dimension = 4, similarity = ${similarity}) */
  repeated float floats_${i} = ${10 + i};
  /** @Vector(dimension = 4, similarity = ${similarity}) */
  optional bytes bytes_${i} = ${20 + i};`,
);

const schema = `
syntax = "proto2";
package vectors;

/** @Indexed */
message Item {
  /** @Basic(sortable = true, projectable = true) */
  required int32 id = 1;
  /** @Text */
  optional string kind = 2;
  ${fields.join('')}
}`;

const random = new SeededRandom(1);

/** So few that Lucene's graph search is exact. The last has no vectors. */
const values = Array.from({ length: 25 }, (_, id): Message => {
  const point = Array.from({ length: 4 }, () => Math.round(200 * random.next() - 100));
  const vectors = SIMILARITIES.flatMap((similarity, i) => [
    [`floats_${i}`, point.map((x) => x / (similarity === 'INNER_PRODUCT' ? Math.hypot(...point) : 32))],
    [`bytes_${i}`, Buffer.from(point)],
  ]);
  return { _type: 'vectors.Item', id, kind: id % 3 ? 'dog' : 'cat', ...(id < 24 && Object.fromEntries(vectors)) };
});

const scored = each('SELECT i.id, score(i) FROM vectors.Item i WHERE', [
  ...SIMILARITIES.flatMap((_, i) =>
    [3, 24].flatMap((k) => [
      { text: `i.floats_${i} <-> [0.5, -0.5, 0.5, 0.5]~${k}`, tolerance: 1e-6 },
      `i.bytes_${i} <-> [7, -20, 90, 3]~${k}`,
    ]),
  ),
  "i.floats_0 <-> [1, 1, 1, 1]~3 FILTERING i.kind : 'cat'",
]);

const forms = each('FROM vectors.Item i WHERE', [
  'i.floats_0 <-> [1, 1, 1, 1]~5',
  'i.floats_0 <-> [1, 1, 1, 1]~100',
  'i.floats_0 <-> [1, 1, 1, 1]~5 ORDER BY i.id DESC',
  { text: 'i.floats_0 <-> [1, 1, 1, 1]', maxResults: 4 },
  { text: 'i.floats_0 <-> [1, 1, 1, 1]~6', offset: 2, maxResults: 2 },
  { text: 'i.floats_0 <-> [:v]~:k', params: { v: [1.5, 0, -2, 1], k: 3 } },
  { text: 'i.floats_0 <-> [:a, :b, :c, :d]~3', params: { a: 1, b: 0.5, c: -2.5, d: 1 } },
  { text: 'i.bytes_0 <-> [:v]~3', params: { v: Buffer.from([7, -20, 90, 3]) } },
  'i.floats_0 <-> [1, 1, 1, 1]~3 FILTERING i.id > 15',
  "i.floats_0 <-> [1, 1, 1, 1]~5 FILTERING (i.kind : 'cat' AND i.id < 7)",
  "i.floats_0 <-> [1, 1, 1, 1]~5 FILTERING (i.kind : 'cat' OR i.id = 1)",
  ...each(
    '',
    [
      'i.floats_0 <-> [1, 1, 1]~3',
      'i.floats_0 <-> [1, 1, 1, 1]~0',
      'i.floats_3 <-> [0, 0, 0, 0]~3',
      'i.bytes_0 <-> [1, 1, 1, 200]~3',
      'i.floats_0 <-> [1, 1, 1, 1]~3 AND i.id > 1',
      'i.floats_0 <-> [1, 1, 1, 1]~3 OR i.floats_2 <-> [1, 1, 1, 1]~3',
      'i.floats_0 <-> [1, 1, 1, 1]~3 FILTERING i.floats_2 <-> [1, 1, 1, 1]~3',
    ],
    { refused: true },
  ),
]);

export const vectors: Subject = { name: 'vectors', schema, values, needsIndex: true, cases: [...scored, ...forms] };
