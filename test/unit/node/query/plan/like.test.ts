import { expect, test } from 'vitest';
import { LikePattern, likeParts } from '../../../../../node/query/plan/like.ts';
import { Value } from '../../../../../node/query/value.ts';
import { SeededRandom } from '../../../../simulation/world/random.ts';
import { isLike } from '../naive.ts';

const matches = (text, pattern) => new LikePattern(likeParts(pattern, '\\')).matches(Value.of(Buffer.from(text)));

test('an underscore takes one code point, however many bytes it has', () => {
  expect(['', 'a', 'é', '😀', 'éa'].map((text) => matches(text, '_'))).toEqual([false, true, true, true, false]);
  expect(matches('😀', '%__%')).toBe(false);
});

test('a pattern that would make a backtracking matcher hang is matched in one pass', () => {
  expect(matches('a'.repeat(100_000), `${'%a'.repeat(200)}b`)).toBe(false);
});

test('patterns of any length agree with the definition', () => {
  const random = new SeededRandom(1);
  const letter = () => random.pick(['a', 'a', 'b', 'é', '😀', '\n']);
  for (let round = 0; round < 2000; round++) {
    const letters = Array.from({ length: random.int(0, random.pick([4, 70])) }, letter);
    const blur = (one) => (random.chance(0.3) ? random.pick(['_', '%', `%${one}`, '%_']) : one);
    const pattern = letters
      .map((one) => (random.chance(0.03) ? random.pick(['', '__', letter()]) : blur(one)))
      .join('');
    expect(matches(letters.join(''), pattern), pattern).toBe(isLike(letters.join(''), pattern));
  }
});
