import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { CliProcess, freePorts, isFree, ProcessCluster, runCli, until } from '../../scripts/processes.ts';

const oneLine = (text: string) => ({
  code: 1,
  stdout: '',
  stderr: expect.stringMatching(new RegExp(`^error: [^\\n]*${text}[^\\n]*\\n$`)),
});

describe('a node that cannot start says why in one line', () => {
  test.each([
    [['--port', 'http'], {}, 'The flag --port must be'],
    [['--cluster-secrt=hunter2'], {}, "unknown option '--cluster-secrt'(?!.*hunter2)"],
    [['--seed', 'a'], {}, 'Did you mean --seeds'],
    [[], { TESSERA_SEED: 'a' }, 'TESSERA_SEEDS'],
  ])('%j %j', async (args, env, message) => {
    expect(await runCli(['serve', ...args], { env })).toEqual(oneLine(message));
  });
});

test('a node takes its settings from a file, and stops cleanly while it still waits for others', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'tessera-serve-'));
  const port = await freePorts(2);
  writeFileSync(join(folder, 'node.yaml'), `port: ${port}\nclusterPort: ${port + 1}\nexpect: 3\n`);
  const node = new CliProcess(['serve', '--config', 'node.yaml'], { cwd: folder });
  onTestFinished(() => node.kill().then(() => rmSync(folder, { recursive: true })));

  const get = (route: string) => fetch(`http://127.0.0.1:${port}/health/${route}`);
  await until(
    () => get('live').catch(() => false),
    () => `the node to listen: ${node.output}`,
  );
  const ready = await get('ready');
  expect([ready.status, await ready.json()]).toMatchObject([503, { reasons: [expect.any(String)] }]);
  expect((await node.kill('SIGINT')).code).toBe(0);
  expect(await isFree(port)).toBe(true);
});

describe('with two nodes running', () => {
  let cluster: ProcessCluster;
  const rest = (method: string, path: string, body?: string, type = 'application/json') =>
    fetch(`http://${cluster.servers[0]}/rest/v2/${path}`, { method, body, headers: { 'content-type': type } });
  const query = (...args: string[]) => runCli(['query', ...args], { env: { TESSERA_SERVER: cluster.servers[1]! } });

  beforeAll(async () => {
    cluster = await ProcessCluster.start(2);
    const schema = 'syntax = "proto3"; message Note { int64 id = 1; string text = 2; }';
    await rest('PUT', 'schemas/notes.proto', schema, 'text/plain');
    await rest('POST', 'caches/notes', '{"owners": 1, "segments": 16}');
    for (let id = 0; id < 20; id++) {
      await rest('PUT', `caches/notes/${id}`, `{"_type":"Note","id":${2n ** 53n + BigInt(id)},"text":"\\u001b[2J"}`);
    }
  });
  afterAll(() => cluster.stop());

  test('a second node on the same port is refused', async () => {
    const port = cluster.servers[0]!.split(':')[1]!;
    expect(await runCli(['serve', '--port', port, '--cluster-port', '0'])).toEqual(oneLine(port));
  });

  test('query prints a table that says it is truncated, without control characters', async () => {
    expect(await query('notes', 'FROM Note ORDER BY id', '--offset', '1', '--max-results', '1')).toEqual({
      code: 0,
      stdout: expect.stringMatching(
        /^ +id {2}text\n[- ]+\n9007199254740993 {2}\\u001b\[2J\n\nRows 2 to 2 of 20.*truncated/,
      ),
      stderr: '',
    });
  });

  test('query --json prints what REST returns', async () => {
    const text = 'SELECT text, id FROM Note ORDER BY id DESC';
    const response = await rest('POST', 'caches/notes?action=search', JSON.stringify({ query: text }));
    expect((await query('notes', text, '--json', '--timeout-ms', '30000')).stdout).toBe(`${await response.text()}\n`);
  });

  test('query does not mind a reader that has left', async () => {
    const command = new CliProcess(['query', 'notes', 'FROM Note', '--server', cluster.servers[0]!]);
    command.child.stdout!.destroy();
    expect(await command.exited).toMatchObject({ code: 0, stderr: '' });
  });

  test('a query that fails says why in one line', async () => {
    const nobody = `127.0.0.1:${await freePorts(1)}`;
    const outcomes = await Promise.all([
      query('notes', 'FROM Note WHERE txet = 1'),
      query('nots', 'FROM Note'),
      query('notes', 'FROM Note', '--max-results', 'all'),
      query('notes', 'FROM Note', '--server', nobody),
      query('notes', 'FROM', 'Note'),
      query('notes', 'FROM Note', '--timeout-ms', '0'),
    ]);
    expect(outcomes).toEqual(
      ["Did you mean 'text'", 'nots', 'whole number', nobody, 'in quotes', 'whole number'].map(oneLine),
    );
  });

  test('SIGTERM hands over even data that has one copy, and the node can come back', async () => {
    await cluster.untilSafe();
    expect((await cluster.nodes[0]!.kill('SIGTERM')).code).toBe(0);
    expect(await (await rest('GET', 'caches/notes?action=size')).text()).toBe('20');
    await cluster.nodes[0]!.restart();
    await cluster.untilSafe();
    expect(await (await rest('GET', 'caches/notes?action=size')).text()).toBe('20');
  });

  test('a second signal ends a hand-off that cannot finish', async () => {
    const [leaver, frozen] = cluster.nodes.map((node) => node.process);
    frozen!.child.kill('SIGSTOP');
    leaver!.child.kill('SIGINT');
    expect((await leaver!.kill('SIGTERM')).code).toBeGreaterThan(128);
  });
});
