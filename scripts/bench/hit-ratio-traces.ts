import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { seededHash } from '../../node/storage/seeded-hash.ts';

export interface Trace {
  readonly name: string;
  readonly capacity: number;
  readonly keys: readonly number[];
  /** LRU's hit ratio in percent, as the trace's source gives it. */
  readonly knownLru?: string | undefined;
}

const SYNTHETIC_ACCESSES = 300_000;
const SYNTHETIC_KEYS = 100_000;
const SYNTHETIC_CAPACITY = 2000;

/**
 * The folder's README.md has a table with the columns `trace`, `capacity` and, optionally, `LRU`. Each row's
 * NAME.trace.gz has one integer key a line.
 */
export function readTraces(folder: string): Trace[] {
  const readme = join(folder, 'README.md');
  const rows = existsSync(readme) ? tableIn(readFileSync(readme, 'utf8')) : [];
  if (rows.length === 0 || !rows.every((row) => row.trace && Number(row.capacity) >= 1)) {
    throw new Error(`${readme} must list the traces, in a table with the columns 'trace' and 'capacity'.`);
  }
  return rows.map((row) => ({
    name: row.trace!,
    capacity: Number(row.capacity),
    keys: readKeys(join(folder, `${row.trace}.trace.gz`)),
    knownLru: row.LRU,
  }));
}

/** Workloads at the two extremes, and a change from one to the other and back. */
export function syntheticTraces(): Trace[] {
  const popular = zipf(0.9);
  const recent = recency();
  const third = SYNTHETIC_ACCESSES / 3;
  const phases = [...popular.slice(0, third), ...recent.slice(0, third), ...popular.slice(-third)];
  return [
    { name: 'Zipf 0.9', capacity: SYNTHETIC_CAPACITY, keys: popular },
    { name: 'recency', capacity: SYNTHETIC_CAPACITY, keys: recent },
    { name: 'Zipf, recency, Zipf', capacity: SYNTHETIC_CAPACITY, keys: phases },
  ];
}

const word = Buffer.alloc(8);

/** The hash that a cache with this seed would give the key. */
export function hashOf(key: number, seed: number): number {
  word.writeDoubleLE(key);
  return seededHash([seed, 0], word);
}

function tableIn(markdown: string): Record<string, string | undefined>[] {
  const [header = [], , ...rows] = markdown
    .split('\n')
    .filter((line) => line.startsWith('|'))
    .map((line) => line.split('|').map((cell) => cell.trim()));
  return rows.map((cells) => Object.fromEntries(header.map((column, i) => [column, cells[i]])));
}

/** Lines that are not keys are skipped: some traces mark their phases with a `*`. */
function readKeys(file: string): number[] {
  const lines = gunzipSync(readFileSync(file)).toString().split('\n');
  const keys = lines.filter((line) => /^\d+\s*$/.test(line)).map(Number);
  if (keys.length === 0) throw new Error(`${file} has no keys. It must have one integer a line.`);
  return keys;
}

/** In [0, 1), and the same in every run. */
function uniform(index: number, stream: number): number {
  return hashOf(index, -stream) / 2 ** 31;
}

/** Independent draws, by inverting the continuous form of the distribution. */
function zipf(exponent: number): number[] {
  const power = 1 - exponent;
  return Array.from({ length: SYNTHETIC_ACCESSES }, (_, i) =>
    Math.floor((1 + uniform(i, 1) * (SYNTHETIC_KEYS ** power - 1)) ** (1 / power)),
  );
}

/** New keys keep coming, and interest in each dies away, so that a high count means a key is nearly done with. */
function recency(): number[] {
  const accessesPerKey = 4;
  const meanAge = SYNTHETIC_CAPACITY / 3;
  return Array.from({ length: SYNTHETIC_ACCESSES }, (_, i) =>
    Math.floor(2 * SYNTHETIC_KEYS + i / accessesPerKey + meanAge * Math.log(1 - uniform(i, 2))),
  );
}
