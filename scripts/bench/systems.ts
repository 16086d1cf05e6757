import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { tmpdir } from 'node:os';
import { freePorts, ProcessCluster, type RunOptions, type Secured, until } from '../processes.ts';

/** What a load process needs to reach a system. */
export interface Target {
  readonly kind: 'redis' | 'tessera';
  readonly servers: readonly string[];
  readonly secured?: Secured;
}

export interface System extends Target {
  readonly name: string;
  readonly copies: number;
  readonly pids: readonly number[];
  stop(): Promise<void>;
}

export const CONTENDERS: readonly (() => Promise<System>)[] = [
  startRedis,
  () => startTessera(1),
  () => startTessera(3),
];

export function redisVersion(): string {
  const { stdout, error } = spawnSync('redis-server', ['--version'], { encoding: 'utf8' });
  if (error) throw new Error('The benchmarks need redis-server on the PATH. On Debian: apt-get install redis-server');
  return /v=(\S+)/.exec(stdout)![1]!;
}

/** Without persistence, as Tessera is here. */
async function startRedis(): Promise<System> {
  const port = await freePorts(1);
  const flags = ['--bind', '127.0.0.1', '--port', `${port}`, '--save', '', '--appendonly', 'no'];
  const server = spawn('redis-server', flags, { cwd: tmpdir(), stdio: ['ignore', 'pipe', 'inherit'] });
  const kill = (): void => void server.kill('SIGKILL');
  process.once('exit', kill);
  let log = '';
  server.stdout.on('data', (text: Buffer) => {
    log += text;
  });
  await until(
    () => log.includes('Ready to accept connections'),
    () => `redis-server to start:\n${log}`,
  );
  return {
    name: 'Redis',
    kind: 'redis',
    servers: [`127.0.0.1:${port}`],
    copies: 1,
    pids: [server.pid!],
    async stop() {
      process.off('exit', kill);
      kill();
      await once(server, 'exit');
    },
  };
}

/** With default settings, so a cache has two synchronous owners where there are two nodes to hold them. */
export async function startTessera(nodes: number, options?: RunOptions): Promise<System> {
  const cluster = await ProcessCluster.start(nodes, [], options);
  return {
    name: nodes === 1 ? 'Tessera, 1 node' : `Tessera, ${nodes} nodes, 2 owners`,
    kind: 'tessera',
    servers: cluster.servers,
    secured: options?.secured,
    copies: Math.min(nodes, 2),
    pids: cluster.nodes.map((node) => node.process.child.pid!),
    stop: () => cluster.stop(),
  };
}
