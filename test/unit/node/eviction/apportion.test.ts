import { expect, test } from 'vitest';
import { apportion, type Stake } from '../../../../node/eviction/apportion.ts';

function outcome(bound: number, ...stakes: Partial<Stake>[]) {
  const filled = stakes.map((stake) => ({ usage: 0, segments: 10, floor: 0, newest: 0, writtenAt: 0, ...stake }));
  const { parts, excess, drained } = apportion(bound, filled);
  return { keep: parts.map(({ keep }) => keep), excess, drained };
}

test('the primary that is furthest beyond its share sheds, and no more than the excess', () => {
  expect(outcome(90, { usage: 10 }, { usage: 50 }, { usage: 35 }).keep).toEqual([10, 45, 35]);
  expect(outcome(90, { usage: 70, segments: 70 }, { usage: 15 }, { usage: 10 }).keep).toEqual([70, 10, 10]);
});

test('what one primary cannot shed falls to the others', () => {
  expect(outcome(90, { usage: 20 }, { usage: 80, floor: 80 }).keep).toEqual([10, 80]);
});

test('where each has only its newest entry, the oldest of those goes', () => {
  const stakes = [5, 3, 9].map((writtenAt) => ({ usage: 1, floor: 1, newest: 1, writtenAt }));
  expect(outcome(2, ...stakes)).toEqual({ keep: [1, 0, 1], excess: 0, drained: false });
});

test('an excess that nobody can shed is reported', () => {
  expect(outcome(2, { usage: 2, floor: 2 }, { usage: 1, floor: 1 })).toEqual({
    keep: [2, 1],
    excess: 1,
    drained: true,
  });
});
