import { type Flags, loadDevSettings } from '../config/command-line.ts';
import { DevCluster } from './dev-cluster.ts';
import { interruption } from './interrupt.ts';

/** Runs a local cluster until a signal stops it, or it is shut down. */
export async function dev(size: number, flags: Flags): Promise<void> {
  const interrupted = interruption();
  let cluster: DevCluster | undefined;
  try {
    cluster = await DevCluster.start(size, loadDevSettings(flags, process.env), interrupted);
    console.log(`A cluster of ${size} ${size === 1 ? 'node' : 'nodes'} is ready.\n\n${cluster.describe()}\n`);
    console.log('Ctrl-C stops it, and nothing is kept.');
    await cluster.supervise(interrupted);
  } catch (error) {
    if (!interrupted.aborted) throw error;
  } finally {
    await cluster?.stop();
  }
}
