import type { SeededRandom } from '../world/random.ts';
import type { Entry, Factory, Key } from './data.ts';
import type { Change, Site } from './site.ts';

export const LONGEST_LIFE_MS = 300;
const IN_FLIGHT = 32;
const MOST_PASSES = 3;

/** Writes, removals, re-insertions and perhaps a clear, in an order that leaves the same entries on every site. */
export function drawScript(entries: readonly Entry[], factory: Factory, random: SeededRandom): Change[] {
  const length = Math.min(600, 60 + entries.length);
  // Most keys are left alone, since only of those does a query have to give a full account.
  const keys: Key[] = Array.from({ length: Math.ceil(length / random.pick([3, 8])) }, () =>
    entries.length > 0 && random.chance(0.8) ? random.pick(entries).key : factory.key(),
  );
  const [removals, mortals] = [random.pick([0, 0.3, 0.5]), random.pick([0, 0, 0.3])];
  const script: Change[] = Array.from({ length }, () => {
    const key = random.pick(keys);
    if (random.chance(removals)) return { key };
    return {
      key,
      entry: factory.entry(key),
      lifespanMs: random.chance(mortals) ? random.int(1, LONGEST_LIFE_MS) : undefined,
    };
  });
  if (!random.chance(0.15)) return script;
  const refill = entries.slice(0, 1000).map((entry) => ({ key: entry.key, entry }));
  return [...script.slice(0, length / 4), {}, ...refill.reverse(), ...script.slice(length / 4)];
}

/** What is left once the script has run and the mortal entries have expired. */
export function outcomeOf(script: readonly Change[], before: readonly Entry[]): Entry[] {
  const entries = new Map(before.map((entry) => [entry.key, entry]));
  for (const { key, entry, lifespanMs } of script) {
    if (!key) entries.clear();
    else if (entry && !lifespanMs) entries.set(key, entry);
    else entries.delete(key);
  }
  return [...entries.values()];
}

/** Plays the script at an even pace, and over again while `isWanted`. Once it is not, it hurries to the end. */
export async function play(
  site: Site,
  script: readonly Change[],
  gapMs: number,
  isWanted: () => boolean,
): Promise<void> {
  const pending = new Map<Key | undefined, Promise<void>>();
  for (let pass = 0; pass === 0 || (pass < MOST_PASSES && isWanted()); pass++) {
    for (const change of script) {
      const { key } = change;
      if (!key || pending.size >= IN_FLIGHT) await Promise.all(pending.values());
      await pending.get(key);
      const written = site.change(change).then(
        () => void pending.delete(key),
        (error) => site.world.fail(error),
      );
      pending.set(key, written);
      if (!key) await written;
      else if (isWanted()) await site.sleep(gapMs);
    }
  }
  await Promise.all(pending.values());
}
