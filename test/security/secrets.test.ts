import { createPrivateKey } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { request } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { inspect } from 'node:util';
import { expect, onTestFinished, test } from 'vitest';
import { RemoteBackend } from '../../client/remote-backend.ts';
import { connect, startNode } from '../../index.ts';
import { declarations, flagOf, settingNames, variableOf } from '../../node/config/declarations.ts';
import { CliProcess, freePorts, runCli } from '../../scripts/processes.ts';
import { testCertificates } from '../support/certificates.ts';
import { testIssuer } from '../support/issuer.ts';

const SECRETS = {
  clusterSecret: 'walrus-cluster-7f3a9c',
  adminPassword: 'heron-admin-51b0e2',
  tlsPassword: 'lemur-key-8d44c1',
  database: 'otter-database-2e97aa',
  user: 'badger-user-c6015f',
  renewed: 'marten-user-0b7d33',
  wrong: 'ferret-guess-94e8f0',
};
const SECRET_SETTINGS = settingNames.filter((name) => declarations[name].secret);

/** Everything that an error shows to whoever prints it. */
const failureOf = (call: Promise<unknown>): Promise<string> =>
  call.then(
    () => expect.fail('The call succeeded.'),
    (error) => inspect(error, { depth: 8, showHidden: true }),
  );

function leaksIn(shown: Record<string, string>, secrets: readonly string[]): string[] {
  return Object.entries(shown).flatMap(([place, said]) =>
    secrets.filter((secret) => said.includes(secret)).map((secret) => `${place} shows ${secret}`),
  );
}

