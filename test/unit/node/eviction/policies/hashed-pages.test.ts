import { expect, test } from 'vitest';
import { HashedPages, PAGE_WORDS } from '../../../../../node/eviction/policies/hashed-pages.ts';
import { range } from './toy-cache.ts';

test('grows and shrinks a page at a time, with every page in use at each step', () => {
  const pages = new HashedPages();
  const stepTowards = (words: number) => {
    pages.approach(words);
    const used = new Set(range(0, 128).map((hash) => pages.pageOf(hash)));
    expect(used.size).toBe(pages.count);
    expect(range(0, pages.count).every((index) => used.has(pages.at(index)))).toBe(true);
    return pages.count;
  };
  expect(range(0, 99).map(() => stepTowards(100 * PAGE_WORDS))).toEqual(range(2, 99));
  expect(range(0, 84).map(() => stepTowards(0))).toEqual(range(16, 84).reverse());
  expect(range(0, 30).map(() => stepTowards(100 * PAGE_WORDS))).toEqual(range(17, 30));
});
