import { exec } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { describe, expect, onTestFinished, test } from 'vitest';
import { CliProcess, freePorts, isFree, runCli, until } from '../../scripts/processes.ts';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const TOUR = 'examples/tour.js';

/** Runs `dev` or the tour with room for three nodes: client ports from `port`, then cluster ports. */
function launch(port: number, args: string[], script?: string) {
  const env = { TESSERA_PORT: `${port}`, TESSERA_CLUSTER_PORT: `${port + 3}` };
  const command = new CliProcess(args, { env, script });
  onTestFinished(async () => void (await command.kill()));
  return command;
}

async function busyPorts(port: number) {
  const ports = Array.from({ length: 6 }, (_, index) => port + index);
  const free = await Promise.all(ports.map(isFree));
  return ports.filter((_, index) => !free[index]);
}

const answers = (port: number) => fetch(`http://127.0.0.1:${port}/health/live`).then(Boolean, () => false);
const pidsOf = ({ stdout }: CliProcess) => [...stdout.matchAll(/ {2}pid (\d+)/g)].map(([, pid]) => Number(pid));

describe('tessera dev', () => {
  test('a killed node is reported, the rest go on, and a shutdown ends it without an error', async () => {
    const port = await freePorts(6);
    const dev = launch(port, ['dev']);
    await dev.untilOutput(/Ctrl-C/);
    expect(dev.stdout).toContain(`node-3  127.0.0.1:${port + 2}`);

    process.kill(pidsOf(dev)[0]!, 'SIGKILL');
    await dev.untilOutput(/node-1 .* was killed by SIGKILL. 2 of 3 still running/);
    expect((await fetch(`http://127.0.0.1:${port + 1}/rest/v2/caches/c`, { method: 'POST' })).status).toBe(200);

    await runCli(['shutdown', '--yes', '--server', `127.0.0.1:${port + 1}`]);
    expect((await dev.exited).code).toBe(0);
    expect(await busyPorts(port)).toEqual([]);
  });

  test('the nodes do not outlive a parent that is killed outright', async () => {
    const port = await freePorts(6);
    const dev = launch(port, ['dev', '--nodes', '1']);
    await dev.untilOutput(/Ctrl-C/);
    await dev.kill('SIGKILL');
    await until(
      async () => (await busyPorts(port)).length === 0,
      () => 'the node to exit',
    );
  });

  test.each([
    ['TCP', 1, (port: number) => createServer().listen(port, '127.0.0.1')],
    ['UDP', 5, (port: number) => createSocket('udp4').bind(port, '127.0.0.1')],
  ])('a busy %s port is named, and nothing is started', async (_, offset, occupy) => {
    const port = await freePorts(6);
    const squatter = occupy(port + offset);
    onTestFinished(() => void squatter.close());
    await once(squatter, 'listening');
    const { code, stderr } = await launch(port, ['dev']).exited;
    expect([code, stderr]).toEqual([1, expect.stringMatching(`^error: Port ${port + offset} is already in use.*\n$`)]);
    expect(await busyPorts(port)).toEqual([port + offset]);
  });
});

describe('the tour', () => {
  test('it loads the samples, every command that it suggests works, and Ctrl-C leaves nothing running', async () => {
    const port = await freePorts(6);
    const tour = launch(port, [], TOUR);
    await tour.untilOutput(/Ctrl-C/);
    expect(tour.stdout).toMatch(/^DFW +\d+/m);
    expect(tour.stderr).not.toContain('Warning');

    const outputs = [];
    for (const [suggestion] of tour.stdout.matchAll(/^ {2}(?:npm|curl|kill) .*/gm)) {
      outputs.push((await promisify(exec)(suggestion, { cwd: ROOT })).stdout);
    }
    const expected = [/HNL +Honolulu/, /delay/, /San Francisco/, /"safe":true/, /^$/, /\b20000\n/];
    expect(outputs).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));

    expect((await tour.kill('SIGINT')).code).toBe(0);
    expect(await busyPorts(port)).toEqual([]);
  });

  test('Ctrl-C during start-up leaves nothing running', async () => {
    const port = await freePorts(6);
    const tour = launch(port, [], TOUR);
    await until(
      () => answers(port),
      () => `the first node to listen: ${tour.output}`,
    );
    const { code, stderr } = await tour.kill('SIGINT');
    expect([code, stderr]).toEqual([0, expect.not.stringContaining('error:')]);
    expect(await busyPorts(port)).toEqual([]);
  });
});
