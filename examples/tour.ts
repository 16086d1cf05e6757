// What `npm start` runs: a three-node cluster with real data in it, a first query, and what to try next.
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { DevCluster } from '../node/cli/dev-cluster.ts';
import { interruption } from '../node/cli/interrupt.ts';
import { spawnCli } from '../node/cli/spawn.ts';
import { reportError, tolerateClosedPipes } from '../node/cli/terminal.ts';
import { loadDevSettings } from '../node/config/command-line.ts';
import { CLIENT_VARIABLES } from '../node/config/variables.ts';
import { DEFAULT_PORT } from '../proto/address.ts';
import { StartupError } from '../proto/errors.ts';

const BUSIEST_AIRPORTS =
  'SELECT origin, COUNT(*), AVG(delay) FROM samples.Flight GROUP BY origin ORDER BY COUNT(*) DESC';
const HAWAIIAN_AIRPORTS = "SELECT iata, name, city FROM samples.Airport WHERE state = 'HI' ORDER BY iata";
const LONG_DELAYS = 'FROM samples.Flight WHERE delay > 360 ORDER BY delay DESC';

/** The path is relative to dist/examples, from where this runs. */
const sample = (file: string): string =>
  fileURLToPath(new URL(`../../node_modules/vega-datasets/data/${file}`, import.meta.url));

async function tour(cluster: DevCluster, interrupted: AbortSignal): Promise<void> {
  const tessera = async (...args: string[]): Promise<void> => {
    interrupted.throwIfAborted();
    const child = spawnCli([...args, '--server', cluster.nodes[0]!.server], 'inherit');
    const exited = once(child, 'exit');
    interrupted.addEventListener('abort', () => child.kill('SIGKILL'));
    const [code] = await exited;
    if (code !== 0) throw new StartupError(`The tour cannot go on, as 'tessera ${args[0]}' failed.`);
  };

  console.log(`${cluster.describe()}\n\nLoading US airports and 20,000 flights…`);
  await tessera('load', 'airports', sample('airports.csv'), '--key', 'iata', '--type', 'samples.Airport');
  await tessera('load', 'flights', sample('flights-20k.json'), '--type', 'samples.Flight');

  console.log(`\nThe busiest airports, and their mean delay in minutes:\n\n  ${BUSIEST_AIRPORTS}\n`);
  await tessera('query', 'flights', BUSIEST_AIRPORTS, '--max-results', '5');
  console.log(suggestions(cluster));
}

function suggestions({ nodes }: DevCluster): string {
  const { server, port } = nodes[0]!;
  const victim = nodes.at(-1)!;
  const isDefault = port === DEFAULT_PORT && !process.env[CLIENT_VARIABLES.server];
  const query = (cache: string, text: string): string =>
    `npm run -s tessera -- query ${cache} "${text}"${isDefault ? '' : ` --server ${server}`}`;
  return `
Try these in another terminal, in this folder:

  ${query('airports', HAWAIIAN_AIRPORTS)}
  ${query('flights', LONG_DELAYS)}
  curl http://${server}/rest/v2/caches/airports/SFO
  curl http://${server}/health/safe

Then kill ${victim.name}, and see that no flight is lost:

  kill -9 ${victim.pid}
  ${query('flights', 'SELECT COUNT(*) FROM samples.Flight')}

The cluster is ready. Ctrl-C stops it, and nothing is kept.`;
}

/** npm passes a signal on to its shell alone, which dies of it and would leave the tour running. */
function stopWithNpm(): void {
  const shell = process.ppid;
  const watch = setInterval(() => {
    if (process.ppid === shell) return;
    clearInterval(watch);
    process.kill(process.pid, 'SIGTERM');
  }, 200).unref();
}

tolerateClosedPipes();
const interrupted = interruption();
if (process.env.npm_lifecycle_event === 'start') stopWithNpm();
let cluster: DevCluster | undefined;
try {
  console.log('Starting three nodes…\n');
  cluster = await DevCluster.start(3, loadDevSettings({}, process.env), interrupted);
  await tour(cluster, interrupted);
  await cluster.supervise(interrupted);
} catch (error) {
  if (!interrupted.aborted) reportError(error);
} finally {
  await cluster?.stop();
}
