import { expect, test } from 'vitest';
import { pageOf } from '../../../../../node/query/results/page.ts';
import { Preparer } from '../../../../../node/query/scatter/preparer.ts';
import { Slicer } from '../../../../../node/slicer.ts';
import { systemClock } from '../../../../../proto/clock.ts';
import { marshal } from '../../../../../proto/values/marshal.ts';
import { library } from '../harness.ts';

const years = Array.from({ length: 2000 }, (_, year) => year);

test.each([
  { what: 'text', list: `(${years})`, params: new Map() },
  { what: 'parameters', list: ':y', params: new Map([['y', years.map((year) => marshal(year, library))]]) },
])('queries with large $what are prepared a slice at a time, and a small one at once', async ({ list, params }) => {
  const turns: (() => void)[] = [];
  let now = 0;
  // Each step seems to take most of a slice.
  const clock = { ...systemClock, now: () => (now += 5), nextTurn: (turn) => turns.push(turn) };
  const preparer = new Preparer({ current: library, version: 1 }, new Slicer(clock));
  const prepare = (text: string, given = new Map()) => preparer.prepare({}, { text, params: given }, pageOf({}));
  const small = () => prepare('FROM library.Book');
  await small();
  let prepared = 0;
  for (let n = 0; n < 3; n++) void prepare(`FROM library.Book WHERE year IN ${list}`, params).then(() => prepared++);
  for (const expected of [0, 1, 2, 3]) {
    await small();
    await small();
    expect(prepared).toBe(expected);
    turns.shift()?.();
  }
});