test('no secret shows in what two members log, answer, refuse or keep', async () => {
  const [certificates, issuer, port] = await Promise.all([testCertificates(), testIssuer(), freePorts(5)]);
  onTestFinished(() => certificates.remove());
  const { ca, caFile, folder } = certificates;
  const { key, certFile } = await certificates.issue();
  const { clusterSecret, adminPassword, tlsPassword } = SECRETS;
  const encrypted = { format: 'pem', type: 'pkcs8', cipher: 'aes-128-cbc', passphrase: tlsPassword } as const;
  // Nothing listens on that port, so each use of the database fails.
  const postgresUrl = `postgres://grid:${SECRETS.database}@127.0.0.1:${port + 4}/grid`;
  const secretSettings = { postgresUrl, clusterSecret, adminPassword, tlsPassword };
  expect(SECRET_SETTINGS.toSorted(), 'Each secret setting is tried here').toEqual(Object.keys(secretSettings).sort());
  const settings = {
    ...{ ...secretSettings, ...issuer.nodeOptions, logLevel: 'debug', seeds: `127.0.0.1:${port + 2}`, expect: '2' },
    ...{ tlsCert: certFile, tlsKey: certificates.save(createPrivateKey(key).export(encrypted)), clusterCa: caFile },
  };
  const [server, token] = [`127.0.0.1:${port}`, await issuer.token()];
  const env = {
    ...Object.fromEntries(Object.entries(settings).map(([name, value]) => [variableOf(name as never), value])),
    ...{ TESSERA_SERVER: server, TESSERA_CA: caFile, TESSERA_USER: 'admin', TESSERA_PASSWORD: adminPassword },
  };

  // As a mounted volume is, this one is there already and open to all.
  mkdirSync(join(folder, 'data-0'), { mode: 0o755 });
  const nodes = [0, 1].map((at) => {
    const places = ['--data-dir', join(folder, `data-${at}`), '--audit-log', join(folder, `audit-${at}`)];
    const args = ['serve', '--port', `${port + at}`, '--cluster-port', `${port + 2 + at}`, ...places];
    return new CliProcess([...args, '--shutdown-timeout-ms', '0'], { env: { ...env, TESSERA_TOKEN: token } });
  });
  onTestFinished(async () => void (await Promise.all(nodes.map((node) => node.kill()))));
  await Promise.all(nodes.map((node) => node.untilOutput(/Ready for clients/)));

  const shown: Record<string, string> = {};
  const reach = (auth) => ({ servers: [server], tls: { ca }, auth });
  const admin = { username: 'admin', password: adminPassword };
  {
    await using grid = await connect(reach({ ...admin, mechanism: 'PLAIN' }));
    await grid.users.create('ann', { password: SECRETS.user, roles: ['observer'] });
    await grid.users.update('ann', { password: SECRETS.renewed });
    await grid.createCache('books', { segments: 2 });
    await using ann = await connect(reach({ username: 'ann', password: SECRETS.renewed }));
    await using bearer = await connect(reach({ token }));
    const failures = {
      'a taken name': grid.users.create('ann', { password: SECRETS.user }),
      'a password out of place': grid.users.update('ann', SECRETS.user as never),
      'a denied change': ann.users.update('admin', { password: SECRETS.user }),
      'a wrong password': connect(reach({ ...admin, password: SECRETS.wrong, mechanism: 'PLAIN' })),
      'a password for a name': connect(reach({ username: SECRETS.user, password: 'ann' })),
      'a token in place of auth': connect(reach(token)),
      'a spoilt token': connect(reach({ token: `${token}x` })),
      'the database': grid.createCache('rows', { segments: 1, store: { type: 'postgres' } }).then((it) => it.get('k')),
    };
    await Promise.all(Object.entries(failures).map(async ([name, call]) => (shown[name] = await failureOf(call))));
    expect(shown['the database']).toContain('PostgreSQL');
    shown['the users'] = inspect(await bearer.users.list());
    shown['a printed grid'] = inspect([grid, bearer], { depth: 8 });
  }
  const backend = await RemoteBackend.connect(reach(admin));
  shown['the topology'] = inspect(backend.clusters.pool.topology, { depth: null });
  await backend.close();

  const basic = btoa(`admin:${adminPassword}`);
  for (const [path, authorization, status] of [
    ['rest/v2/caches/books?action=config', `Basic ${basic}`, 200],
    ['rest/v2/container/health', `Bearer ${token}`, 200],
    ['rest/v2/caches', `Basic ${btoa(`admin:${SECRETS.wrong}`)}`, 401],
    ['rest/v2/schemas', token, 401],
  ] as const) {
    const [answer] = await once(
      request(`https://${server}/${path}`, { ca, headers: { authorization } }).end(),
      'response',
    );
    expect(answer.statusCode).toBe(status);
    shown[path] = inspect(answer.headers) + (await text(answer));
  }

  const commands = ['status --json --token-file -', 'serve --help', 'user add --help'];
  for (const [at, outcome] of (
    await Promise.all(commands.map((it) => runCli(it.split(' '), { env, input: `${token}\r\n` })))
  ).entries()) {
    expect(outcome.code, outcome.stderr).toBe(0);
    shown[commands[at]] = outcome.stdout + outcome.stderr;
  }

  const kept: Record<string, string> = {};
  for (const [at, node] of nodes.entries()) {
    await node.kill('SIGTERM');
    shown[`the log of ${at}`] = node.output;
    shown[`the audit log of ${at}`] = readFileSync(join(folder, `audit-${at}`), 'utf8');
    for (const name of readdirSync(join(folder, `data-${at}`), { recursive: true })) {
      const path = join(folder, `data-${at}`, `${name}`);
      if (!statSync(path).isFile()) continue;
      expect(statSync(path).mode & 0o077, path).toBe(0);
      kept[path] = readFileSync(path, 'latin1');
    }
  }
  expect(statSync(join(folder, 'data-1')).mode & 0o077).toBe(0);
  expect(shown['the audit log of 0']).toContain('"action":"changeUser"');

  const plain = [...Object.values(SECRETS), basic, token.split('.')[2], key.split('\n')[1]];
  const hashes = Array.from(
    Object.values(kept)
      .join()
      .matchAll(/(?:storedKey|serverKey)[\\":]+([\w+/=]{44,})/g),
    ([, it]) => it,
  );
  expect(new Set(hashes).size).toBeGreaterThanOrEqual(3 * 6);
  expect(leaksIn(kept, plain)).toEqual([]);
  expect(leaksIn(shown, [...plain, ...new Set(hashes)])).toEqual([]);
});

test('a secret setting that is refused is not quoted', async () => {
  const shown: Record<string, string> = {};
  const start = (options: object) => failureOf(startNode({ port: 0, clusterPort: 0, logLevel: 'silent', ...options }));
  for (const name of SECRET_SETTINGS) {
    shown[`${flagOf(name)} with a control character`] = await start({ [name]: `${SECRETS.wrong}\0` });
    shown[`${flagOf(name)} in an object`] = await start({ [name]: { value: SECRETS.wrong } });
  }
  shown['a misspelt option'] = await start({ adminPasword: SECRETS.wrong });
  shown['a URL with a slash in its password'] = await start({
    postgresUrl: `postgres://a:/${SECRETS.wrong}@localhost/b`,
  });
  expect(leaksIn(shown, [SECRETS.wrong])).toEqual([]);
});
