import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { caseOf, judge, loadTarget, replayCommand, shown, targetNames } from './target.ts';

const SEED = 1;
const CASES_PER_ENTRY = 25;
/** Vitest's own timeout cannot end a loop that never yields. `npm run fuzz` has the tight bounds, and the heap cap. */
const HANG_MS = 30_000;

test.each(targetNames())('%s accepts or cleanly refuses whatever it is given', async (name) => {
  const target = await loadTarget(name);
  const accepting = new Set();
  const context = { judge, drawn: undefined };
  const { length } = target.entries;
  // It goes on for longer only while some entry has accepted nothing, which may be chance.
  for (let number = 0; number < CASES_PER_ENTRY * length * (accepting.size < length ? 10 : 1); number++) {
    context.drawn = caseOf(target, SEED, number);
    const verdict = await (async () => runInNewContext('judge(drawn)', context, { timeout: HANG_MS }))().catch(
      (thrown) => ({ thrown }),
    );
    if (verdict === 'accepted') accepting.add(context.drawn.entry);
    else if (verdict !== 'refused') throw new Error(replayCommand(name, SEED, number), { cause: verdict.thrown });
  }
  // An entry that refuses everything has lost touch with its format, and tests nothing.
  expect(target.entries.filter((entry) => !accepting.has(entry)).map((entry) => entry.name)).toEqual([]);
});

test.each(targetNames())('a case of %s depends on its seed and number alone', async (name) => {
  const target = await loadTarget(name);
  const numbers = [...target.entries.keys()];
  const draw = (seed: number) => (number: number) => shown(caseOf(target, seed, number).input);
  const inputs = numbers.map(draw(2));
  expect(numbers.map(draw(3))).not.toEqual(inputs);
  expect(numbers.toReversed().map(draw(2)).toReversed()).toEqual(inputs);
});
