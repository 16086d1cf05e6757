import fc from 'fast-check';
import { expect, test } from 'vitest';
import { InvalidArgumentError, LimitExceededError } from '../../../../proto/errors.ts';
import { limits } from '../../../../proto/limits.ts';
import { parseJson, printJson } from '../../../../proto/values/exact-json.ts';
import { jsonValues, runs } from './fixtures.ts';

test('what is printed is parsed back exactly', () => {
  fc.assert(
    fc.property(jsonValues, (value) => {
      expect(parseJson(printJson(value))).toEqual(value);
    }),
    runs,
  );
});

test('only an integer beyond 2^53 becomes a bigint', () => {
  const text = '\ufeff[9007199254740991, 9007199254740993, -9223372036854775808, 1e20, 9007199254740992.0]';
  expect(parseJson(text)).toEqual([2 ** 53 - 1, 2n ** 53n + 1n, -(2n ** 63n), 1e20, 2 ** 53]);
});

test('it accepts the same texts as JSON.parse', () => {
  const pieces = [...'{}[],:"\\ \n-.e01', '"a"', '"a":', '\\u00e9', '\\n', 'true', 'null'];
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...pieces), { maxLength: 5 }), (parts) => {
      const text = parts.join('');
      let expected: unknown;
      try {
        expected = JSON.parse(text);
      } catch {
        expect(() => parseJson(text)).toThrow(InvalidArgumentError);
        return;
      }
      expect(parseJson(text)).toEqual(expected);
    }),
    { ...runs, numRuns: 3000 },
  );
});

test.each([
  ['{\n  "a": 1,\n}', "line 3, column 1: expected a name in double quotes, but found '}'."],
  ['["abc', 'line 1, column 6: expected a closing quote, but the text ends.'],
  ['"a\\q"', 'line 1, column 3: expected a valid escape'],
  ['1 2', 'line 1, column 3: expected the end of the text'],
  ['[1e999]', 'line 1, column 2: the number is too large'],
])('the fault in %j has a position', (text, message) => {
  expect(() => parseJson(text)).toThrow(`Invalid JSON at ${message}`);
});

test('depth and digits have limits', () => {
  expect(() => parseJson('['.repeat(1e6))).toThrow(LimitExceededError);
  expect(() => parseJson('9'.repeat(limits.integerDigits + 1))).toThrow(LimitExceededError);
  const cycle = [];
  cycle.push(cycle);
  expect(() => printJson(cycle)).toThrow(LimitExceededError);
});
