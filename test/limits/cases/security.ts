// Users, logins, secrets and the audit log.
import { expect } from 'vitest';
import { connect } from '../../../client/index.ts';
import { scram } from '../../../client/login/scram.ts';
import { weaknessOf } from '../../../node/config/cluster-secrets.ts';
import { declarations } from '../../../node/config/declarations.ts';
import { resolveSettings } from '../../../node/config/settings.ts';
import { readKeytab } from '../../../node/security/kerberos/keytab.ts';
import { Throttle } from '../../../node/security/login/throttle.ts';
import { PoolQueue } from '../../../node/security/pool-queue.ts';
import { limits } from '../../../proto/limits.ts';
import type { CappedNode } from '../capped-node.ts';
import { edge, elsewhere, expectRefusal, file, lowered, outside, type Table, times, unit } from '../case.ts';
import { take } from '../raw-grpc.ts';

const AUDIT = 'unit/node/security/audit.test.ts';
const DIGEST = 'unit/node/security/digest.test.ts';
const PASSWORD = 'correct horse battery';
const ADMIN = { adminPassword: PASSWORD };

const createUser = (node: CappedNode, name: string, rest = {}) => node.grpc.call('CreateUser', { name, ...rest });
const userOf = async (node: CappedNode, name: string) =>
  (await node.grpc.call('ListUsers', {})).users.find((it) => it.name === name);

/** Each call sends one message on the same Login stream, and resolves to the answer. */
function loginStream(node: CappedNode) {
  const stream = node.grpc.open('Login');
  return async (request: object, field: string) => {
    stream.write(request);
    return (await take(stream, field, 1))[0];
  };
}

const plain = (password = PASSWORD) => ({
  start: { mechanism: 'PLAIN', initialResponse: Buffer.from(`\0admin\0${password}`) },
});
const LIST = [{ listMechanisms: {} }, 'mechanisms'] as const;

/** The last of `limit` failures is the first after which `[address, name]` has to wait. The clock stands still. */
function throttled(failure: (at: number) => [string, string], asker: [string, string]) {
  return unit((limit) => {
    const throttle = new Throttle({ now: () => 1_000_000 });
    for (let at = 1; at < limit; at++) throttle.failed(...failure(at));
    expect(throttle.waitMs(...asker)).toBe(0);
    throttle.failed(...failure(limit));
    expect(throttle.waitMs(...asker)).toBeGreaterThan(0);
  });
}

