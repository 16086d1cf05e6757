import { expect, test } from 'vitest';
import { findAnomaly, type ListTransaction } from '../support/cycles.ts';

/** `x=ab` reads the elements a and b from x, and `x+c` appends c. Unless they are given times, all overlap. */
function did(text: string, outcome: ListTransaction['outcome'] = 'committed', start = 0, end = 9): ListTransaction {
  const steps = text
    .split(' ')
    .map(([key, sign, ...elements]) => (sign === '=' ? { key, read: elements } : { key, append: elements[0] }));
  return { name: text, start, end, outcome, steps };
}
const later = (text: string, start = 10) => did(text, 'committed', start, start + 1);

test.each([
  ['one transaction after another', [did('x= x+a x=a y+b'), later('x=a y=b y+c'), later('x=a y=bc', 20)]],
  ['a reader that overlaps a writer and misses it', [did('x+a y+b'), did('x= y='), later('x=a y=b')]],
  ['an unknown outcome that never shows', [did('x= x+a', 'unknown'), did('x= x+b'), later('x=b')]],
  ['an unknown outcome that shows late', [did('x+a', 'unknown'), later('x='), later('x=a', 20)]],
  ['a torn read that was rolled back', [did('x+a y+b'), did('x=a y=', 'notApplied')]],
])('the cycle checker accepts %s', (_, history) => {
  expect(findAnomaly(history)).toBeUndefined();
});

test.each([
  ['a dirty write', /cycle \(ww, ww\)/, [did('x+a y+b'), did('x+c y+d'), later('x=ac y=db')]],
  ['an aborted read', /aborted read/, [did('x+a', 'notApplied'), did('x=a')]],
  ['an intermediate read', /cycle \(rw, wr\)/, [did('x+a x+b'), did('x=a'), later('x=ab')]],
  ['circular information flow', /cycle \(wr, wr\)/, [did('x+a y=b'), did('y+b x=a')]],
  ['a lost update', /cycle/, [did('x= x+a'), did('x= x+b'), later('x=b')]],
  ['a lost update that nobody reads', /cycle \(rw, rw\)/, [did('x= x+a'), did('x= x+b')]],
  ['read skew', /cycle \(rw, wr\)/, [did('x+a y+b'), did('x= y=b')]],
  ['write skew', /cycle \(rw, rw\)/, [did('x= y+a'), did('y= x+b'), later('x=b y=a')]],
  ['a long fork', /cycle \(rw, rw, wr, wr\)/, [did('x+a'), did('y+b'), did('x=a y='), did('x= y=b')]],
  ['a stale read', /cycle \(real time, rw\)/, [did('x+a'), later('y='), later('x=', 20)]],
  ['a read from the future', /cycle \(real time, wr\)/, [did('x=a'), later('x+a')]],
  ['an unknown outcome that is applied in part', /cycle/, [did('x+a y+b', 'unknown'), later('x=a y=')]],
  ['write skew by an unknown outcome', /cycle/, [did('x= y+a', 'unknown'), did('y= x+b'), later('x=b y=a')]],
  ['reads in two orders', /disagree/, [did('x+a'), did('x+b'), did('x=ab'), did('x=ba')]],
  ['an append that is applied twice', /twice/, [did('x+a'), later('x=aa')]],
  ['an element from nowhere', /Nobody/, [did('x=a')]],
  ['a transaction that misses its own append', /contradicts/, [did('x+a x=')]],
  ['a read that does not repeat', /contradicts/, [did('x+a'), did('x= x=a')]],
])('the cycle checker refuses %s', (_, complaint, history) => {
  expect(findAnomaly(history)).toMatch(complaint);
});

test('the cycle checker takes a long history', () => {
  const history = Array.from({ length: 20_000 }, (_, at) => ({
    ...later('x=', 2 * at),
    steps: [
      { key: `k${at - 1}`, read: at === 0 ? [] : ['a'] },
      { key: `k${at}`, append: 'a' },
    ],
  }));
  expect(findAnomaly(history)).toBeUndefined();
  expect(findAnomaly([...history, { ...later('x=', 40_000), steps: [{ key: 'k19990', read: [] }] }])).toMatch(/cycle/);
});
