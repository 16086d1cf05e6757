import { median, whole } from '../measure.ts';
import type { Contender, Tally } from './contender.ts';

export interface Turn extends Tally {
  /** The server's, with whatever it went on doing after the clock stopped. */
  readonly cpuMs: number;
}

/** A turn for each contender, Tessera's first. */
export type Round = readonly Turn[];

export async function takeTurns(
  contenders: readonly Contender[],
  work: (contender: Contender) => Promise<Tally>,
): Promise<Round> {
  const round: Turn[] = [];
  for (const contender of contenders) {
    const before = contender.cpuMs;
    const tally = await work(contender);
    await contender.settle();
    round.push({ ...tally, cpuMs: contender.cpuMs - before });
  }
  return round;
}

/** As if the rounds were one. For work whose cost comes in lumps, such as merges, which a median would hide. */
export function pooled(rounds: readonly Round[]): Round {
  return rounds[0]!.map((_, index) => {
    const total = (part: keyof Turn): number => rounds.reduce((sum, round) => sum + round[index]![part], 0);
    return { operations: total('operations'), elapsedMs: total('elapsedMs'), cpuMs: total('cpuMs') };
  });
}

export function header(contenders: readonly Contender[]): string[] {
  const names = contenders.map(({ server }) => server.name);
  const comparison = names.length > 1 ? ['ratio', 'range', 'target'] : [];
  return ['workload', 'hits', ...names.map((name) => `${name}, /s`), ...comparison, 'server CPU, µs/op'];
}

/** The ratio is taken round by round, since the machine's speed drifts less within a round than between them. */
export function row(name: string, hits: string, rounds: readonly Round[], target: number | undefined): string[] {
  const rate = ({ operations, elapsedMs }: Turn): number => (1000 * operations) / elapsedMs;
  const rates = rounds[0]!.map((_, index) => median(rounds.map((round) => rate(round[index]!))));
  const cpu = pooled(rounds).map(({ cpuMs, operations }) => whole((1000 * cpuMs) / operations));
  const comparison =
    rates.length > 1
      ? compare(
          rounds.map(([ours, theirs]) => rate(ours!) / rate(theirs!)),
          target,
        )
      : [];
  return [
    name,
    hits,
    ...rates.map((value) => (value < 100 ? value.toFixed(2) : whole(value))),
    ...comparison,
    cpu.join(' / '),
  ];
}

export function verdict(target: string, met: boolean): string {
  return met ? target : `${target}, MISSED`;
}

function compare(ratios: readonly number[], target: number | undefined): string[] {
  const ratio = median(ratios);
  return [
    `${ratio.toFixed(2)}×`,
    ratios.length > 1 ? `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}` : '',
    target === undefined ? '' : verdict(`≥ ${target}×`, ratio >= target),
  ];
}
