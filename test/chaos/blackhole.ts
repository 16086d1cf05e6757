import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Health } from '../../node/health.ts';
import { median, printTable, range, whole } from '../../scripts/bench/measure.ts';
import { writePause } from '../../scripts/bench/write-pause.ts';
import { until } from '../../scripts/processes.ts';
import { Journal } from './journal.ts';
import { HARNESS, NamespaceNetwork } from './network/namespaces.ts';
import { NodeProcess } from './node-process.ts';

const FOUNDERS = ['n1', 'n2', 'n3'];
const TRIALS = 6;

/** The failover benchmark for the one fault that needs a network of its own: a node whose every packet vanishes. */
export async function measureBlackhole(out: string): Promise<void> {
  const network = await NamespaceNetwork.open(FOUNDERS, []);
  const pauses: number[] = [];
  mkdirSync(out, { recursive: true });
  for (let trial = 0; trial < TRIALS; trial++) {
    const site = { network, founders: FOUNDERS, logFolder: out, dataFolder: mkdtempSync(join(out, 'data-')) };
    const nodes = FOUNDERS.map((name) => new NodeProcess(name, site, new Journal()));
    try {
      for (const node of nodes) node.start();
      const { leader } = await untilSafe(nodes[0].server);
      const victim = FOUNDERS.find((name) => (name === leader) === (trial % 2 === 0))!;
      const links = [...FOUNDERS, HARNESS]
        .filter((other) => other !== victim)
        .flatMap((other) => [
          { from: victim, to: other, loss: 1 },
          { from: other, to: victim, loss: 1 },
        ]);
      const servers = nodes.map(({ server }) => server);
      pauses.push(await writePause(servers, () => network.spoil(links)));
    } finally {
      await Promise.all(nodes.map((node) => node.stop('SIGKILL')));
      await network.spoil([]);
      rmSync(site.dataFolder, { recursive: true, force: true });
    }
  }
  printTable(
    `Longest write after a primary fails: ${FOUNDERS.length} nodes, default settings, ${TRIALS} trials, no write failed or lost`,
    ['fault', 'median, ms', 'range'],
    [['blackhole', whole(median(pauses)), range(pauses)]],
  );
}

async function untilSafe(server: string): Promise<Health> {
  let health: Health | undefined;
  const isSafe = async () => {
    health = await fetch(`http://${server}/health/safe`).then(
      (response) => response.json(),
      () => undefined,
    );
    return health?.safe;
  };
  await until(isSafe, () => `a safe cluster: ${JSON.stringify(health)}`);
  return health!;
}
