import { expect, test } from 'vitest';
import { CachePatterns } from '../../../client/cache-patterns.ts';

function winner(patterns: string[], name: string) {
  const given = Object.fromEntries(patterns.map((pattern, at) => [pattern, { create: { segments: at + 1 } }]));
  const { create } = new CachePatterns(given).optionsFor(name);
  return create && patterns[create.segments! - 1];
}

test.each([
  ['*', 'anything', true],
  ['user-*', 'user-', true],
  ['user-*', 'a-user-1', false],
  ['*.eu', 'books.eu', true],
  ['*.eu', 'books-eu', false],
  ['a*b*c', 'a-c-b-c', true],
  ['a*b*c', 'a-c-b', false],
  ['ab*ba', 'aba', false],
  ['books', 'books-2', false],
  [`${'*a'.repeat(100)}*b`, 'a'.repeat(255), false],
])('whether %s matches %s is %s', (pattern, name, expected) => {
  expect(winner([pattern], name) === pattern).toBe(expected);
});

test('a name beats a pattern, more text beats less, and of equals the first wins', () => {
  const patterns = ['*', 'u*', '*1', 'user-*', 'user-1*', 'user-1'];
  const names = ['user-1', 'user-12', 'user-2', 'u1', 'x'];
  expect(names.map((name) => winner(patterns, name))).toEqual(['user-1', 'user-1*', 'user-*', 'u*', '*']);
});

test("a call's own options overrule a pattern's one by one, and other patterns add nothing", () => {
  const patterns = new CachePatterns({ '*': { create: {} }, 'a*': { statistics: true, format: { value: 'json' } } });
  expect(patterns.optionsFor('ab', { statistics: false })).toEqual({ statistics: false, format: { value: 'json' } });
});
