import { once } from 'node:events';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { Metadata } from '@grpc/grpc-js';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { gssapi } from '../../client/login/kerberos.ts';
import { type ConnectOptions, connect } from '../../index.ts';
import { parseAddress } from '../../proto/address.ts';
import { SecurityService, WhoAmIResponseSchema } from '../../proto/generated/tessera/grid/v1/security_pb.ts';
import { openChannel } from '../../proto/grpc/dial.ts';
import { decode, definitionOf } from '../../proto/grpc/methods.ts';
import { CliProcess, runCli } from '../../scripts/processes.ts';
import { expectError, startLoneNode } from '../contract/cluster.ts';
import { curl } from './curl.ts';
import { AES, CAMELLIA, REALM, Realm } from './realm.ts';
import { JavaClients, type JavaLogin } from './sasl.ts';

const kerberos = createRequire(import.meta.url)('kerberos');
const ALICE = `alice@${REALM}`;
const ADMIN = { username: 'admin', password: 'open, sesame' };
const SERVE = ['serve', '--port', '0', '--cluster-port', '0'];
const READY = /Ready for clients at ([\d.:]+)/;

let realm: Realm;
let node: CliProcess;
let server: string;
let java: JavaClients;
let alice: { KRB5CCNAME: string };
let stranger: { KRB5CCNAME: string };

beforeAll(async () => {
  realm = await Realm.start();
  for (const [name, value] of Object.entries(realm.env)) vi.stubEnv(name, value);
  java = new JavaClients([`-Djava.security.krb5.conf=${realm.env.KRB5_CONFIG}`]);
  for (const name of ['HTTP/127.0.0.1', 'hotrod/infinispan', 'ftp/127.0.0.1']) await realm.addKey(name);
  await realm.addKey('HTTP/elsewhere.test', { keytab: join(realm.folder, 'elsewhere.keytab') });
  [alice, stranger] = [await realm.logIn('alice'), await realm.logIn('stranger')];
  const env = { TESSERA_ADMIN_PASSWORD: ADMIN.password };
  node = new CliProcess([...SERVE, '--kerberos-keytab', realm.keytab], { env });
  await node.untilOutput(READY);
  [, server] = READY.exec(node.output);
  const admin = await connect({ servers: [server], auth: ADMIN });
  for (const name of [ALICE, `brief@${REALM}`]) await admin.users.create(name, { roles: ['admin'] });
  await admin.close();
}, 120_000);

afterAll(async () => {
  await Promise.all([java?.stop(), node?.kill()]);
  await realm?.stop();
  vi.unstubAllEnvs();
});

function useTickets({ KRB5CCNAME }: { KRB5CCNAME: string }): void {
  vi.stubEnv('KRB5CCNAME', KRB5CCNAME);
  onTestFinished(() => void vi.stubEnv('KRB5CCNAME', realm.env.KRB5CCNAME));
}

async function client(auth: ConnectOptions['auth'] = { kerberos: true }) {
  const grid = await connect({ servers: [server], auth, onWarning() {} });
  onTestFinished(() => grid.close());
  return grid;
}

const caches = () => `http://${server}/rest/v2/caches`;
const negotiate = (tickets: object, ...args: string[]) =>
  curl(caches(), ['--negotiate', '--user', ':', ...args], tickets);

