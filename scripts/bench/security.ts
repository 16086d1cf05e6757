import { randomBytes } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type RunOptions, runCli } from '../processes.ts';
import { startLoad } from './load.ts';
import { cpuMs, median, printTable, whole } from './measure.ts';
import { startTessera } from './systems.ts';

const MIX = { type: 'mix', keys: 100_000, inFlight: 256 } as const;
/** Two processes of the same code can differ by several percent for as long as they live. */
const STARTS = 3;
const ROUNDS = 7;
const WARM_UP_MS = 4000;
const ROUND_MS = 700;
const TARGET = 0.75;

interface Sample {
  readonly rate: number;
  readonly cpuUs: number;
}

/** What TLS on both ports, a cluster secret and a login cost together. */
export async function security(): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'tessera-certs-'));
  try {
    const secured = await securedBy(folder);
    const rows: string[][] = [];
    for (const nodes of [1, 3]) {
      const rounds: Sample[][] = [];
      for (let start = 0; start < STARTS; start++) rounds.push(...(await takeTurns(nodes, [undefined, secured])));
      rows.push(rowOf(nodes, rounds));
    }
    printTable(
      `TLS with a login against neither, ${MIX.inFlight} in flight, median of ${STARTS * ROUNDS} rounds`,
      ['nodes', 'plain, operations/s', 'secured', 'ratio', 'range', 'target', 'all CPU, µs/op'],
      rows,
    );
  } finally {
    rmSync(folder, { recursive: true });
  }
}

async function securedBy(folder: string): Promise<RunOptions> {
  const { code, stderr } = await runCli(['certs', '--dir', folder]);
  if (code !== 0) throw new Error(stderr);
  const password = randomBytes(16).toString('hex');
  const env = {
    TESSERA_TLS_CERT: join(folder, 'node.pem'),
    TESSERA_TLS_KEY: join(folder, 'node-key.pem'),
    TESSERA_CLUSTER_CA: join(folder, 'ca.pem'),
    TESSERA_CLUSTER_SECRET: randomBytes(16).toString('hex'),
    TESSERA_ADMIN_PASSWORD: password,
  };
  const tls = { ca: readFileSync(env.TESSERA_CLUSTER_CA, 'utf8') };
  return { env, secured: { tls, auth: { username: 'admin', password } } };
}

/** For each round, a sample of each setup. */
async function takeTurns(nodes: number, setups: readonly (RunOptions | undefined)[]): Promise<Sample[][]> {
  const sides = [];
  for (const setup of setups) {
    const system = await startTessera(nodes, setup);
    const load = startLoad(system);
    await load.run({ type: 'fill', keys: MIX.keys });
    await load.run({ ...MIX, durationMs: WARM_UP_MS });
    sides.push({ system, load });
  }
  const rounds = Array.from({ length: ROUNDS }, (): Sample[] => []);
  for (const round of rounds) {
    for (const { system, load } of sides) {
      const before = cpuMs(system.pids);
      const { operations, elapsedMs, cpuMs: clientMs } = await load.run({ ...MIX, durationMs: ROUND_MS });
      const allMs = clientMs + cpuMs(system.pids) - before;
      round.push({ rate: (1000 * operations) / elapsedMs, cpuUs: (1000 * allMs) / operations });
    }
  }
  for (const { system, load } of sides) {
    load.stop();
    await system.stop();
  }
  return rounds;
}

function rowOf(nodes: number, rounds: readonly Sample[][]): string[] {
  const middle = (side: number, figure: keyof Sample): number => median(rounds.map((round) => round[side]![figure]));
  const ratios = rounds.map(([plain, secured]) => secured!.rate / plain!.rate);
  return [
    `${nodes}`,
    whole(middle(0, 'rate')),
    whole(middle(1, 'rate')),
    `${median(ratios).toFixed(2)}×`,
    `${Math.min(...ratios).toFixed(2)}–${Math.max(...ratios).toFixed(2)}`,
    `≥ ${TARGET}×${median(ratios) < TARGET ? ', MISSED' : ''}`,
    `${middle(0, 'cpuUs').toFixed(1)} / ${middle(1, 'cpuUs').toFixed(1)}`,
  ];
}
