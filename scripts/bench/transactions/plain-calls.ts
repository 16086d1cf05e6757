import { type Load, startLoad } from '../load.ts';
import { cpuMs, median, printTable, whole } from '../measure.ts';
import { startTessera } from '../systems.ts';
import { Bank } from './bank.ts';

const KEYS = 100_000;
const IN_FLIGHT = 256;
const WARM_UP_TURNS = 4;
const ROUNDS = 21;
/** Paced, since transfers at full speed would show only how two loads share two cores. */
const BACKGROUND = { inFlight: 10, perSecond: 500 };

interface Sample {
  readonly rate: number;
  readonly clientUs: number;
  readonly serverUs: number;
  readonly transfersPerSecond: number;
}

/** What transactions cost the gets and puts that are not in one. */
export async function plainCalls(durationMs: number): Promise<void> {
  const rows = [...(await measure(1, durationMs)), ...(await measure(3, durationMs))];
  printTable(
    `Plain gets and puts, half and half, ${IN_FLIGHT} in flight, median of ${ROUNDS} rounds`,
    ['system', 'case', 'operations/s', 'ratio', 'quartiles', 'client CPU, µs/op', 'server CPU, µs/op', 'transfers/s'],
    rows,
  );
}

async function measure(nodes: number, durationMs: number): Promise<string[][]> {
  const system = await startTessera(nodes);
  const bank = Bank.onTessera(system);
  const setup = bank.setups[0]!;
  await bank.openAccounts();
  const [fresh, used] = [startLoad(system), startLoad(system)];
  await fresh.run({ type: 'fill', keys: KEYS });
  await used.run({ type: 'transaction' });

  const turn = async (load: Load, withTransfers: boolean): Promise<Sample> => {
    const cpuBefore = cpuMs(system.pids);
    const [tally, transfers] = await Promise.all([
      load.run({ type: 'mix', keys: KEYS, inFlight: IN_FLIGHT, durationMs }),
      withTransfers ? bank.transfer(setup, { ...BACKGROUND, durationMs }) : undefined,
    ]);
    return {
      rate: (1000 * tally.operations) / tally.elapsedMs,
      clientUs: (1000 * tally.cpuMs) / tally.operations,
      serverUs: (1000 * (cpuMs(system.pids) - cpuBefore)) / tally.operations,
      transfersPerSecond: (1000 * (transfers?.inTime ?? 0)) / durationMs,
    };
  };
  const cases = [
    { name: 'no transaction', take: () => turn(fresh, false) },
    { name: 'the client has run one', take: () => turn(used, false) },
    { name: 'another client transfers', take: () => turn(fresh, true) },
  ].map((each) => ({ ...each, samples: [] as Sample[] }));
  await bank.transfer(setup, { inFlight: IN_FLIGHT, durationMs: WARM_UP_TURNS * durationMs });
  for (let round = 0; round < WARM_UP_TURNS; round++) for (const { take } of cases) await take();
  for (let round = 0; round < ROUNDS; round++) {
    for (const { take, samples } of round % 2 ? cases.toReversed() : cases) samples.push(await take());
  }
  for (const load of [fresh, used]) load.stop();
  await bank.stop();

  return cases.map(({ name, samples }) => {
    const typical = (part: keyof Sample): number => median(samples.map((sample) => sample[part]));
    const ratios = samples.map(({ rate }, round) => rate / cases[0]!.samples[round]!.rate).sort((a, b) => a - b);
    return [
      system.name,
      name,
      whole(typical('rate')),
      `${median(ratios).toFixed(2)}×`,
      [0.25, 0.75].map((share) => ratios[Math.round(share * (ROUNDS - 1))]!.toFixed(2)).join('–'),
      typical('clientUs').toFixed(1),
      typical('serverUs').toFixed(1),
      whole(typical('transfersPerSecond')),
    ];
  });
}
