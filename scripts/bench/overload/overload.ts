import { setTimeout as delay } from 'node:timers/promises';
import { connect } from '../../../client/index.ts';
import { ProcessCluster } from '../../processes.ts';
import { median, peakResidentBytes, printTable, residentBytes, whole } from '../measure.ts';
import { BatchSource } from './batch-source.ts';
import { RestSource, UnarySource } from './call-sources.ts';
import { CACHE, type Source, Tally } from './source.ts';

export const OVERLOAD_FLAGS = { loads: { type: 'string' }, 'overload-seconds': { type: 'string' } } as const;

const NODES = 3;
const CONNECTIONS = 96;
const FACTOR = 10;
const MAX_IN_FLIGHT = '128MiB';
const WARM_UP_MS = 3000;
const MEASURE_MS = 6000;
const MEMORY_SAMPLES = 6;
const TICK_MS = 10;
/** What fell due while the generator itself was held up for longer than this is not counted as offered. */
const LATE_MS = 250;
const PROBE_GAP_MS = 200;
const PROBE_TIMEOUT_MS = 10_000;

interface Load {
  readonly name: string;
  readonly Source: new (server: string, keys: readonly string[], valueBytes: number, tally: Tally) => Source;
  /** Each connection writes and reads this many keys of its own in a burst. */
  readonly keys: number;
  readonly valueBytes: number;
}

const LOADS: readonly Load[] = [
  { name: 'small', Source: BatchSource, keys: 64, valueBytes: 100 },
  { name: 'large', Source: BatchSource, keys: 1, valueBytes: 1024 * 1024 },
  { name: 'unary', Source: UnarySource, keys: 4, valueBytes: 100 },
  { name: 'rest', Source: RestSource, keys: 4, valueBytes: 100 },
];

/** Measures what a cluster can serve, and then offers it ten times as much. */
export async function overload(flags: { loads?: string; 'overload-seconds'?: string }): Promise<void> {
  const seconds = Number(flags['overload-seconds'] ?? 30);
  if (!(seconds >= 1 && seconds <= 3600)) throw new Error('--overload-seconds must be from 1 to 3600.');
  const names = LOADS.map(({ name }) => name);
  const loads = (flags.loads?.split(',') ?? names).map((name) => {
    if (!names.includes(name)) throw new Error(`There is no load '${name}'. Choose from ${names.join(', ')}.`);
    return LOADS[names.indexOf(name)]!;
  });
  const reports: Report[] = [];
  for (const load of loads) reports.push(await run(load, 1000 * seconds));

  printTable(
    `${NODES} nodes with a maxInFlight of ${MAX_IN_FLIGHT}, ${CONNECTIONS} connections, ${seconds} s. Operations a second`,
    ['load', 'can serve', 'offered', 'times', 'pushed back', 'sent', 'served', 'refused', 'connections ended'],
    reports.map(({ rates }) => rates),
  );
  printTable(
    'Meanwhile. Times are the median and the longest, in ms',
    [
      'load',
      'health probe',
      'a modest client',
      'their failures',
      'suspected',
      'lost by gossip',
      'marked down',
      'expelled',
    ],
    reports.map(({ bystanders }) => bystanders),
  );
  const times = Array.from({ length: MEMORY_SAMPLES + 1 }, (_, at) => `${whole((at * seconds) / MEMORY_SAMPLES)} s`);
  printTable(
    'Resident MB',
    ['load', 'node', ...times, 'peak'],
    reports.flatMap(({ memory }) => memory),
  );
}

interface Report {
  readonly rates: string[];
  readonly bystanders: string[];
  readonly memory: string[][];
}

