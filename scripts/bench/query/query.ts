import { printTable, whole } from '../measure.ts';
import { type Answer, Contender, HIT_COUNT_ACCURACY, type WriteStyle } from './contender.ts';
import { DIMENSIONS, type Entry, picture, product } from './data.ts';
import { getsDuring } from './get-latency.ts';
import { recall } from './recall.ts';
import { header, pooled, type Round, row, takeTurns, verdict } from './turns.ts';
import { NEIGHBOURS, type Workload, workloads } from './workloads.ts';

export const QUERY_FLAGS = {
  entries: { type: 'string' },
  vectors: { type: 'string' },
  only: { type: 'string' },
  seconds: { type: 'string' },
  'skip-peer': { type: 'boolean' },
} as const;

type Flags = { readonly [Name in keyof typeof QUERY_FLAGS]?: Name extends 'skip-peer' ? boolean : string };

interface Run {
  readonly entries: number;
  readonly vectors: number;
  /** Names of workloads, `writes` and `get-latency`. */
  readonly chosen: readonly string[];
  /** How long each system is timed on each workload, over all the rounds. */
  readonly durationMs: number;
}

const ROUNDS = 7;
/** For a workload in which one query outlasts the time of all the rounds. */
const ROUNDS_IF_SLOW = 3;
const WARM_UP_WRITES = 40_000;
/** The JVM compiles the code that all queries share only after many thousands of them. */
const FIRST_WARM_UP_MS = 12_000;
const LOAD_ROUNDS = 5;
const MAX_STAGED = 100_000;
const SINGLE_PUTS: WriteStyle = { inFlight: 1000, batch: 1 };
const IN_BULK: WriteStyle = { inFlight: 8, batch: 500 };
const TARGETS = { writes: 2, recall: 0.95, getP99Ms: 25 };

/** One Tessera node beside one Infinispan, each queried by its own client, with fresh processes for each size. */
export async function query(flags: Flags): Promise<void> {
  const sizes = flags.entries === undefined ? [100_000, 1_000_000] : [Math.ceil(positive('entries', flags.entries))];
  const vectors = Math.ceil(positive('vectors', flags.vectors ?? '20000'));
  const durationMs = 1000 * positive('seconds', flags.seconds ?? '2.5');
  const chosen = choose(flags.only);
  for (const entries of sizes) {
    // The vectors have a size of their own, so once is enough.
    const run = {
      entries,
      vectors,
      durationMs,
      chosen: chosen.filter((name) => name !== 'knn' || entries === sizes[0]),
    };
    if (run.chosen.length === 0) continue;
    const contenders: Contender[] = [];
    try {
      contenders.push(await Contender.tessera());
      if (!flags['skip-peer']) contenders.push(await Contender.infinispan());
      await compare(contenders, run);
    } finally {
      for (const contender of contenders) await contender.stop();
    }
  }
}

function positive(flag: string, text: string): number {
  if (Number(text) > 0 && Number.isFinite(Number(text))) return Number(text);
  throw new Error(`--${flag} takes a number above 0, not '${text}'.`);
}

/** `text` stands for `text-term`, `text-and` and `text-phrase`. */
function choose(only: string | undefined): string[] {
  const names = [...workloads(1).map(({ name }) => name), 'writes', 'get-latency'];
  return (only?.split(',') ?? names).flatMap((given) => {
    const matches = names.filter((name) => name === given || name.startsWith(`${given}-`));
    if (matches.length === 0) throw new Error(`There is no workload '${given}'. Choose from ${names.join(', ')}.`);
    return matches;
  });
}

async function compare(contenders: readonly Contender[], run: Run): Promise<void> {
  const { entries, vectors, chosen, durationMs } = run;
  const all = workloads(entries);
  const timed = all.filter(({ name }) => chosen.includes(name));
  const writeRows = await fillCaches(contenders, run, timed);
  const rows = [...(await timeQueries(contenders, timed, durationMs)), ...writeRows];
  const title = `Queries over ${whole(entries)} entries, median of up to ${ROUNDS} rounds`;
  if (rows.length > 0) printTable(title, header(contenders), rows);

  const knn = timed.find(({ name }) => name === 'knn');
  if (knn) {
    const shares = await recall(contenders, knn, vectors);
    const each = contenders.map(({ server }, index) => `${server.name} ${shares[index]!.toFixed(3)}`).join(', ');
    const target = verdict(`≥ ${TARGETS.recall}`, shares[0]! >= TARGETS.recall);
    console.log(
      `\nRecall@${NEIGHBOURS}, ${whole(vectors)} vectors of ${DIMENSIONS} dimensions: ${each} (target ${target})`,
    );
  }
  if (chosen.includes('get-latency')) {
    const scan = all.find(({ name }) => name === 'scan-group')!;
    const times = await getsDuring(contenders[0]!, scan, entries, 2 * durationMs);
    const at = (share: number): number => times[Math.ceil(share * times.length) - 1] ?? Number.NaN;
    const figures = `median ${at(0.5).toFixed(1)} ms, p99 ${at(0.99).toFixed(1)} ms, longest ${at(1).toFixed(1)} ms`;
    const target = verdict(`p99 < ${TARGETS.getP99Ms} ms`, at(0.99) < TARGETS.getP99Ms);
    console.log(`\nTessera's get during continuous full scans: ${figures} (target ${target})`);
  }
}

