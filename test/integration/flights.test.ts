import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { type Cache, connect, type Grid } from '../../client/index.ts';
import { ProcessCluster, runCli } from '../../scripts/processes.ts';

type Flight = { delay: number; distance: number; time: number };

const FILE = 'node_modules/vega-datasets/data/flights-200k.json';
const flights: Flight[] = JSON.parse(readFileSync(FILE, 'utf8'));
const sum = (rows: Flight[], field: keyof Flight) => rows.reduce((total, row) => total + row[field], 0);
const worstFirst = (a: Flight, b: Flight) => b.delay - a.delay || a.distance - b.distance || a.time - b.time;

function busiestRoutes() {
  const routes = new Map<number, Flight[]>(flights.map(({ distance }) => [distance, []]));
  for (const flight of flights) routes.get(flight.distance)!.push(flight);
  return [...routes]
    .map(([distance, rows]) => ({
      distance,
      n: rows.length,
      mean: sum(rows, 'delay') / rows.length,
      best: Math.min(...rows.map(({ delay }) => delay)),
      last: Math.max(...rows.map(({ time }) => time)),
    }))
    .filter(({ n }) => n >= 50)
    .sort((a, b) => b.n - a.n || a.distance - b.distance);
}

/** Each query with its whole answer, worked out from the file. */
const ANSWERS: [string, object[]][] = [
  [
    'SELECT COUNT(*) AS n, SUM(delay) AS delay, SUM(distance) AS distance FROM travel.Flight',
    [{ n: 200_000, delay: sum(flights, 'delay'), distance: sum(flights, 'distance') }],
  ],
  [
    `FROM travel.Flight WHERE distance BETWEEN 2000 AND 2500 AND (delay IN (0, 60) OR NOT time < 23.5)
     ORDER BY delay DESC, distance, time`,
    flights
      .filter((it) => it.distance >= 2000 && it.distance <= 2500 && ([0, 60].includes(it.delay) || it.time >= 23.5))
      .sort(worstFirst)
      .map((flight) => ({ _type: 'travel.Flight', ...flight })),
  ],
  ['SELECT delay, distance, time FROM travel.Flight ORDER BY delay DESC, distance, time', flights.toSorted(worstFirst)],
  [
    `SELECT distance, COUNT(*) AS n, AVG(delay) AS mean, MIN(delay) AS best, MAX(time) AS last FROM travel.Flight
     GROUP BY distance HAVING n >= 50 ORDER BY n DESC, distance`,
    busiestRoutes(),
  ],
];

/** Writes without pause, and remembers what was acknowledged. */
class Writers {
  readonly errors: unknown[] = [];
  readonly acknowledged = new Map<string, number>();
  readonly #done: Promise<unknown>;
  #stopped = false;

  constructor(ledger: Cache<string, number>) {
    const writers = Array.from({ length: 8 }, (_, id) => this.#write(ledger, id));
    this.#done = Promise.all(writers.map((writer) => writer.catch((error) => this.errors.push(error))));
  }

  stop() {
    this.#stopped = true;
    return this.#done;
  }

  /** A conditional write would report false if its predecessor was lost, or if a retry applied it a second time. */
  async #write(ledger: Cache<string, number>, id: number) {
    await ledger.put(`${id}`, 0);
    for (let count = 1; !this.#stopped; count++) {
      const key = `${id}/${count}`;
      const applied = await Promise.all([ledger.putIfAbsent(key, count), ledger.replace(`${id}`, count - 1, count)]);
      if (applied.includes(false)) throw new Error(`The writes for ${key} reported ${applied}.`);
      this.acknowledged.set(key, count).set(`${id}`, count);
    }
  }
}

let cluster: ProcessCluster;
let grid: Grid;
let writers: Writers;

async function expectRightAnswers() {
  const cache = await grid.getCache('flights');
  await Promise.all(
    ANSWERS.map(async ([text, rows]) => {
      const maxResults = rows.length === flights.length ? 25 : 2000;
      expect(await cache.query(text, { maxResults, timeoutMs: 45_000 })).toEqual({
        hits: rows.slice(0, maxResults),
        hitCount: rows.length,
        hitCountExact: true,
        truncated: rows.length > maxResults,
      });
    }),
  );
  expect(await cache.size()).toBe(flights.length);
}

/** Asks again and again while segments move, and once more when they have settled. */
async function expectRightAnswersUntilSafe() {
  const written = writers.acknowledged.size;
  let safe = false;
  const ask = async () => {
    while (!safe) await expectRightAnswers();
    await expectRightAnswers();
  };
  await Promise.all([ask(), cluster.untilSafe().finally(() => (safe = true))]);
  expect(writers.errors).toEqual([]);
  expect(writers.acknowledged.size).toBeGreaterThan(written);
}

beforeAll(async () => {
  cluster = await ProcessCluster.start(3);
  grid = await connect({ servers: [cluster.servers[0]] });
  const load = await runCli(['load', 'flights', FILE, '--type', 'travel.Flight', '--server', cluster.servers[1]]);
  expect(load).toMatchObject({ code: 0, stdout: expect.stringContaining('200,000 rows') });
  writers = new Writers(await grid.createCache('ledger'));
});

afterAll(async () => {
  await writers?.stop();
  await grid?.close();
  await cluster?.stop();
});

test('filters, top-k and grouped aggregates over three nodes equal a calculation over the file', async () => {
  expect(ANSWERS.map(([, rows]) => rows.length > 100)).toEqual([false, true, true, true]);
  await expectRightAnswers();
});

test("they still do when the client's only seed is killed in the middle of them", async () => {
  const underWay = expectRightAnswers();
  await grid.members();
  await Promise.all([underWay, cluster.nodes[0].kill('SIGKILL')]);
  await expectRightAnswersUntilSafe();
  expect(await grid.members()).toHaveLength(2);
});

test('they still do while a fourth node joins and takes its share', async () => {
  await cluster.add();
  await expectRightAnswersUntilSafe();
  expect(await grid.members()).toHaveLength(3);
});

test('the writers that ran throughout saw no error and lost nothing', async () => {
  await writers.stop();
  expect(writers.errors).toEqual([]);
  const wrong = new Map(writers.acknowledged);
  const ledger = await grid.getCache<string, number>('ledger');
  for await (const [key, value] of ledger) if (wrong.get(key) === value) wrong.delete(key);
  expect([wrong, await ledger.size()]).toEqual([new Map(), writers.acknowledged.size]);
});
