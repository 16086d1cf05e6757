import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { credentials, makeClientConstructor, type ServiceDefinition } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../index.ts';
import { SchemaSet } from '../../proto/schema/schema-set.ts';
import { marshal } from '../../proto/values/marshal.ts';
import { CliProcess, freePorts, ProcessCluster, runCli, until } from '../../scripts/processes.ts';
import { expectError, range } from '../contract/cluster.ts';

const PROBE = 'test/fixtures/plugins/probe.mjs';

test('a plug-in that cannot be loaded stops `serve` with one line, however it was named', async () => {
  const cwd = mkdtempSync(join(tmpdir(), 'tessera-plugins-'));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  writeFileSync(join(cwd, 'syntax #1.mjs'), 'export const tasks = {');
  writeFileSync(join(cwd, 'needy.mjs'), 'import "./absent.mjs"');
  writeFileSync(join(cwd, 'node.yaml'), 'plugins:\n  - needy.mjs\n');
  const outcomes = await Promise.all([
    runCli(['serve'], { cwd, env: { TESSERA_PLUGINS: 'syntax #1.mjs' } }),
    runCli(['serve', '--config', 'node.yaml'], { cwd }),
  ]);
  expect(outcomes).toMatchObject([
    { code: 1, stderr: expect.stringMatching(/^error: Cannot load the plug-in .*syntax #1.mjs: SyntaxError.*\n$/) },
    { code: 1, stderr: expect.stringMatching(/^error: Cannot load the plug-in .*needy.mjs: .*absent.mjs.*\n$/) },
  ]);
});

test('`dev` passes plug-ins on, and a plain gRPC client runs their tasks', async () => {
  const port = await freePorts(2);
  const flags = ['--port', `${port}`, '--cluster-port', `${port + 1}`, '--plugins', PROBE];
  const dev = new CliProcess(['dev', '--nodes', '1', ...flags, '--plugins', 'dist/examples/plugin.js']);
  onTestFinished(async () => void (await dev.kill('SIGINT')));
  await dev.untilOutput(/Ctrl-C/);

  const service = loadSync('tessera/grid/v1/task.proto', { includeDirs: ['proto'] })['tessera.grid.v1.TaskService'];
  const Client = makeClientConstructor(service as ServiceDefinition, 'TaskService');
  const client = new Client(`127.0.0.1:${port}`, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  onTestFinished(() => client.close());
  const call = (method: string, request: object) => promisify(client[method]).call(client, request);
  const value = Buffer.from(marshal('hello', SchemaSet.empty));
  const task = { name: 'echo', parameters: [{ name: 'value', value }] };
  expect(await call('Execute', { task })).toEqual({ result: value });
  expect(await call('ExecuteOnAll', { task })).toMatchObject({
    outcomes: [{ member: { name: 'node-1' }, result: value }],
  });
  expect(await call('ListPlugins', {})).toMatchObject({ tasks: ['echo', 'held', 'linger', 'move', 'where'] });
  await expect(call('Execute', {})).rejects.toThrow('INVALID_ARGUMENT');
});

test('the example runs', async () => {
  expect(await runCli([], { script: 'examples/tasks.js' })).toEqual({
    code: 0,
    stdout: expect.stringMatching(/^Restocked to 15\n.* holds 2\nBins with bolts: 2\n.*"stock":3}\n$/),
    stderr: '',
  });
});

test('a task whose node is killed has an unknown outcome, and is not run again', async () => {
  const cluster = await ProcessCluster.start(3, ['--plugins', PROBE]);
  onTestFinished(() => cluster.stop());
  const [survivor, , victim] = cluster.nodes;
  await using grid = await connect({ servers: [survivor.server], timeoutMs: 40_000 });
  await using doomed = await connect({ servers: [victim.server], timeoutMs: 40_000 });
  const marks = await grid.createCache<string, string[]>('marks', { segments: 12 });
  const owners = await Promise.all(range(50).map((key) => grid.execute('where', {}, { cache: 'marks', key })));
  const owned = { cache: 'marks', key: owners.indexOf(victim.name) };
  const stay = victim.name;

  const onOwner = expectError(grid.execute('linger', { id: 'owner', stay }, owned), 'OUTCOME_UNKNOWN', stay);
  const onHome = expectError(doomed.execute('linger', { id: 'home', stay }), 'OUTCOME_UNKNOWN');
  const onAll = grid.execute('linger', { id: 'all', stay }, { all: true });
  const runs = async () =>
    (await Promise.all(['owner', 'home', 'all'].map((id) => marks.get(id)))).map((it) => it?.length);
  await until(
    async () => `${await runs()}` === '1,1,3',
    () => 'the tasks to start',
  );
  await victim.kill();

  await Promise.all([onOwner, onHome]);
  expect(await onAll).toMatchObject([
    { ok: true },
    { ok: true },
    { member: { name: stay }, error: { code: 'OUTCOME_UNKNOWN' } },
  ]);
  // Once this is answered, the key has a new owner.
  await marks.get(owned.key as never);
  expect(await grid.execute('where', {}, owned)).not.toBe(stay);
  expect(await doomed.execute('where')).not.toBe(stay);
  await expectError(grid.execute('where', {}, { member: stay, timeoutMs: 300 }), 'NOT_APPLIED');
  expect(await runs()).toEqual([1, 1, 3]);
});
