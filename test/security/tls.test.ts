import { X509Certificate } from 'node:crypto';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { get } from 'node:https';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { HostedCode } from '../../client/tasks/hosted-code.ts';
import { type ConnectOptions, connect, type EmbeddedGrid, type NodeOptions, startNode } from '../../index.ts';
import { resolveSettings } from '../../node/config/settings.ts';
import { startServer } from '../../node/server.ts';
import { formatAddress } from '../../proto/address.ts';
import { runCli } from '../../scripts/processes.ts';
import { pkcs12, testCertificates, withOpenssl } from '../support/certificates.ts';

const [ours, theirs] = [await testCertificates(), await testCertificates()];
const common = { port: 0, clusterPort: 0, clusterSecret: 'known to every node here', logLevel: 'silent' } as const;
const eventually = (check: () => unknown) => vi.waitFor(check, { interval: 20, timeout: 30_000 });
const names = async (grid: Pick<EmbeddedGrid, 'members'>) => (await grid.members()).map(({ name }) => name).sort();
afterAll(() => [ours, theirs].forEach((it) => void it.remove()));

async function client(options: ConnectOptions) {
  const grid = await connect(options);
  onTestFinished(() => grid.close());
  return grid;
}

/** Resolves before the node has joined, if it ever does. */
async function launch(options: NodeOptions) {
  const settings = resolveSettings({ ...common, shutdownTimeoutMs: 0, ...options });
  const server = await startServer(settings, (node) => new HostedCode(node));
  onTestFinished(() => server.stop());
  return server;
}

/** Why `connect` fails. It waits longer only if the first attempt had no time to end. */
async function failure(server: string, tls: ConnectOptions['tls'], timeoutMs = 150): Promise<string> {
  const message = await client({ servers: [server], tls, timeoutMs }).then(
    () => 'It connected.',
    (error) => error.message,
  );
  return message.includes('does not answer') && timeoutMs < 5000 ? failure(server, tls, 4 * timeoutMs) : message;
}

