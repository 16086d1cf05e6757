import { spawn } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { ProcessCluster } from '../processes.ts';
import { startLoad } from './load.ts';
import { printTable, whole } from './measure.ts';

const NODES = 5;
const MINUTES = 10;
const KEYS = 100_000;
const SPIN = `for (const end = Date.now() + ${(MINUTES + 1) * 60_000}; Date.now() < end; );`;

/** Starves a loaded cluster of CPU, and counts the times that a healthy member was taken for dead. */
export async function saturation(): Promise<void> {
  const cluster = await ProcessCluster.start(NODES);
  const load = startLoad({ kind: 'tessera', servers: cluster.servers });
  await load.run({ type: 'fill', keys: KEYS });
  const spinners = Array.from({ length: 2 * availableParallelism() }, () => spawn(process.execPath, ['-e', SPIN]));
  try {
    const { operations, elapsedMs } = await load.run({
      type: 'mix',
      keys: KEYS,
      inFlight: 256,
      durationMs: MINUTES * 60_000,
    });
    const log = cluster.nodes.map((node) => node.process.output).join('');
    const count = (message: string): string => whole(log.split(message).length - 1);
    printTable(
      `${NODES} nodes under full load for ${MINUTES} minutes, beside ${spinners.length} busy loops`,
      ['operations/s', 'lost by gossip', 'marked down by Raft', 'expelled as a backup'],
      [
        [
          whole((1000 * operations) / elapsedMs),
          count('stopped answering'),
          count('is down'),
          count('is being expelled'),
        ],
      ],
    );
  } finally {
    for (const spinner of spinners) spinner.kill('SIGKILL');
    load.stop();
    await cluster.stop();
  }
}
