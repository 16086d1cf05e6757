import { expect, test } from 'vitest';
import { decodeCursor, encodeCursor } from '../../../../../node/query/scatter/cursor.ts';
import { prepare, schemasOf } from '../harness.ts';

const schemas = schemasOf('/** @Indexed */ message Note { /** @Text */ optional string text = 1; }');
const scored = prepare(schemas, "SELECT score(n) FROM Note n WHERE n.text : 'dune'");
const [signature] = scored.surveyor().statistics.keys();
const field = (...terms: string[]) => ({ entries: 5, tokens: 9, frequencies: new Map(terms.map((term) => [term, 2])) });
const cursorWith = (fields: object) => ({ from: 0, to: 4, after: 'x', statistics: new Map(Object.entries(fields)) });

test("a cursor carries the statistics of its query's terms", () => {
  const cursor = cursorWith({ [signature]: field('dune') });
  expect(decodeCursor(encodeCursor(cursor), scored, 4)).toEqual(cursor);
});

test.each([
  ['a field too many', scored, { [signature]: field('dune'), other: field() }],
  ['a term too many', scored, { [signature]: field('dune', 'river') }],
  ['another term', scored, { [signature]: field('river') }],
  ['no statistics', scored, {}],
  ['statistics for a query that does not score', prepare(schemas, 'FROM Note'), { [signature]: field('dune') }],
])('a cursor with %s is refused', (_, query, fields) => {
  expect(() => decodeCursor(encodeCursor(cursorWith(fields)), query, 4)).toThrow('does not belong to this query');
});