export default {
  users: lowered(
    20,
    async (node, limit) => {
      await Promise.all(times(limit - 1, (at) => createUser(node, `u${at}`)));
      await expectRefusal(createUser(node, 'over'), 'LIMIT_EXCEEDED', `There are ${limit} users`);
      expect((await node.grpc.call('ListUsers', {})).users).toHaveLength(limit);
    },
    ADMIN,
  ),
  roles: lowered(
    20,
    async (node, limit) => {
      const define = (at) => node.grpc.call('DefineRole', { name: `r${at}`, permissions: ['read'] });
      await Promise.all(times(limit, define));
      await expectRefusal(define(limit), 'LIMIT_EXCEEDED', `There are ${limit} custom roles`);
      await define(0);
    },
    ADMIN,
  ),
  grants: outside(
    edge('LIMIT_EXCEEDED', 'at most 256 roles', async (node, count) => {
      await createUser(node, `u${count}`, { roles: times(count, (at) => `observer:c${at}`) });
      expect((await userOf(node, `u${count}`)).roles).toHaveLength(count);
    }),
    ADMIN,
  ),
  accountCharacters: outside(async (node, limit) => {
    // With its name of 4 characters, each of these users takes 64 Ki less 252. The last takes the rest.
    const roles = times(256, (at) => `observer:${at}`.padEnd(255, 'c'));
    for (let at = 10; at < 42; at++) await createUser(node, `uu${at}`, { roles });
    const rest = limit - 32 * (4 + 256 * 255) - 'admin'.length - 'admin'.length;
    const last = (length) =>
      createUser(node, 'u'.repeat(length % 255), { roles: roles.slice(0, Math.floor(length / 255)) });
    await expectRefusal(last(rest + 1), 'LIMIT_EXCEEDED', 'may take 2097152 characters');
    await last(rest);
  }, ADMIN),
  userNameLength: outside(
    edge('LIMIT_EXCEEDED', "A user's name has at most 255", (node, length) =>
      logsIn(node, 'é'.repeat(length), PASSWORD),
    ),
    ADMIN,
  ),
  passwordLength: outside(
    edge('LIMIT_EXCEEDED', 'A password has at most 1024', (node, length) =>
      logsIn(node, `u${length}`, '東'.repeat(length)),
    ),
    ADMIN,
  ),

  credentialBytes: outside(async (node, limit) => {
    const send = (size) => loginStream(node)(plain('p'.repeat(size - '\0admin\0'.length)), 'success');
    await expectRefusal(send(limit), 'UNAUTHENTICATED', 'password');
    await expectRefusal(send(limit + 1), 'LIMIT_EXCEEDED', 'The credentials take 65537 bytes');
  }, ADMIN),
  // No mechanism of ours takes as many. PLAIN takes two if the first is empty.
  saslSteps: lowered(
    2,
    async (node) => {
      const prompted = async (mechanism) => {
        const say = loginStream(node);
        await say({ start: { mechanism } }, 'challenge');
        return say;
      };
      const response = plain().start.initialResponse;
      expect(await (await prompted('PLAIN'))({ response }, 'success')).toMatchObject({ name: 'admin' });
      const say = await prompted('SCRAM-SHA-256');
      const exchange = scram('SCRAM-SHA-256', 'admin', PASSWORD).start();
      const proof = await exchange.step(await say({ response: exchange.first() }, 'challenge'));
      await expectRefusal(say({ response: proof }, 'success'), 'LIMIT_EXCEEDED', 'at most 2 steps');
    },
    ADMIN,
  ),
  loginTimeoutMs: lowered(
    3000,
    async (node) => {
      const [prompt, idle] = [loginStream(node), node.grpc.open('Login')];
      await prompt(plain(), 'success');
      await expectRefusal(take(idle, 'success', 1), 'NOT_APPLIED', 'The login took more than 3000 ms');
      expect((await prompt(...LIST)).names).toContain('PLAIN');
    },
    ADMIN,
  ),
  loginMessagesPerMinute: outside(async (node, limit) => {
    const say = loginStream(node);
    for (let at = 0; at < limit; at++) expect((await say(...LIST)).names).toContain('PLAIN');
    await expectRefusal(say(...LIST), 'LIMIT_EXCEEDED', 'at most 120 messages a minute');
  }),
  pendingLogins: lowered(
    20,
    async (node, limit) => {
      const oldest = node.grpc.open('Login');
      oldest.write(LIST[0]);
      await take(oldest, 'mechanisms', 1);
      const others = times(limit - 1, () => loginStream(node));
      await Promise.all(others.map((say) => say(...LIST)));
      const displaced = expectRefusal(take(oldest, 'success', 1), 'NOT_APPLIED', `${limit} logins are under way`);
      expect(await loginStream(node)(plain(), 'success')).toMatchObject({ name: 'admin' });
      await displaced;
      expect(await others[0](plain(), 'success')).toMatchObject({ name: 'admin' });
    },
    ADMIN,
  ),
  // The node's `grid` holds one.
  sessions: lowered(
    3,
    async (node, limit) => {
      for (let at = 1; at < limit; at++) await loginStream(node)(plain(), 'success');
      await expectRefusal(loginStream(node)(plain(), 'success'), 'NOT_APPLIED', `has ${limit} sessions`);
    },
    ADMIN,
  ),
  concurrentHashes: unit(takingTurns),
  waitingLogins: unit(async (limit) => {
    const turns = new PoolQueue(limits.concurrentHashes);
    const logins = times(limits.concurrentHashes + limit, (at) => turns.take(async () => at));
    await expectRefusal(
      turns.take(async () => 0),
      'NOT_APPLIED',
      '256 logins are waiting',
    );
    expect(await Promise.all(logins)).toEqual(times(logins.length, (at) => at));
  }),
  rememberedLogins: unit((limit) => {
    const throttle = new Throttle({ now: () => 1_000_000 });
    const crowd = (first, count) => times(count, (at) => throttle.failed(`address ${first + at}`, 'bob'));
    times(limits.failedLoginsPerAddress, () => throttle.failed('guesser', 'ann'));
    crowd(0, limit - 1);
    expect(throttle.waitMs('guesser', 'ann')).toBeGreaterThan(0);
    crowd(limit, limit);
    expect(throttle.waitMs('guesser', 'ann')).toBe(0);
  }),
  failedLoginsPerCaller: throttled(() => ['here', 'ann'], ['here', 'ann']),
  failedLoginsPerAddress: throttled((at) => ['here', `user ${at}`], ['here', 'ann']),
  failedLoginsPerUser: throttled((at) => [`address ${at}`, 'ann'], ['address 1', 'ann']),
  scramIterations: unit(async (limit) => {
    const answer = (rounds) => {
      const exchange = scram('SCRAM-SHA-256', 'ann', PASSWORD, () => 'ours').start();
      return exchange.step(Buffer.from(`r=ourstheirs,s=c2FsdA==,i=${rounds}`));
    };
    expect(String(await answer(limit))).toMatch(/,r=ourstheirs,p=/);
    await expectRefusal(answer(limit + 1), 'UNAUTHENTICATED', 'asks for 1000001 rounds');
  }),

  auditDetailLength: elsewhere(AUDIT, 'cuts a detail that is too long, and keeps its short fields'),
  auditKindsPerCaller: elsewhere(
    AUDIT,
    'counts the varied denials of one caller past its allowance, and still tells of other callers',
  ),
  auditCallers: elsewhere(AUDIT, 'lets failed logins from any number of addresses crowd out no denial of a user'),
  auditBacklogBytes: elsewhere(
    AUDIT,
    'reports that it cannot write, holds a bounded backlog with room for changes, and says what it dropped',
  ),
  digestResponseBytes: elsewhere(DIGEST, 'have a limit'),
  digestNonceMs: elsewhere(DIGEST, 'is stale when it is old, or from another node'),
  digestNonces: elsewhere(DIGEST, 'that had to be forgotten cannot be replayed'),
  concurrentTickets: unit(takingTurns),
  kerberosServices: unit(async (limit) => {
    const read = (count) => declarations.kerberosServices.kind.read(times(count, (at) => `service${at}`).join());
    expect(read(limit)).toHaveLength(limit);
    expect(read(limit + 1)).toBeUndefined();
  }),
  keytabBytes: unit(async (limit) => {
    const read = (size) => readKeytab(file('keytab', '\x05\x02'.padEnd(size, '\0')));
    expect(await read(limit)).toEqual([]);
    await expectRefusal(read(limit + 1), 'STARTUP_FAILED', 'at most 1048576 bytes');
  }),
  tlsFileBytes: elsewhere('unit/node/security/tls/certificate-files.test.ts', 'with a file over the limit'),
  gossipContacts: elsewhere(
    'unit/cluster/gossip/replay.test.ts',
    'a crowd of new senders waits for room rather than make a fresh datagram count twice',
  ),
  clusterSecrets: unit(async (limit) => {
    const settle = (count) => resolveSettings({ clusterSecret: times(count, (at) => `secret-${at}`).join() });
    expect(settle(limit).clusterSecret.split(',')).toHaveLength(limit);
    await expectRefusal(() => settle(limit + 1), 'STARTUP_FAILED', 'up to 4 secrets');
  }),
  clusterSecretMinLength: unit((limit) => {
    expect(weaknessOf('s'.repeat(limit), '0.0.0.0')).toBeUndefined();
    expect(weaknessOf('s'.repeat(limit - 1), '0.0.0.0')).toMatch('fewer than 16 characters');
  }),
} satisfies Table;

async function logsIn(node: CappedNode, username: string, password: string): Promise<void> {
  await createUser(node, username, { password, roles: ['observer'] });
  await using grid = await connect({ servers: [node.server], auth: { username, password } });
  expect(await (await grid.getCache('witness')).get('before')).toBe('kept');
}

async function takingTurns(limit: number): Promise<void> {
  const turns = new PoolQueue(limit);
  let [running, most] = [0, 0];
  const job = async () => {
    most = Math.max(most, ++running);
    await new Promise(setImmediate);
    return running--;
  };
  expect(await Promise.all(times(3 * limit, () => turns.take(job)))).toHaveLength(3 * limit);
  expect(most).toBe(limit);
}
