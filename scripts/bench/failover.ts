import { ProcessCluster } from '../processes.ts';
import { median, printTable, range, whole } from './measure.ts';
import { writePause } from './write-pause.ts';

const NODES = 3;
const TRIALS = 6;
const FAULTS = { 'kill -9': 'SIGKILL', 'freeze (SIGSTOP)': 'SIGSTOP' } as const;

/** Each trial has a fresh cluster. Half of them strike the Raft leader, whose loss costs an election as well. */
export async function failover(): Promise<void> {
  const rows: string[][] = [];
  for (const [name, signal] of Object.entries(FAULTS)) {
    const pauses: number[] = [];
    for (let trial = 0; trial < TRIALS; trial++) {
      const cluster = await ProcessCluster.start(NODES);
      try {
        const { leader } = (await cluster.nodes[0]!.health())!;
        const victim = cluster.nodes.find((node) => (node.name === leader) === (trial % 2 === 0))!;
        pauses.push(await writePause(cluster.servers, () => victim.process.child.kill(signal)));
      } finally {
        await cluster.stop();
      }
    }
    rows.push([name, whole(median(pauses)), range(pauses)]);
  }
  printTable(
    `Longest write after a primary fails: ${NODES} nodes, default settings, ${TRIALS} trials, no write failed or lost`,
    ['fault', 'median, ms', 'range'],
    rows,
  );
}
