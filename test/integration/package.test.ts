import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { ProcessCluster } from '../../scripts/processes.ts';

/** Runs a program against the built package. It fails unless the program ends by itself. */
const run = (program: string, env = process.env) =>
  promisify(execFile)(process.execPath, ['--input-type=module', '--eval', program], { timeout: 40_000, env });

/** Its long deadlines would keep the process alive if a timer were left behind. */
const USE_AND_CLOSE = `
  const patient = { timeoutMs: 300_000 };
  await grid.on('viewChanged', () => {});
  await grid.schemas.register('a.proto', 'syntax = "proto3"; message A { int32 n = 1; }');
  const cache = await grid.createCache('a', { segments: 4 });
  await cache.put(1, { _type: 'A', n: 7 }, patient);
  await Promise.all([1, 2].map((n) => cache.merge(2, n, Math.max, patient)));
  await cache.keys(patient).next();
  console.log((await cache.query('FROM A', patient)).hits[0].n);
  await grid.close();`;

test('a program with an embedded node exits once it has closed it', async () => {
  const start = `
    import { startNode } from 'tessera-grid';
    const grid = await startNode({ port: 0, clusterPort: 0 });`;
  expect(await run(start + USE_AND_CLOSE)).toEqual({ stdout: '7\n', stderr: '' });
});

test('a program with a client exits once it has closed it, and has loaded no server code', async () => {
  const cluster = await ProcessCluster.start(1);
  onTestFinished(() => cluster.stop());
  const start = `
    import { Session } from 'node:inspector';
    import { connect } from 'tessera-grid/client';
    const failover = { clusters: { same: ['${cluster.servers[0]}'] }, failoverAfterMs: 300_000 };
    const grid = await connect({ servers: ['${cluster.servers[0]}'], timeoutMs: 300_000, ...failover });
    await grid.switchToCluster('same');`;
  const listModules = `
    const session = new Session();
    session.connect();
    session.on('Debugger.scriptParsed', ({ params }) => console.log(params.url));
    session.post('Debugger.enable');
    session.disconnect();`;
  const { stdout, stderr } = await run(start + USE_AND_CLOSE + listModules);
  const [answer, ...modules] = stdout.split('\n');
  expect([answer, stderr]).toEqual(['7', '']);
  expect(modules).toContainEqual(expect.stringContaining('dist/client/pool.js'));
  const server =
    /dist\/(node|cluster|proto\/tls)\/|node_modules\/(lmdb|fastify|pino|chevrotain|commander|yaml|@grpc\/reflection)\//;
  expect(modules.filter((url) => server.test(url))).toEqual([]);
});

test('closing a client with open streams, even to a frozen node, leaves the native heap sound', async () => {
  const cluster = await ProcessCluster.start(3);
  onTestFinished(() => cluster.stop());
  const program = `
    import { connect } from 'tessera-grid/client';
    for (let round = 1; round <= 15; round++) {
      const grid = await connect({ servers: ['${cluster.servers[0]}'] });
      await grid.on('dataLost', () => {});
      await (await grid.getOrCreateCache('c')).size();
      if (round === 15) process.kill(${cluster.nodes[0].process.child.pid}, 'SIGSTOP');
      await grid.close();
    }`;
  // With these, glibc aborts on a use after free instead of usually getting away with it.
  const env = { ...process.env, MALLOC_PERTURB_: '165', GLIBC_TUNABLES: 'glibc.malloc.tcache_count=0' };
  expect(await run(program, env)).toEqual({ stdout: '', stderr: '' });
});