describe('a cluster with TLS on both ports', () => {
  let a: EmbeddedGrid;
  let b: EmbeddedGrid;
  beforeAll(async () => {
    a = await startNode({ ...common, name: 'a', shutdownTimeoutMs: 0, ...(await ours.nodeOptions({ name: 'a' })) });
    const named = await ours.nodeOptions({ name: 'b', hosts: ['localhost'] });
    b = await startNode({ ...common, name: 'b', shutdownTimeoutMs: 0, seeds: [a.clusterAddress], ...named });
    await (await a.getOrCreateCache('notes', { segments: 8 })).put('k', 'v');
  });
  afterAll(() => Promise.all([a?.close(), b?.close()]));

  test('serves the client and REST, and replicates large values', async () => {
    const grid = await client({ servers: [b.address], tls: { ca: ours.ca, servername: 'localhost' } });
    const large = 'tessera'.repeat(300_000);
    await (await grid.getOrCreateCache('notes')).put('large', large);
    expect((await (await a.getOrCreateCache('notes')).get('large')) === large).toBe(true);
    const url = `https://${a.address}/rest/v2/caches/notes/k`;
    const body = await new Promise((resolve, reject) =>
      get(url, { ca: ours.ca, agent: false }, (response) => resolve(response.toArray())).on('error', reject),
    );
    expect(`${body}`).toContain('v');
  });

  test("the client's error names what is wrong", async () => {
    const plain = formatAddress((await launch({})).clientAddress);
    const causes = await Promise.all([
      failure(a.address, undefined),
      failure(plain, true),
      failure(a.address, true),
      failure(a.address, { ca: theirs.ca }),
      failure(b.address, { ca: ours.ca }),
      failure(a.address, { ca: ours.ca, servername: 'other.example' }),
    ]);
    const expected = [
      'it requires TLS',
      'it does not use TLS',
      'not signed by a trusted CA',
      'not signed by a trusted CA',
      'not for 127.0.0.1, but for DNS:localhost',
      'not for other.example',
    ];
    expect(causes).toEqual(expected.map((text) => expect.stringContaining(text)));
  });

  test('the client checks the name of a member that it only hears of, and goes through another', async () => {
    const asked = new Set<string>();
    const balancer = (servers: readonly string[]) => {
      for (const server of servers) asked.add(server);
      return servers[0]!;
    };
    const reached = async (servername?: string) => {
      const tls = { ca: ours.ca, servername };
      const grid = await client({ servers: [a.address], tls, routing: 'topology-aware', balancer });
      const notes = await grid.getOrCreateCache('notes');
      return async () => {
        asked.clear();
        expect(await notes.get('k')).toBe('v');
        return asked.has(b.address);
      };
    };
    const [byAddress, byName] = [await reached(), await reached('localhost')];
    await eventually(async () => expect(await byName()).toBe(true));
    expect(await byAddress()).toBe(false);
  });

  test('with the secret but not the certificate, a node cannot join, read or enter a view', async () => {
    const views = vi.fn();
    for (const grid of [a, b]) await grid.on('viewChanged', views);
    const outside = { seeds: [a.clusterAddress, b.clusterAddress], expect: 2 };
    const impostors = [
      await launch({ ...outside, name: 'plain' }),
      await launch({ ...outside, name: 'foreign', ...(await theirs.nodeOptions()), clusterCa: ours.caFile }),
    ];
    const member = await launch({ ...outside, name: 'member', ...(await ours.nodeOptions()) });
    await member.ready();

    for (const { backend } of impostors) {
      expect(backend.cluster.gossip.view).toHaveLength(1);
      expect(backend.cluster.agreement.topology.version).toBe(0);
    }
    await eventually(async () => expect(await names(a)).toEqual(['a', 'b', 'member']));
    await eventually(async () => expect(JSON.stringify(views.mock.calls)).toContain('"member"'));
    expect(JSON.stringify(views.mock.calls)).not.toMatch(/plain|foreign/);
    await expect(launch(await ours.nodeOptions({ use: 'client' }))).rejects.toThrow(/is not a member's/);
  });
});

test.each<[ConnectOptions['tls'], RegExp]>([
  [{ ca: 'certs/ca.pem' }, /'tls.ca' holds no certificate.*not its path/],
  [{ key: 'a key' }, /'tls.key' needs 'tls.cert'/],
  [{ rejectUnauthorized: false } as never, /Unknown TLS option 'rejectUnauthorized'/],
  [{ ca: [ours.ca] } as never, /'tls.ca' must be the contents of one file/],
  ['yes' as never, /object of TLS options/],
])('connect refuses the tls option %#', async (tls, message) => {
  await expect(connect({ servers: ['127.0.0.1:1'], tls })).rejects.toThrow(message);
});

withOpenssl('a node and a client that have only PKCS#12 files work together', async () => {
  const tlsCert = pkcs12(ours, await ours.issue(), 'one');
  const node = await launch({ tlsCert, tlsPassword: 'one', tlsClientCa: ours.caFile, tlsRequireClientCert: true });
  const pfx = readFileSync(pkcs12(ours, await ours.issue({ use: 'client' }), 'two'));
  const server = formatAddress(node.clientAddress);
  expect(await names(await client({ servers: [server], tls: { ca: ours.ca, pfx, passphrase: 'two' } }))).toHaveLength(
    1,
  );
  expect(await failure(server, { ca: theirs.ca, pfx, passphrase: 'two' })).toContain('not signed by a trusted CA');
  expect(await failure(server, { ca: ours.ca })).toContain('requires a client certificate');
});

test('what `tessera certs` prints starts a node and reaches it, and a renewal needs no restart', async () => {
  const cwd = ours.folder;
  const read = (file: string) => readFileSync(join(cwd, 'certs', file), 'utf8');
  const made = await runCli(['certs', '--node', 'a=a.example,10.0.0.1', '--client', 'alice'], { cwd });
  const printed = (pattern: RegExp) => pattern.exec(made.stdout)![0].split(' ');
  expect(new X509Certificate(read('a.pem')).subjectAltName).toContain('DNS:a.example, IP Address:10.0.0.1');
  for (const name of ['ca', 'a', 'alice'])
    expect(statSync(join(cwd, `certs/${name}-key.pem`)).mode & 0o777).toBe(0o600);

  const [, tlsCert, , tlsKey, , clusterCa] = printed(/--tls-cert.*/).map((word) => join(cwd, word));
  const node = await launch({ tlsCert, tlsKey, clusterCa, tlsClientCa: clusterCa, tlsRequireClientCert: true });
  await node.ready();
  const server = formatAddress(node.clientAddress);
  const env = { TESSERA_SERVER: server, TESSERA_CA: 'certs/ca.pem' };
  writeFileSync(join(cwd, 'rows.csv'), 'id,text\n1,one\n');
  const asAlice = { ...env, TESSERA_CERT: 'certs/alice.pem', TESSERA_CERT_KEY: 'certs/alice-key.pem' };
  const [ca, before] = [read('ca.pem'), read('a.pem')];
  expect(
    await Promise.all([
      runCli([...printed(/status .*--cert.*/), '--server', server], { cwd }),
      runCli(['status'], { cwd, env }),
      runCli(['load', 'rows', 'rows.csv', '--key', 'id'], { cwd, env: asAlice }),
      runCli(['certs', '--node', 'a'], { cwd }),
    ]),
  ).toMatchObject([
    { code: 0 },
    { code: 1, stderr: expect.stringContaining('requires a client certificate') },
    { code: 0 },
    { code: 1, stderr: expect.stringContaining('--overwrite') },
  ]);
  expect(read('a.pem')).toBe(before);

  const tls = { ca, cert: read('alice.pem'), key: read('alice-key.pem') };
  const earlier = await client({ servers: [server], tls: { ...tls, servername: 'a.example' } });
  await runCli(['certs', '--node', 'a=b.example', '--overwrite'], { cwd });
  await eventually(async () =>
    expect(await failure(server, { ...tls, servername: 'b.example' })).toBe('It connected.'),
  );
  expect(await names(earlier)).toHaveLength(1);
});
