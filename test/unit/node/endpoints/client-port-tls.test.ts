import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { request } from 'node:https';
import { connect as connectPlain, type Socket } from 'node:net';
import { type ConnectionOptions, connect } from 'node:tls';
import { Client, credentials, Server, ServerInterceptingCall } from '@grpc/grpc-js';
import fastify from 'fastify';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { ClientPort } from '../../../../node/endpoints/client-port.ts';
import { findable, socketOf } from '../../../../node/endpoints/grpc/call-socket.ts';
import { Authority } from '../../../../node/security/tls/authority.ts';
import { CertificateFiles } from '../../../../node/security/tls/certificate-files.ts';
import { certifiedAs } from '../../../../node/security/tls/certified-name.ts';
import { channelOptions, createInjector, serverOptions } from '../../../../proto/grpc/options.ts';
import { readMaterial } from '../../../../proto/tls/files.ts';
import { EXPIRED, memoryLog, pkcs12, testCertificates, withOpenssl } from '../../../support/certificates.ts';

const HOST = '127.0.0.1';
const asIs = (bytes: Buffer) => bytes;
const [ours, theirs] = [await testCertificates(), await testCertificates()];
const [node, alice] = [await ours.issue(), await ours.clientOptions('alice')];
const stranger = { ...(await theirs.clientOptions('alice')), ca: ours.ca };
const anonymous = { ca: ours.ca };
afterAll(() => [ours, theirs].forEach((it) => void it.remove()));

/** Real gRPC and fastify behind the port. Each answers with the caller's name and then its request. */
async function serve({ requireCertificate = false, cert = node.certFile, key = node.keyFile as string | null } = {}) {
  const caFile = ours.save(ours.ca);
  const files = await CertificateFiles.open(
    {
      cert: { path: cert, flag: '--tls-cert' },
      key: key ? { path: key, flag: '--tls-key' } : undefined,
      ca: { path: caFile, flag: '--tls-client-ca' },
      password: 'secret',
    },
    memoryLog(),
  );
  const port = await ClientPort.bind({ host: HOST, port: 0 }, { credentials: files, requireCertificate });
  const [sockets, intercepted] = [[] as Socket[], [] as (Socket | undefined)[]];
  const interceptor = (_method, call) => {
    intercepted.push(socketOf(call));
    return new ServerInterceptingCall(call);
  };
  const grpc = new Server({ ...serverOptions, interceptors: [interceptor] });
  const echo = (call, reply) => reply(null, Buffer.from(`${certifiedAs(socketOf(call)!)?.name}${call.request}`));
  grpc.register('/test.Echo/Echo', echo, asIs, asIs, 'unary');
  const injector = createInjector(grpc);
  const app = fastify({ bodyLimit: 1e7 }).post('/', async ({ socket, body }) => `${certifiedAs(socket)?.name}${body}`);
  await app.ready();
  const kept = (socket: Socket) => sockets[sockets.push(socket) - 1]!;
  port.serve({
    grpc: (socket) => injector.injectConnection(findable(kept(socket))),
    http: (socket) => app.server.emit('connection', kept(socket)),
  });
  onTestFinished(async () => {
    grpc.forceShutdown();
    await port.close();
  });
  const trust = async (bundle: string) => {
    writeFileSync(caFile, bundle);
    await files.look();
    await files.look();
  };
  return { port: port.port, sockets, intercepted, trust };
}

function overGrpc(port: number, tls: { ca: string; cert?: string; key?: string } | undefined, body = '') {
  const [ca, key, cert] = [tls?.ca, tls?.key, tls?.cert].map((pem) => (pem ? Buffer.from(pem) : null));
  const secured = tls ? credentials.createSsl(ca, key, cert) : credentials.createInsecure();
  const client = new Client(`${HOST}:${port}`, secured, {
    ...channelOptions,
    'grpc.ssl_target_name_override': 'localhost',
  });
  return new Promise<string>((resolve) =>
    client.makeUnaryRequest('/test.Echo/Echo', asIs, asIs, Buffer.from(body), (error, reply) =>
      resolve(error ? error.message : `${reply}`),
    ),
  ).finally(() => client.close());
}

