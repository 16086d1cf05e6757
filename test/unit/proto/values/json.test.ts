import fc from 'fast-check';
import { expect, test } from 'vitest';
import { limits } from '../../../../proto/limits.ts';
import { fromJson, toJson, toPlainJson } from '../../../../proto/values/json.ts';
import { marshal, unmarshal } from '../../../../proto/values/marshal.ts';
import { hex, runs, schemas, values } from './fixtures.ts';

const read = (text) => unmarshal(fromJson(text, schemas), schemas);

test('any value goes to valid JSON and back to the same bytes', () => {
  fc.assert(
    fc.property(values, (value) => {
      const bytes = marshal(value, schemas);
      const text = toJson(bytes, schemas);
      JSON.parse(text);
      expect(hex(fromJson(text, schemas))).toBe(hex(bytes));
    }),
    runs,
  );
});

test('the deepest message can be shown and read back', () => {
  let fields = { tags: ['a'] };
  for (let depth = 1; depth < limits.messageDepth; depth++) fields = { children: [fields] };
  const message = { _type: 't.All', ...fields };
  expect(read(toJson(marshal(message, schemas), schemas))).toEqual(message);
});

test.each([
  [1, '1'],
  ['a', '"a"'],
  [2n ** 64n - 1n, '18446744073709551615'],
  [Number.NaN, '"NaN"'],
  [Buffer.of(255), '"/w=="'],
  [new Date(0), '"1970-01-01T00:00:00.000Z"'],
  [{ _type: 't.Color', _value: 1 }, '"RED"'],
  [{ _type: 't.All', color: 1 }, '{"_type":"t.All","color":"RED"}'],
])('a cell is shown bare (%#)', (value, text) => {
  expect(toPlainJson(marshal(value, schemas), schemas)).toBe(text);
});

test('zero bytes are shown as null', () => {
  expect(toPlainJson(new Uint8Array(0), schemas)).toBe('null');
});

test.each([
  ['{"i64":9007199254740993,"text":null,"_type":"t.All"}', { _type: 't.All', i64: 2n ** 53n + 1n }],
  [
    '{"_type":"t.All","blob":[1,-1,255],"real":100000000000000000000}',
    { _type: 't.All', blob: Buffer.of(1, 255, 255), real: 1e20 },
  ],
  ['{"_value":"-Infinity","_type":"float"}', -Infinity],
  ['{"_type":"date","_value":"2024-02-29T01:00:00+01:00"}', new Date('2024-02-29')],
  ['{"_type":"date","_value":5}', new Date(5)],
  ['{"a":{"_type":"only data"}}', { a: { _type: 'only data' } }],
  ['"text"', 'text'],
  ['1.5', 1.5],
  ['9007199254740993', 2n ** 53n + 1n],
])('%s is read', (text, value) => expect(read(text)).toEqual(value));

test.each([
  ['null', 'A value cannot be null'],
  ['{"_type":"int32"}', "expected just '_type' and '_value'"],
  ['{"_type":"int32","_value":1,"x":2}', "expected just '_type' and '_value'"],
  ['{"_type":"bytes","_value":"not base64!"}', 'expected base64'],
  ['{"_type":"bytes","_value":[256]}', 'expected base64'],
  ['{"_type":"date","_value":"2023-02-30"}', 'ISO 8601'],
  ['{"_type":"date","_value":"2023-02-03T10:00"}', 'with its zone'],
  ['{"_type":"t.All","__proto__":{}}', "unknown field '__proto__'"],
])('%s is refused', (text, cause) => expect(() => read(text)).toThrow(cause));
