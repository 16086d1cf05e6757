import { setMaxListeners } from 'node:events';
import { expect, test } from 'vitest';
import { Turnstile } from '../../../../../node/query/scatter/turnstile.ts';
import { Slicer } from '../../../../../node/slicer.ts';
import { systemClock } from '../../../../../proto/clock.ts';

/** A turnstile, and a count of the jobs that have begun and have not been closed. */
function stage() {
  const turnstile = new Turnstile(new Slicer(systemClock));
  const over = new AbortController();
  const jobs = { open: 0, most: 0 };
  setMaxListeners(0, over.signal);
  function* job(steps: number) {
    jobs.most = Math.max(jobs.most, ++jobs.open);
    try {
      let taken = 0;
      for (; taken < steps; taken++) yield;
      return taken;
    } finally {
      jobs.open--;
    }
  }
  return { jobs, over, run: (steps: number) => turnstile.run(() => job(steps), over.signal) };
}

test('of many long jobs only a few dozen hold anything at a time, and each is done in full', async () => {
  const { jobs, run } = stage();
  const lengths = Array.from({ length: 300 }, (_, n) => 100 + n);
  expect(await Promise.all(lengths.map(run))).toEqual(lengths);
  expect(jobs.most).toBeLessThanOrEqual(36);
});

test('a short job passes any number of long ones, and those that are cancelled are closed', async () => {
  const { jobs, over, run } = stage();
  const endless = Promise.allSettled(Array.from({ length: 100 }, () => run(Infinity)));
  expect(await run(3)).toBe(3);
  over.abort('enough');
  expect(await endless).toEqual(Array(100).fill({ status: 'rejected', reason: 'enough' }));
  expect(jobs.open).toBe(0);
});
