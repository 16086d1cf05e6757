import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { connect, type EmbeddedGrid } from '../../index.ts';
import { freePorts, type RunOptions, runCli, until } from '../../scripts/processes.ts';
import { range, startLoneNode } from '../contract/cluster.ts';
import { serve } from './access/stage.ts';

const ROOT = { TESSERA_USER: 'root', TESSERA_PASSWORD: 'root-password' };
const folder = mkdtempSync(join(tmpdir(), 'tessera-accounts-'));
let node: EmbeddedGrid;

beforeAll(async () => {
  node = await startLoneNode({ adminUser: 'root', adminPassword: ROOT.TESSERA_PASSWORD });
});
afterAll(async () => {
  await node.close();
  rmSync(folder, { recursive: true });
});

function fileWith(name: string, content: string | Buffer): string {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

const tessera = (line: string, { env = ROOT, ...options }: RunOptions = {}) =>
  runCli(line.split(' '), { env: { TESSERA_SERVER: node.address, ...env }, ...options });
const refusal = (message: string) => ({ code: 1, stdout: '', stderr: expect.stringContaining(message) });

async function logsIn(username: string, password: string) {
  await using grid = await connect({ servers: [node.address], auth: { username, password } });
  return (await grid.users.current()).roles;
}

test('users and roles are managed from the command line', async () => {
  const windows = fileWith('ann.txt', Buffer.from('\ufeffänn-password\r\n', 'utf16le'));
  expect(await tessera('role set loader write,bulkWrite')).toMatchObject({ code: 0 });
  expect(await tessera(`user add ann --role loader:books --role observer --new-password-file ${windows}`)).toEqual({
    ...{ code: 0, stderr: '' },
    stdout: "Added the user 'ann'.\n",
  });
  expect(await logsIn('ann', 'änn-password')).toEqual(['loader:books', 'observer']);

  const [users, roles, ...others] = await Promise.all([
    tessera('user list --json'),
    tessera('role list'),
    tessera('role remove loader'),
    tessera('user list', { env: { TESSERA_USER: 'ann', TESSERA_PASSWORD: 'änn-password' } }),
  ]);
  expect(JSON.parse(users.stdout)[0]).toEqual({ name: 'ann', roles: ['loader:books', 'observer'], has_password: true });
  expect(roles.stdout).toMatch(/^admin +read, write, .*, lifecycle, admin\n[\s\S]*^loader +write, bulkWrite\n$/m);
  expect(others).toEqual([refusal("'ann' still has the role"), refusal("'ann' lacks the permission 'admin'")]);

  await Promise.all([
    tessera('user password ann', { input: 'second-password\n' }),
    tessera('user grant ann monitor'),
    tessera('user revoke ann loader:books observer'),
  ]);
  expect(await logsIn('ann', 'second-password')).toEqual(['monitor']);
  expect(await tessera('user remove ann')).toMatchObject({ code: 0 });
  expect(await tessera('user remove ann')).toEqual(refusal("There is no user 'ann'."));
});

test('a command takes its login from flags before variables, and says what is missing', async () => {
  const outcomes = await Promise.all([
    tessera('status --user root --password-file -', { env: { TESSERA_TOKEN: 'stale' }, input: 'root-password' }),
    tessera('status', { env: {} }),
    tessera('status --user root', { env: {} }),
    tessera('user add bob --password=bob-password'),
  ]);
  expect(outcomes).toEqual([
    { code: 0, stdout: expect.stringContaining('is safe'), stderr: '' },
    refusal('This cluster needs a login. See --user'),
    refusal('Add --password-file, or set TESSERA_PASSWORD.'),
    refusal("unknown option '--password'"),
  ]);
});

const hasScript = spawnSync('script', ['--version']).stdout?.includes('util-linux');

test.runIf(hasScript)('a terminal is asked for passwords, and shows none of them', async () => {
  await node.users.create('cat', { password: 'first-password', roles: ['admin'] });
  const command = `"${process.execPath}" dist/node/cli/main.js user password cat --user cat --server ${node.address}`;
  const terminal = spawn('script', ['-qec', command, '/dev/null']);
  onTestFinished(() => void terminal.kill());
  const exited = once(terminal, 'close');
  let screen = '';
  terminal.stdout.on('data', (text) => (screen += text));
  for (const [prompt, answer] of [
    ['Password of cat: ', 'first-password'],
    ['New password for cat: ', 'second-passwordd\x7f'],
    ['Once more: ', 'second-password'],
  ]) {
    await until(
      () => screen.includes(prompt),
      () => `'${prompt}' in ${screen}`,
    );
    terminal.stdin.write(`${answer}\r`);
  }
  expect(await exited, screen).toEqual([0, null]);
  expect(screen).not.toContain('-password');
  expect(await logsIn('cat', 'second-password')).toEqual(['admin']);
});

test('an administrator logs in to recover a restarted node that has no majority', async () => {
  const first = await freePorts(3);
  const optionsOf = (index: number) => ({
    ...{ name: 'abc'[index], clusterPort: first + index, seeds: [`127.0.0.1:${first}`], expect: 3 },
    ...{ adminUser: 'root', adminPassword: ROOT.TESSERA_PASSWORD },
    dataDir: index === 0 ? join(folder, 'a') : undefined,
  });
  const servers = await Promise.all(range(3).map((index) => serve(optionsOf(index))));
  await servers[0].backend.accounts.createUser('later', {});
  for (const server of servers.toReversed()) await server.backend.stop().then(server.stop);

  const { port } = servers[0].clientAddress;
  const restarted = startLoneNode({ ...optionsOf(0), port, shutdownTimeoutMs: 0 });
  const live = () => fetch(`http://127.0.0.1:${port}/health/live`).catch(() => false);
  await until(live, () => 'the node to listen');
  const env = { TESSERA_SERVER: `127.0.0.1:${port}` };
  const password = fileWith('root.txt', 'root-password\n');
  const [anonymous, recovered] = await Promise.all([
    tessera('recover --yes', { env }),
    tessera(`recover --yes --user root --password-file ${password}`, { env }),
  ]);
  expect(anonymous).toEqual(refusal('This cluster needs a login.'));
  expect(recovered).toMatchObject({ code: 0, stdout: expect.stringContaining('Done.') });
  await using survivor = await restarted;
  expect(await survivor.users.list()).toMatchObject([{ name: 'later' }, { name: 'root' }]);
});
