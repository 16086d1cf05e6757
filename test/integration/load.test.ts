import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import type { Grid } from '../../client/api.ts';
import { connect } from '../../client/index.ts';
import { ProcessCluster, runCli } from '../../scripts/processes.ts';

const SAMPLES = 'node_modules/vega-datasets/data';
const folder = mkdtempSync(join(tmpdir(), 'tessera-load-'));
let cluster: ProcessCluster;
let grid: Grid;

const load = (...args: string[]) => runCli(['load', ...args, '--server', cluster.servers[0]!]);

function saved(name: string, content: string | Uint8Array) {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

beforeAll(async () => {
  cluster = await ProcessCluster.start(1);
  grid = await connect({ servers: cluster.servers });
});

afterAll(async () => {
  await grid?.close();
  await cluster?.stop();
  rmSync(folder, { recursive: true });
});

test('airports are found by their codes, after one load or two', async () => {
  for (const _ of ['first', 'second']) {
    expect(await load('airports', `${SAMPLES}/airports.csv`, '--type', 'travel.Airport', '--key', 'iata')).toEqual({
      code: 0,
      stdout: expect.stringMatching(/^Loaded 3,376 rows into 'airports' as travel.Airport, keyed by iata, in .* s.\n$/),
      stderr: '',
    });
  }
  const airports = await grid.getCache('airports');
  expect(await airports.size()).toBe(3376);
  expect(await airports.get('00M')).toMatchObject({ _type: 'travel.Airport', name: 'Thigpen', latitude: 31.95376472 });
  expect(await airports.get('0E8')).toMatchObject({ iata: '0E8' });
});

test('flights are numbered from 1 and can be queried under the derived type', async () => {
  const path = `${SAMPLES}/flights-20k.json`;
  const expected: { delay: number }[] = JSON.parse(readFileSync(path, 'utf8'));
  expect((await load('flights', path)).stdout).toContain('as data.Flights, keyed by row number');
  const flights = await grid.getCache('flights');
  expect(await flights.get(1)).toEqual({ _type: 'data.Flights', ...expected[0] });
  expect(await flights.get(20_000)).toEqual({ _type: 'data.Flights', ...expected.at(-1) });
  const { hitCount } = await flights.query('FROM data.Flights WHERE delay = 0');
  expect(hitCount).toBe(expected.filter(({ delay }) => delay === 0).length);
});

test('the options reach the reader', async () => {
  const path = saved('export.dat', Buffer.from('Bericht\nNr:Größe\n42:1.234\n', 'latin1'));
  const options = '--format csv --encoding windows-1252 --delimiter : --decimal comma --skip-rows 1 --key Nr';
  expect((await load('sizes', path, ...options.split(' '))).code).toBe(0);
  expect(await (await grid.getCache('sizes')).get(42)).toEqual({ _type: 'data.Sizes', nr: 42, grosse: 1234 });
});

test('a bad last row leaves no cache and no schema', async () => {
  expect(await load('bad', saved('bad.csv', 'id\n1\n2\n1\n'), '--key', 'id')).toEqual({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/^error: .*bad\.csv, line 4: The key '1' .*\n$/),
  });
  expect(await grid.cacheNames()).not.toContain('bad');
  expect(await grid.schemas.types()).not.toContain('data.Bad');
});

test('a pipe is refused without waiting for a writer', async () => {
  const pipe = join(folder, 'pipe.csv');
  execFileSync('mkfifo', [pipe]);
  expect(await load('piped', pipe)).toMatchObject({ code: 1, stderr: expect.stringContaining('Save it to a file') });
});
