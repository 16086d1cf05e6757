import { describe, expect, test } from 'vitest';
import { loaded, refusal, rowsOf } from './harness.ts';

describe('rows are found in', () => {
  test.each([
    ['an array', 'a.json', '[\n  {"a": 1},\n  {"a": 2}\n]\n'],
    ['a wrapped array', 'a.json', '{"n": 2, "tags": ["x"], "none": [], "data": [{"a": 1}, {"a": 2}], "next": {}}'],
    ['JSON Lines', 'a.NDJSON', '{"a": 1}\r\n\r\n{"a": 2}'],
    ['JSON Lines named .json', 'a.json', '{"a": 1}\n{"a": 2}\n'],
    ['JSON named .txt', 'a.txt', '\ufeff[{"a": 1}, {"a": 2}]'],
  ])('%s', async (_, name, content) => {
    expect(await rowsOf(name, content)).toEqual([{ a: 1 }, { a: 2 }]);
  });
});

test('objects become nested messages and arrays repeated fields', async () => {
  const row = { homeTown: { zipCode: '00501' }, tags: ['a'], legs: [{ km: 1 }, { km: 2.5 }], grid: [[1], [2, 3]] };
  expect(await rowsOf('a.json', JSON.stringify([row, { homeTown: null }]))).toEqual([
    { home_town: { zip_code: '00501' }, tags: ['a'], legs: row.legs, grid: [{ values: [1] }, { values: [2, 3] }] },
    {},
  ]);
});

test('strings stay strings, and numbers among them keep their spelling', async () => {
  expect(await rowsOf('a.json', '[{"a": "1", "b": "x", "c": "true"}, {"a": "", "b": 1.10}]')).toEqual([
    { a: '1', b: 'x', c: 'true' },
    { a: '', b: '1.10' },
  ]);
});

test('integers stay exact, as text if they are too long', async () => {
  expect(await rowsOf('a.jsonl', '{"a": 9007199254740993, "b": 123456789012345678901234567890}')).toEqual([
    { a: 9007199254740993n, b: '123456789012345678901234567890' },
  ]);
});

test('a whole number written with a fraction makes a double', async () => {
  expect((await loaded('a.jsonl', '{"a": 1.0}')).schemaText).toContain('optional double a = 1;');
});

test('escapes and characters survive the ends of chunks', async () => {
  const text = 'é"\\\n😀'.repeat(30_000);
  expect(await rowsOf('a.json', JSON.stringify([{ text }]))).toEqual([{ text }]);
});

test('names that every object inherits are ordinary fields', async () => {
  const [first, second] = await rowsOf(
    'a.jsonl',
    '{"__proto__": {"constructor": 1}, "_type": "x"}\n{"constructor": 2}',
  );
  expect(Object.entries(first!)).toEqual([
    ['proto', { constructor: 1 }],
    ['type', 'x'],
  ]);
  expect(Object.entries(second!)).toEqual([['constructor', 2]]);
});

describe('a flaw is reported with its place', () => {
  test.each([
    ['a truncated file', '[{"a": 1},\n{"a": ', /a\.json, line 2: .*the file ends/],
    ['a trailing comma', '[{"a": 1},\n]', /line 2: .*no comma/],
    ['NaN', '[\n{"a": NaN}]', /line 2: 'NaN' is not a JSON value/],
    ['a bad escape', '[{"a": "C:\\x"}]', /line 1: .*bad escape/],
    ['a row that is no object', '[{"a": 1},\n2]', /line 2: Expected a row/],
    ['text after the end', '[{"a": 1}]\n[{"a": 2}]', /line 2: Expected the end/],
    ['a repeated property', '[{"a": 1, "a": 2}]', /'a' appears twice/],
    ['an object in place of a scalar', '[{"a": 1},\n{"a": {}}]', /line 2: 'a' holds an object here but '1' on line 1/],
    ['a null in an array', '[{"a": {"b": [null]}}]', /'a.b' holds a null/],
    ['two arrays of rows', '{"a": [{}],\n"b": [{}]}', /line 2: Both 'a' and 'b'/],
    ['a lone object', '{"a": 1}', /--format jsonl/],
    ['deep nesting', `[{"a": ${'['.repeat(100_000)}`, /nest more than 16/],
    ['data used as names', JSON.stringify(Array.from({ length: 1001 }, (_, i) => ({ [i]: 1 }))), /too many/],
  ])('%s', async (_, content, message) => {
    expect(await refusal('a.json', content)).toMatch(message);
  });
});