/** Filling the indexed caches is the measurement of writes. Returns its rows. */
async function fillCaches(contenders: readonly Contender[], run: Run, timed: readonly Workload[]): Promise<string[][]> {
  const { entries, vectors, chosen } = run;
  const needed = (name: string): boolean => timed.some(({ cache }) => cache === name);
  const products = (id: number): Entry => product(id, entries);
  const rows: string[][] = [];
  if (chosen.includes('writes')) {
    await fill(contenders, 'warm-up', ['bench.Product'], WARM_UP_WRITES, products, SINGLE_PUTS);
    for (const contender of contenders) await contender.drop('warm-up');
  }
  if (chosen.includes('writes') || needed('indexed')) {
    const round = await fill(contenders, 'indexed', ['bench.Product'], entries, products, SINGLE_PUTS);
    if (chosen.includes('writes')) rows.push(row('writes', '', [round], TARGETS.writes));
  }
  if (chosen.includes('get-latency') || needed('unindexed')) {
    await fill(contenders, 'unindexed', [], entries, products, IN_BULK);
  }
  if (needed('pictures')) {
    const round = await fill(contenders, 'pictures', ['bench.Picture'], vectors, picture, IN_BULK);
    rows.push(row('vector writes', '', [round], undefined));
  }
  return rows;
}

async function fill(
  contenders: readonly Contender[],
  cache: string,
  indexedTypes: readonly string[],
  count: number,
  entryOf: (id: number) => Entry,
  style: WriteStyle,
): Promise<Round> {
  console.error(`Writing ${whole(count)} entries to '${cache}'…`);
  for (const contender of contenders) await contender.create(cache, indexedTypes);
  const step = Math.min(MAX_STAGED, Math.ceil(count / LOAD_ROUNDS));
  const rounds: Round[] = [];
  for (let first = 0; first < count; first += step) {
    const entries = Array.from({ length: Math.min(step, count - first) }, (_, index) => entryOf(first + index));
    await Promise.all(contenders.map((contender) => contender.stage(entries)));
    rounds.push(await takeTurns(contenders, (contender) => contender.write(cache, style)));
  }
  for (const contender of contenders) await contender.stage([]);
  return pooled(rounds);
}

async function timeQueries(
  contenders: readonly Contender[],
  timed: readonly Workload[],
  durationMs: number,
): Promise<string[][]> {
  const results = [];
  for (const [index, workload] of timed.entries()) {
    console.error(`Checking and warming up ${workload.name}…`);
    results.push({ workload, hits: await agreedHits(contenders, workload), rounds: [] as Round[] });
    await takeTurns(contenders, (contender) =>
      contender.repeat(workload, index === 0 ? FIRST_WARM_UP_MS : durationMs / 2),
    );
  }
  for (let round = 1; round <= ROUNDS && timed.length > 0; round++) {
    console.error(`Round ${round} of ${ROUNDS}…`);
    for (const { workload, rounds } of results) {
      if (round > ROUNDS_IF_SLOW && rounds[0]!.some(({ elapsedMs }) => elapsedMs > durationMs)) continue;
      rounds.push(await takeTurns(contenders, (contender) => contender.repeat(workload, durationMs / ROUNDS)));
    }
  }
  return results.map(({ workload, hits, rounds }) => row(workload.name, hits, rounds, workload.target));
}

/** Fails unless all count the same hits and return as many. Describes the first of the queries that it tried. */
async function agreedHits(contenders: readonly Contender[], workload: Workload): Promise<string> {
  const described: string[] = [];
  // Fewer of the slow ones, which also have fewer in flight.
  for (const params of workload.paramSets.slice(0, workload.inFlight)) {
    const answers = await Promise.all(
      contenders.map(async (contender) => describe(await contender.ask(workload, params))),
    );
    if (new Set(answers).size > 1) {
      throw new Error(
        `The hits of ${workload.name} differ, ${answers.join(' against ')}, for ${JSON.stringify(params)}.`,
      );
    }
    described.push(answers[0]!);
  }
  return described[0]!;
}

function describe({ hits, hitCount }: Answer): string {
  // Infinispan does not count the groups that Lucene made, so groups are told by what they add up to.
  if (Array.isArray(hits[0])) {
    const total = hits.flat().reduce((sum: number, cell) => sum + (typeof cell === 'number' ? cell : 0), 0);
    return `${hits.length} groups totalling ${total.toPrecision(6)}`;
  }
  return `${hits.length} of ${hitCount < HIT_COUNT_ACCURACY ? whole(hitCount) : `≥ ${whole(HIT_COUNT_ACCURACY)}`}`;
}