async function overHttps(port: number, tls: object, body = '') {
  const headers = { 'content-type': 'text/plain' };
  const [response] = await once(
    request({ host: HOST, port, method: 'POST', headers, agent: false, ...tls }).end(body),
    'response',
  );
  const text = (await response.toArray()).join('');
  return response.statusCode === 200 ? text : `${response.statusCode} ${text}`;
}

async function handshake(port: number, options: ConnectionOptions) {
  const socket = connect({ host: HOST, port, ca: ours.ca, ...options });
  onTestFinished(() => void socket.destroy());
  await once(socket, 'secureConnect');
  return socket.on('error', () => {});
}

/** Leaves the connection open. */
async function ask(socket: Socket) {
  socket.write('POST / HTTP/1.1\r\nHost: localhost\r\nContent-Type: text/plain\r\nContent-Length: 0\r\n\r\n');
  return `${await once(socket, 'data')}`.split('\r\n\r\n')[1];
}

const closing = (socket: Socket) => new Promise((resolve) => socket.resume().once('close', resolve));

test('gRPC and REST share the TLS port, and both can name the client', async () => {
  const { port, sockets, intercepted } = await serve();
  const body = 'tessera'.repeat(200_000);
  expect((await overGrpc(port, alice, body)) === `alice${body}`).toBe(true);
  expect(intercepted[0] === sockets[0]).toBe(true);
  expect((await overHttps(port, alice, body)) === `alice${body}`).toBe(true);
});

test.each([
  [['h2', 'http/1.1'], 'http/1.1'],
  [['h2'], 'h2'],
  [['grpc-exp', 'h2'], 'h2'],
  [['grpc-exp'], 'grpc-exp'],
  [undefined, false],
])('a client that offers %j gets %j', async (ALPNProtocols, chosen) => {
  const socket = await handshake((await serve()).port, { ALPNProtocols });
  expect(socket.alpnProtocol).toBe(chosen);
});

test('without ALPN, the first decrypted bytes decide', async () => {
  const { port } = await serve();
  expect(await ask(await handshake(port, alice))).toBe('alice');
  const socket = await handshake(port, {});
  socket.write('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
  const SETTINGS_FRAME = 4;
  expect((await once(socket, 'data'))[0][3]).toBe(SETTINGS_FRAME);
});

test('plaintext is told in its own protocol that the port needs TLS, and reaches no endpoint', async () => {
  const { port, sockets } = await serve();
  const response = await fetch(`http://${HOST}:${port}/`);
  expect([response.status, await response.text()]).toEqual([400, expect.stringContaining('requires TLS')]);
  expect(await overGrpc(port, undefined)).toMatch(/UNAVAILABLE.*requires TLS/);
  expect(sockets).toEqual([]);
});

test('TLS 1.2 is the oldest that works', async () => {
  const { port } = await serve();
  expect(await ask(await handshake(port, { ...alice, maxVersion: 'TLSv1.2' }))).toBe('alice');
  const old = { minVersion: 'TLSv1', maxVersion: 'TLSv1.1', ciphers: 'DEFAULT@SECLEVEL=0' } as const;
  await expect(handshake(port, old)).rejects.toThrow(/protocol version/);
});

test('a handshake that stalls is ended after 10 s, and so is silence after one', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  const { port } = await serve();
  const stalled = connectPlain(port, HOST).on('error', () => {});
  stalled.write('\x16\x03\x01\x02');
  const [silent, prompt] = [await handshake(port, {}), await handshake(port, alice)];
  await ask(prompt);
  vi.advanceTimersByTime(10_000);
  await Promise.all([closing(stalled), closing(silent)]);
  expect(await ask(prompt)).toBe('alice');
});

