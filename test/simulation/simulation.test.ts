import { expect, test } from 'vitest';
import type { Notice } from '../../proto/listening.ts';
import { Audit } from './audit.ts';
import type { Committed } from './ledger.ts';
import { type Call, isLinearizable } from './linearizability.ts';
import { runSeed } from './run.ts';

// `npm run simulate` runs many more seeds, and .ci/run has it run a few hundred.
test.each(Array.from({ length: 16 }, (_, index) => index + 1))('every guarantee holds under seed %d', async (seed) => {
  const { failure, counters } = await runSeed(seed);
  expect(failure).toBeUndefined();
  expect(counters['calls answered']).toBeGreaterThan(0);
});

test('a seed replays to the same trace, and another seed does not', async () => {
  const traceOf = async (seed: number) => {
    const lines: string[] = [];
    await runSeed(seed, { onTrace: (line) => lines.push(line) });
    return lines;
  };
  const first = await traceOf(21);
  expect(await traceOf(22)).not.toEqual(first);
  expect(await traceOf(21)).toEqual(first);
});

const put = (value: string, start: number, end: number): Call => ({
  caller: 'c',
  kind: 'put',
  value,
  start,
  end,
  result: true,
});
const get = (result: string | undefined, start: number, end: number): Call => ({
  caller: 'c',
  kind: 'get',
  start,
  end,
  result,
});
const remove = (result: boolean, start: number, end: number): Call => ({
  caller: 'c',
  kind: 'remove',
  start,
  end,
  result,
});

test.each([
  ['overlapping writes in either order', true, [put('a', 0, 5), put('b', 1, 4), get('a', 6, 7)]],
  ['an unknown write that appears late', true, [put('a', 0, Infinity), get(undefined, 1, 2), get('a', 50, 51)]],
  ['an unknown write that never appears', true, [put('a', 0, 1), put('b', 2, Infinity), get('a', 50, 51)]],
  ['a stale read', false, [put('a', 0, 1), put('b', 2, 3), get('a', 4, 5)]],
  ['a lost write', false, [put('a', 0, 1), get(undefined, 2, 3)]],
  ['a read that goes back', false, [put('a', 0, 1), put('b', 2, 9), get('b', 3, 4), get('a', 5, 6)]],
  [
    'an unknown write that applies twice',
    false,
    [put('a', 0, Infinity), get('a', 1, 2), put('b', 3, 4), get('a', 5, 6)],
  ],
  ['a denied write that appears', false, [{ ...put('a', 0, Infinity), notApplied: true }, get('a', 2, 3)]],
  ['two removals of one token', false, [put('a', 0, 1), remove(true, 2, 5), remove(true, 3, 6)]],
])('the checker judges %s to be linearizable: %s', (_, verdict, history) => {
  expect(isLinearizable(history)).toBe(verdict);
});

/** The ledger has v1 to v3 of one key. A number stands for the event of that value, and a negative one for its state. */
function audit(heard: (number | 'gap')[], includeCurrentState = false): void {
  const keys = new Map<string, Committed[]>();
  const subject = new Audit('It', { segments: [keys] }, includeCurrentState);
  keys.set(
    'k',
    [1, 2, 3].map((version) => ({ type: 'modified', version, value: `v${version}` })),
  );
  const notices = heard.map((it): Notice => {
    if (it === 'gap') return { type: 'gap', reason: 'overrun', segments: [0] };
    const [version, initial] = [Math.abs(it), it < 0];
    const [key, value] = [Buffer.from('k'), Buffer.from(`v${version}`)];
    return { type: initial ? 'created' : 'modified', segment: 0, key, value, previous: undefined, version, initial };
  });
  subject.hear({ notices, caughtUp: true });
  subject.checkComplete();
}

test('the audit accepts every change in order, a gap in place of some, and the current state for a start', () => {
  audit([1, 2, 3]);
  audit([1, 'gap', 3]);
  audit([-2, 3], true);
});

test.each<[string, (number | 'gap')[], RegExp, boolean?]>([
  ['a duplicate', [1, 2, 'gap', 2], /twice/],
  ['events out of order', ['gap', 2, 1], /out of order/],
  ['a change that is passed over', [1, 3], /no gap/],
  ['a change that is passed over after the gap has been made good', ['gap', 1, 3], /no gap/],
  ['a last change that never comes', [1, 2], /no gap/],
  ['a write that was never committed', [1, 4], /never committed/],
  ['a current state that lacks an entry', [], /no gap/, true],
  ['a change that the current state has told of', [-2, 2], /twice|out of order/, true],
])('the audit refuses %s', (_, heard, complaint, includeCurrentState) => {
  expect(() => audit(heard, includeCurrentState)).toThrow(complaint);
});