describe('Negotiate', () => {
  test('admits curl, proves the service, and refuses the same token again', async () => {
    const { status, authorization, challenge } = await negotiate(alice);
    expect([status, challenge]).toEqual([200, expect.stringMatching(/^Negotiate \S{100,}/)]);
    const replay = await fetch(caches(), { headers: { authorization } });
    expect([replay.status, await replay.text()]).toEqual([401, expect.stringContaining('replay')]);
    await node.untilOutput(/Negotiate.*replay/);
  });

  test('refuses an unknown user, another service, and a caller without a ticket', async () => {
    expect(await negotiate(stranger)).toMatchObject({ status: 401, body: expect.stringContaining('is not a user') });
    const ftp = await negotiate(alice, '--service-name', 'ftp');
    expect(ftp).toMatchObject({ status: 401, body: expect.stringContaining('not among kerberosServices') });
    expect(await negotiate({})).toMatchObject({ status: 401, authorization: undefined });
    expect((await fetch(caches())).headers.get('www-authenticate')).toMatch(/^Negotiate, /);
  });

  test('refuses NTLM, noise and a damaged ticket', async () => {
    useTickets(alice);
    const damaged = Buffer.from(await (await kerberos.initializeClient('HTTP@127.0.0.1')).step(''), 'base64');
    damaged[200] ^= 1;
    for (const [token, reason] of [
      [Buffer.from('NTLMSSP\0\x01\0\0\0'), 'NTLM'],
      [damaged.subarray(0, 100), 'malformed'],
      [damaged, 'Kerberos refuses the ticket'],
    ] as const) {
      const answer = await fetch(caches(), { headers: { authorization: `Negotiate ${token.toString('base64')}` } });
      expect([answer.status, await answer.text()]).toEqual([401, expect.stringContaining(reason)]);
    }
  });

  test("works in gRPC's metadata, where the service proves itself too", async () => {
    useTickets(alice);
    const initiator = await kerberos.initializeClient('HTTP@127.0.0.1', { mechOID: kerberos.GSS_MECH_OID_SPNEGO });
    const metadata = new Metadata();
    metadata.set('authorization', `Negotiate ${await initiator.step('')}`);
    const channel = openChannel(parseAddress(server, 0));
    onTestFinished(() => channel.destroy());
    const { path, requestSerialize, responseDeserialize } = definitionOf(SecurityService.method.whoAmI);
    let headers: Promise<Metadata[]>;
    const answer = await new Promise<Uint8Array>((resolve, reject) => {
      const done = (error, bytes) => (error ? reject(error) : resolve(bytes));
      const call = channel.client.makeUnaryRequest(
        path,
        requestSerialize,
        responseDeserialize,
        Buffer.of(),
        metadata,
        done,
      );
      headers = once(call, 'metadata');
    });
    expect(decode(WhoAmIResponseSchema, answer).name).toBe(ALICE);
    await initiator.step(`${(await headers)[0].get('www-authenticate')}`.replace('Negotiate ', ''));
    expect(initiator.contextComplete).toBe(true);
  });
});

describe("Java's SASL clients", () => {
  const CLIENTS = [
    { provider: 'JDK', mechanism: 'GSSAPI', mutual: false },
    { provider: 'JDK', mechanism: 'GSSAPI', mutual: true },
    { provider: 'Elytron', mechanism: 'GSSAPI', mutual: false },
    { provider: 'Elytron', mechanism: 'GSSAPI', mutual: true },
    { provider: 'Elytron', mechanism: 'GS2-KRB5' },
  ] as const;
  const [, GSSAPI, , , GS2] = CLIENTS;
  const logIn = (login: JavaLogin, alter?) => java.logIn(server, { tickets: alice.KRB5CCNAME, ...login }, alter);

  test.each(CLIENTS)('log in with the defaults of Infinispan, and not twice with one token: %o', async (login) => {
    const sent: Buffer[] = [];
    expect(await logIn(login, (message, index) => (sent[index] = message))).toBe(ALICE);
    await expect(logIn(login, (_, index) => sent[index])).rejects.toThrow('replay');
  });

  test.each(AES)('log in with a key of the type %s that was added while the node ran', async (type) => {
    const host = `${type}.test`;
    await realm.addKey(`hotrod/${host}`, { type });
    for (const login of CLIENTS) expect(await logIn({ ...login, host })).toBe(ALICE);
  });

  test.each([GSSAPI, GS2])('may act only as their own principal, which must be a user: $mechanism', async (login) => {
    expect(await logIn({ ...login, authzid: ALICE })).toBe(ALICE);
    await expect(logIn({ ...login, authzid: 'admin' })).rejects.toThrow('authorization identity');
    await expect(logIn({ ...login, tickets: stranger.KRB5CCNAME })).rejects.toThrow('is not a user');
  });

  test("are refused if GS2's header or GSSAPI's last message was changed on the way", async () => {
    const otherFlag = (message: Buffer) => message.fill('y', 0, 1);
    await expect(logIn(GS2, otherFlag)).rejects.toThrow('channel bindings');
    const otherSize = (message: Buffer, index: number) => (index === 2 ? message.fill(7, 18, 19) : message);
    await expect(logIn(GSSAPI, otherSize)).rejects.toThrow('not signed');
  });
});