const unverified = [
  ['no certificate', anonymous, 'showed no certificate'],
  ["another CA's", stranger, 'not signed by a trusted CA'],
  ['an expired one', await ours.clientOptions('alice', EXPIRED), 'has expired'],
  ["a server's", await ours.clientOptions('alice', { use: 'server' }), 'key usage'],
] as const;

test.each(unverified)('a client with %s has no name, or is told why it is refused', async (_, tls, why) => {
  const [lenient, strict] = [await serve(), await serve({ requireCertificate: true })];
  expect([await overGrpc(lenient.port, tls), await overHttps(lenient.port, tls)]).toEqual(['undefined', 'undefined']);
  expect(await overGrpc(strict.port, tls)).toMatch(new RegExp(`requires a client certificate.*${why}`));
  expect(await overHttps(strict.port, tls)).toMatch(new RegExp(`^403 .*${why}`));
  expect(strict.sockets).toEqual([]);
  expect(await overHttps(strict.port, alice)).toBe('alice');
});

test('a name comes as it was written, and ends with its certificate', async () => {
  const socket = await handshake((await serve()).port, await ours.clientOptions('Zoë, CN=admin'));
  expect(await ask(socket)).toBe('Zoë, CN=admin');
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 31 * 86_400_000 });
  onTestFinished(() => void vi.useRealTimers());
  expect(await ask(socket)).toBe('undefined');
});

test.each(['TLSv1.2', 'TLSv1.3'] as const)('a %s session cannot be resumed in place of a certificate', async (max) => {
  const { port } = await serve();
  const first = await handshake(port, { ...alice, maxVersion: max });
  expect(await ask(first)).toBe('alice');
  const second = await handshake(port, { session: first.getSession(), maxVersion: max });
  expect([second.isSessionReused(), await ask(second)]).toEqual([false, 'undefined']);
});

test('adding a CA disturbs nobody, and removing one ends the connections that a certificate opened', async () => {
  const { port, trust } = await serve();
  const [named, nameless] = [await handshake(port, alice), await handshake(port, {})];
  await trust(ours.ca + theirs.ca);
  expect([await ask(named), await ask(nameless), await overHttps(port, stranger)]).toEqual([
    'alice',
    'undefined',
    'alice',
  ]);
  await Promise.all([closing(named), trust(theirs.ca)]);
  expect([await ask(nameless), await overHttps(port, alice)]).toEqual(['undefined', 'undefined']);
});

withOpenssl("the CA inside the node's own PKCS#12 file does not vouch for clients", async () => {
  const { port } = await serve({ cert: pkcs12(theirs, await theirs.issue(), 'secret'), key: null });
  expect(await overHttps(port, { ...stranger, ca: theirs.ca })).toBe('undefined');
  expect(await overHttps(port, { ...alice, ca: theirs.ca })).toBe('alice');
});

withOpenssl('a client may bring an intermediate CA, also to a node that has a PKCS#12 file', async () => {
  const [key, cert] = [ours.save(''), ours.save('')];
  const newCa = (name: string, key: string, cert: string, ...signer: string[]) =>
    execFileSync(
      'openssl',
      [
        ...`req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=${name}`.split(' '),
        ...['-addext', 'keyUsage=keyCertSign', '-keyout', key, '-out', cert, ...signer],
      ],
      { stdio: 'pipe' },
    );
  const [rootKey, root] = [ours.save(''), ours.save('')];
  newCa('root', rootKey, root);
  newCa('intermediate', key, cert, '-CA', root, '-CAkey', rootKey);
  const intermediate = await Authority.open(await readMaterial(cert, ''), await readMaterial(key, ''));
  const bob = await intermediate.issue({ name: 'bob', use: 'client', days: 1 });

  const { port, trust } = await serve({ cert: pkcs12(ours, node, 'secret'), key: null });
  await trust(readFileSync(root, 'utf8'));
  expect(await overHttps(port, { ...bob, ca: ours.ca, cert: bob.cert + intermediate.cert })).toBe('bob');
  expect(await overHttps(port, { ...bob, ca: ours.ca })).toBe('undefined');
});
