import { expect, test } from 'vitest';
import { Slicer } from '../../../node/slicer.ts';
import { systemClock } from '../../../proto/clock.ts';

function stage() {
  const turns: (() => void)[] = [];
  const steps: string[] = [];
  let now = 0;
  const slicer = new Slicer({ ...systemClock, now: () => now, nextTurn: (turn) => turns.push(turn) });
  function* work(name: string, count: number, stepMs = 0) {
    for (let step = 0; step < count; step++) {
      steps.push(name);
      now += stepMs;
      yield;
    }
    return name;
  }
  /** The steps that one turn took. */
  const turn = () => {
    for (const due of turns.splice(0)) due();
    return steps.splice(0).join('');
  };
  return { slicer, turns, work, turn };
}

test('tasks take turns within one slice, and nothing is scheduled once they are done', async () => {
  const { slicer, turns, work, turn } = stage();
  const results = Promise.all([slicer.run(work('a', 5, 2)), slicer.run(work('b', 2, 2))]);
  expect([turn(), turn()]).toEqual(['abab', 'aaa']);
  expect([await results, turns]).toEqual([['a', 'b'], []]);
});

test('a slice ends even if time stands still, and a slow step still gets its turn', () => {
  const { slicer, work, turn } = stage();
  void slicer.run(work('a', 300));
  expect([turn().length, turn().length]).toEqual([256, 44]);
  void slicer.run(work('b', 2, 1000));
  expect([turn(), turn()]).toEqual(['b', 'b']);
});

test('a task that throws or is aborted ends alone', async () => {
  const { slicer, work, turn } = stage();
  function* faulty() {
    yield;
    throw new Error('Oops');
  }
  const controller = new AbortController();
  const outcomes = Promise.allSettled([
    slicer.run(faulty()),
    slicer.run(work('a', 9, 4), controller.signal),
    slicer.run(work('b', 2, 4)),
  ]);
  expect(turn()).toBe('ab');
  controller.abort('stop');
  expect(turn()).toBe('b');
  expect(await outcomes).toMatchObject([{ reason: { message: 'Oops' } }, { reason: 'stop' }, { value: 'b' }]);
});