describe('the TypeScript client', () => {
  test('logs in with the ticket cache', async () => {
    useTickets(alice);
    for (const options of [true, { service: 'hotrod/infinispan', principal: ALICE }] as const) {
      const grid = await client({ kerberos: options });
      const cache = await grid.getOrCreateCache('books');
      await cache.put('k', 'v');
      expect([await cache.get('k'), (await grid.users.current()).name]).toEqual(['v', ALICE]);
    }
  });

  test('says what is wrong', async () => {
    await expectError(client(), 'UNAUTHENTICATED', 'Run kinit');
    useTickets(stranger);
    await expectError(client(), 'UNAUTHENTICATED', `'stranger@${REALM}' is not a user`);
    useTickets(alice);
    await expectError(client({ kerberos: { service: 'HTTP/unknown.test' } }), 'UNAUTHENTICATED', 'not found');
    await expectError(
      client({ kerberos: { service: 'HTTP/elsewhere.test' } }),
      'UNAUTHENTICATED',
      'refuses the ticket',
    );
    await realm.addKey('HTTP/camellia.test', { type: CAMELLIA });
    await expectError(client({ kerberos: { service: 'HTTP/camellia.test' } }), 'UNAUTHENTICATED', 'Only AES');
    await expectError(client({ kerberos: { service: `HTTP/x@${REALM}` } }), 'INVALID_ARGUMENT', 'without a realm');
  });

  test('does not believe a server that admits it without a proof', async () => {
    useTickets(alice);
    const exchange = gssapi(true).start(parseAddress(server, 0), false);
    await exchange.first();
    expect(() => exchange.finish(Buffer.of())).toThrow('has not proved');
    await expect(exchange.step(Buffer.from('noise'))).rejects.toThrow('has not proved');
  });

  test('loses its listeners when its ticket ends', async () => {
    useTickets(await realm.logIn('brief', '8s'));
    const cache = await (await client()).getOrCreateCache('books');
    const { ended } = await cache.on('created', () => {});
    expect(await ended).toMatchObject({ code: 'UNAUTHENTICATED' });
  });
});

test('the command line logs in with the ticket cache', async () => {
  const list = (flags: string[], env: object) =>
    runCli(['user', 'list', '--server', server, ...flags], { env: { ...env } });
  const listed = { code: 0, stdout: expect.stringContaining(ALICE) };
  expect(await list(['--kerberos', 'HTTP'], alice)).toMatchObject(listed);
  expect(await list([], { ...alice, TESSERA_KERBEROS: 'hotrod/infinispan' })).toMatchObject(listed);
  expect((await list(['--kerberos', 'HTTP'], {})).stderr).toContain('Run kinit');
});

describe('a node does not start', () => {
  const serve = (flags: string[], env = {}) => runCli([...SERVE, ...flags], { env });

  test('without the package', async () => {
    const { code, stderr } = await serve(['--kerberos-keytab', realm.keytab], { NODE_PATH: '' });
    expect([code === 0, stderr]).toEqual([false, expect.stringContaining("Run 'npm install kerberos'")]);
  });

  test('without the replay cache', async () => {
    expect((await serve(['--kerberos-keytab', realm.keytab], { KRB5RCACHETYPE: 'none' })).stderr).toContain('replayed');
  });

  test('with a keytab that is of no use, or with a second one in its process', async () => {
    const start = (kerberosKeytab?: string, kerberosServices?: string[]) =>
      startLoneNode({ kerberosKeytab, kerberosServices, shutdownTimeoutMs: 0 });
    await expect(start(join(realm.folder, 'missing'))).rejects.toThrow(/Cannot read the keytab.*ENOENT/);
    await expect(start(realm.env.KRB5_CONFIG)).rejects.toThrow('not a keytab');
    await expect(start(realm.keytab, ['HTTP/other'])).rejects.toThrow(/no AES key for HTTP\/other.*hotrod\/infinispan/);
    await expect(start(undefined, ['HTTP'])).rejects.toThrow('no effect without a keytab');
    const first = await start(realm.keytab);
    const second = () => start(join(realm.folder, 'elsewhere.keytab'));
    await expect(second()).rejects.toThrow('A process has one keytab');
    await first.close();
    await (await second()).close();
  });
});
