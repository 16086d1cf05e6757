import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { fromJson, toJson } from '../../../../proto/values/json.ts';
import { marshal, marshalKey, unmarshal } from '../../../../proto/values/marshal.ts';
import { JSON_TYPE } from '../../../../proto/values/wrapped.ts';
import { bytesOf, compile, hex } from './fixtures.ts';

const contract = (path) => readFileSync(new URL(`../../../../proto/${path}`, import.meta.url), 'utf8');
const vectors = JSON.parse(contract('vectors/wrapped-message.json'));
const schemas = compile(vectors.schema.join('\n'));

test.each(vectors.values)('$name is written and read as published', (vector) => {
  expect(hex(fromJson(vector.json, schemas))).toBe(vector.hex);
  expect(toJson(bytesOf(vector.hex), schemas)).toBe(vector.json);
  const value = unmarshal(bytesOf(vector.hex), schemas);
  expect(hex(marshalKey(value, schemas))).toBe(vector.keyHex ?? hex(marshal(value, schemas)));
});

test.each(vectors.readOnly)('$name is read as published', (vector) => {
  expect(toJson(bytesOf(vector.hex), schemas)).toBe(vector.json);
});

test('plain JSON is the message that json.proto declares', () => {
  const declared = compile(contract('tessera/value/v1/json.proto'));
  expect(marshal({ _type: JSON_TYPE, text: '{"a":1}' }, declared)).toEqual(marshal({ a: 1 }, declared));
});