async function run(load: Load, durationMs: number): Promise<Report> {
  // Only a debug line tells of a suspicion.
  const cluster = await ProcessCluster.start(NODES, ['--max-in-flight', MAX_IN_FLIGHT, '--log-level', 'debug']);
  const { servers, nodes } = cluster;
  const generator = new Generator(load, servers);
  try {
    const grid = await connect({ servers, timeoutMs: PROBE_TIMEOUT_MS });
    const cache = await grid.getOrCreateCache(CACHE);
    await cluster.untilSafe();
    const capacity = await generator.measure();

    if (capacity === 0) throw new Error(`Nothing of the load '${load.name}' was served. Is the machine busy?`);

    const pids = nodes.map(({ process }) => process.child.pid!);
    const offering = generator.offer(FACTOR * capacity, durationMs);
    const [{ offered, sent, served, refused, broken }, probes, calls, resident] = await Promise.all([
      offering,
      timeRepeatedly(durationMs, (turn) => probe(servers[turn % NODES]!)),
      timeRepeatedly(durationMs, (turn) => cache.put(`modest-${turn}`, turn)),
      sampleMemory(pids, durationMs),
    ]);
    generator.close();
    await grid.close();

    const log = nodes.map(({ process }) => process.output).join('');
    const events = ['is now suspect', 'stopped answering', 'is down', 'is being expelled'];
    const perSecond = (count: number): string => whole((1000 * count) / durationMs);
    const megabytes = (bytes: number): string => whole(bytes / 1e6);
    const times = ((1000 * offered) / durationMs / capacity).toFixed(1);
    return {
      rates: [
        load.name,
        whole(capacity),
        perSecond(offered),
        times,
        ...[offered - sent, sent, served, refused].map(perSecond),
        whole(broken),
      ],
      bystanders: [
        load.name,
        ...[probes, calls].map(({ ms }) => `${whole(median(ms))}; ${whole(Math.max(...ms))}`),
        whole(probes.failures + calls.failures),
        ...events.map((event) => whole(log.split(event).length - 1)),
      ],
      memory: nodes.map(({ name }, at) => [
        load.name,
        name,
        ...resident.map((sample) => megabytes(sample[at]!)),
        megabytes(peakResidentBytes([pids[at]!])),
      ]),
    };
  } finally {
    generator.close();
    await cluster.stop();
  }
}

class Generator {
  readonly #load: Load;
  readonly #servers: readonly string[];
  readonly #tally = new Tally();
  #sources: Source[] = [];

  constructor(load: Load, servers: readonly string[]) {
    this.#load = load;
    this.#servers = servers;
  }

  /** The operations served a second, while each connection sends a burst whenever its last one has been answered. */
  async measure(): Promise<number> {
    this.#sources = Array.from({ length: CONNECTIONS }, (_, index) => this.#open(index));
    for (const source of this.#sources) {
      source.answered = () => source.unanswered === 0 && source.send();
      source.send();
    }
    await delay(WARM_UP_MS);
    const [before, began] = [this.#tally.served, performance.now()];
    await delay(MEASURE_MS);
    for (const source of this.#sources) source.answered = () => {};
    return (1000 * (this.#tally.served - before)) / (performance.now() - began);
  }

  /** Open loop: bursts fall due by the clock, whatever has been answered. One that its connection cannot take is dropped. */
  async offer(perSecond: number, durationMs: number): Promise<Tally & { offered: number; sent: number }> {
    Object.assign(this.#tally, new Tally());
    let [offered, sent, due, turn] = [0, 0, 0, 0];
    for (let last = performance.now(), end = last + durationMs; last < end; ) {
      await delay(TICK_MS);
      const now = performance.now();
      due += (perSecond * Math.min(now - last, LATE_MS)) / 1000;
      last = now;
      for (; offered < due; turn = (turn + 1) % CONNECTIONS) {
        if (this.#sources[turn]!.closed) {
          this.#tally.broken++;
          this.#sources[turn]!.close();
          this.#sources[turn] = this.#open(turn);
        }
        const source = this.#sources[turn]!;
        offered += source.burst;
        if (source.pushedBack) continue;
        sent += source.burst;
        source.send();
      }
    }
    return { ...this.#tally, offered, sent };
  }

  close(): void {
    for (const source of this.#sources.splice(0)) source.close();
  }

  #open(index: number): Source {
    const { Source, keys, valueBytes } = this.#load;
    const names = Array.from({ length: keys }, (_, key) => `key-${index}-${key}`);
    return new Source(this.#servers[index % NODES]!, names, valueBytes, this.#tally);
  }
}

/** On a new connection, as an orchestrator's is. */
async function probe(server: string): Promise<void> {
  const options = { headers: { connection: 'close' }, signal: AbortSignal.timeout(PROBE_TIMEOUT_MS) };
  const response = await fetch(`http://${server}/health/ready`, options);
  if (!response.ok) throw new Error(await response.text());
}

async function timeRepeatedly(
  durationMs: number,
  call: (turn: number) => Promise<unknown>,
): Promise<{ ms: number[]; failures: number }> {
  const ms: number[] = [];
  let failures = 0;
  for (const end = performance.now() + durationMs; performance.now() < end; await delay(PROBE_GAP_MS)) {
    const began = performance.now();
    await call(ms.length).catch(() => failures++);
    ms.push(performance.now() - began);
  }
  return { ms, failures };
}

async function sampleMemory(pids: readonly number[], durationMs: number): Promise<number[][]> {
  const samples: number[][] = [];
  while (samples.length <= MEMORY_SAMPLES) {
    if (samples.length > 0) await delay(durationMs / MEMORY_SAMPLES);
    samples.push(pids.map((pid) => residentBytes([pid])));
  }
  return samples;
}
