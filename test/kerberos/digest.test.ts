import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { startLoneNode } from '../contract/cluster.ts';
import { curl } from './curl.ts';
import { JavaClients } from './sasl.ts';

/** Clients encode these in three ways: all ASCII, all Latin-1, and Latin-1 with something beyond it. */
const USERS = [
  { name: 'admin', password: 'open, "sesame"' },
  { name: 'zoë', password: 'pâté de campagne' },
  { name: 'josé', password: 'пароль от всего' },
  { name: 'corp\\"quoted"', password: 'open, sesame' },
];

let node: Awaited<ReturnType<typeof startLoneNode>>;
let java: JavaClients;

beforeAll(async () => {
  java = new JavaClients();
  node = await startLoneNode({ digest: true, adminPassword: USERS[0].password, shutdownTimeoutMs: 0 });
  for (const { name, password } of USERS.slice(1)) await node.users.create(name, { password, roles: ['admin'] });
}, 120_000);

afterAll(() => Promise.all([java?.stop(), node?.close()]));

test.each([
  ['JDK', 'DIGEST-MD5'],
  ...['MD5', 'SHA', 'SHA-256', 'SHA-384', 'SHA-512'].map((hash) => ['Elytron', `DIGEST-${hash}`]),
] as ['JDK' | 'Elytron', string][])("%s logs in by %s with Infinispan's defaults", async (provider, mechanism) => {
  const logIn = (user: object) => java.logIn(node.address, { provider, mechanism, ...USERS[0], ...user });
  for (const user of USERS) expect(await logIn(user)).toBe(user.name);
  expect(await logIn({ authzid: 'admin' })).toBe('admin');
  await expect(logIn({ authzid: 'zoë' })).rejects.toThrow('authorization identity');
  await expect(logIn({ password: 'a guess' })).rejects.toThrow('The name or the password is wrong.');
});

test('curl logs in by SHA-256, and its header is good once', async () => {
  const caches = `http://${node.address}/rest/v2/caches`;
  for (const [index, { name, password }] of USERS.entries()) {
    const digest = ['--digest', '--user', `${name}:${password}`];
    expect((await curl(`${caches}/a%20cache-${index}`, [...digest, '-X', 'POST'])).status).toBeLessThan(300);
    const { status, authorization } = await curl(`${caches}/a%20cache-${index}?action=size`, digest);
    expect([status, authorization]).toEqual([200, expect.stringContaining('algorithm=SHA-256')]);
    const replay = await curl(`${caches}/a%20cache-${index}?action=size`, ['-H', `Authorization: ${authorization}`]);
    expect(replay).toMatchObject({ status: 401, body: expect.stringContaining('used before') });
  }
  expect((await curl(caches, ['--digest', '--user', 'admin:a guess'])).status).toBe(401);
});

test('the member through which a password is set decides whether DIGEST can use it', async () => {
  const without = await startLoneNode({ seeds: [node.clusterAddress], shutdownTimeoutMs: 0 });
  onTestFinished(() => without.close());
  const user = { name: 'ann', password: 'open, sesame' };
  const logIn = ({ address }) => java.logIn(address, { provider: 'JDK', mechanism: 'DIGEST-MD5', ...user });
  await without.users.create(user.name, { password: user.password, roles: ['observer'] });
  await expect(logIn(node)).rejects.toThrow('The name or the password is wrong.');
  await node.users.update(user.name, { password: user.password });
  await without.users.update(user.name, { grant: ['application'] });
  expect(await logIn(node)).toBe(user.name);
  await expect(logIn(without)).rejects.toThrow('does not offer');
});
