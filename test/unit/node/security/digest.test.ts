import { describe, expect, test, vi } from 'vitest';
import { Directives } from '../../../../node/security/digest/directives.ts';
import { digestSecrets, httpResponse, saslResponse } from '../../../../node/security/digest/hashes.ts';
import { digestMethods } from '../../../../node/security/digest/methods.ts';
import { Nonces } from '../../../../node/security/digest/nonces.ts';
import { systemClock } from '../../../../proto/clock.ts';
import { limits } from '../../../../proto/limits.ts';

const secretOf = (hash, ...args: Parameters<typeof digestSecrets>) =>
  Buffer.from(digestSecrets(...args)[hash][0], 'base64');

describe('the hashes', () => {
  test('are those of the example in RFC 2831', () => {
    const secret = secretOf('md5', 'chris', 'secret', 'elwood.innosoft.com');
    const proof = {
      nonce: 'OA6MG9tEQGm2hh',
      count: '00000001',
      clientNonce: 'OA6MHXh6VqTrRk',
      uri: 'imap/elwood.innosoft.com',
    };
    expect(saslResponse('md5', secret, 'AUTHENTICATE', proof)).toBe('d388dad90d4bbd760a152321f2143af7');
    expect(saslResponse('md5', secret, '', proof)).toBe('ea40f60335c427b5527b84dbabcdfffd');
  });

  test.each([
    ['md5', '8ca523f5e9506fed4657c9700eebdbec'],
    ['sha256', '753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1'],
  ] as const)('are those of the example in RFC 7616, with %s', (hash, expected) => {
    const proof = {
      nonce: '7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v',
      count: '00000001',
      clientNonce: 'f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ',
      uri: '/dir/index.html',
    };
    expect(httpResponse(hash, secretOf(hash, 'Mufasa', 'Circle of Life', 'http-auth@example.org'), 'GET', proof)).toBe(
      expected,
    );
  });
});

describe('directives', () => {
  test('may be quoted, escaped and loosely spaced', () => {
    const directives = new Directives(' ,Name = "a,\\"b\\\\" ,, nc=01,\r\n empty="",');
    expect(['name', 'nc', 'empty', 'other'].map((name) => directives.optional(name))).toEqual([
      'a,"b\\',
      '01',
      '',
      undefined,
    ]);
  });

  test.each(['a', 'a=', 'a="b', 'a="b"c', 'a=b c=d', 'a=b,A=c'])('%j is refused', (text) => {
    expect(() => new Directives(text)).toThrow('The Digest response');
  });

  test('have a limit', () => {
    const longest = `a="${'x'.repeat(limits.digestResponseBytes - 4)}"`;
    expect(new Directives(longest).required('a')).toHaveLength(limits.digestResponseBytes - 4);
    expect(() => new Directives(`${longest} `)).toThrow('has over');
  });
});

describe('a nonce', () => {
  test('takes each count once, in any order that is not too far out', () => {
    const nonces = new Nonces(systemClock);
    const nonce = nonces.issue();
    const verdicts = [2, 1, 2, 1, 33, 2, 3, 1, 100, 99, 100].map((count) => nonces.spend(nonce, count));
    expect(verdicts.join(' ')).toBe('fresh fresh replayed replayed fresh replayed fresh stale fresh fresh replayed');
  });

  test('is stale when it is old, or from another node', () => {
    let now = 5;
    const clock = { ...systemClock, now: () => now };
    const nonces = new Nonces(clock);
    const nonce = nonces.issue();
    expect([new Nonces(clock).spend(nonce, 1), nonces.spend('short', 1)]).toEqual(['stale', 'stale']);
    now += limits.digestNonceMs - 1;
    expect(nonces.spend(nonce, 1)).toBe('fresh');
    now++;
    expect(nonces.spend(nonce, 2)).toBe('stale');
  });

  test('that had to be forgotten cannot be replayed', () => {
    const nonces = new Nonces(systemClock, 2);
    const issued = [nonces.issue(), nonces.issue(), nonces.issue()];
    expect(issued.map((nonce) => nonces.spend(nonce, 1))).toEqual(['fresh', 'fresh', 'fresh']);
    expect(issued.map((nonce) => nonces.spend(nonce, 1))).toEqual(['stale', 'replayed', 'replayed']);
  });
});

describe('DIGEST-MD5', () => {
  const users = [
    { name: 'new', stamp: '1', verifiers: { digest: digestSecrets('new', 'password') } },
    { name: 'old', stamp: '2', verifiers: {} },
  ];
  const warn = vi.fn();
  const directory = { userNamed: (name: string) => users.find((user) => user.name === name) };
  const mechanism = digestMethods({ directory, clock: systemClock, log: { warn } } as never).mechanisms.at(-1);

  async function logIn(name: string, changes = {}) {
    const exchange = mechanism.start({ address: '', names() {} });
    const { challenge } = (await exchange.step(Buffer.of())) as { challenge: Buffer };
    const nonce = new Directives(`${challenge}`).required('nonce');
    const proof = { nonce, count: '00000001', clientNonce: 'c', uri: 'hotrod/infinispan', qop: 'auth', ...changes };
    const response = saslResponse('md5', secretOf('md5', name, 'password'), 'AUTHENTICATE', proof);
    const fields = `nonce="${proof.nonce}",nc=${proof.count},cnonce="c",digest-uri="${proof.uri}",qop=${proof.qop}`;
    return exchange.step(Buffer.from(`username="${name}",realm="default",${fields},response=${response}`));
  }

  test('takes only the answer to its own challenge, for its own service, without a security layer', async () => {
    expect(await logIn('new')).toMatchObject({ identity: { name: 'new', stamp: '1' } });
    await expect(logIn('new', { nonce: 'earlier' })).rejects.toThrow('does not answer');
    await expect(logIn('new', { count: '00000002' })).rejects.toThrow('does not answer');
    await expect(logIn('new', { uri: 'imap/mail' })).rejects.toThrow('digest-uri');
    await expect(logIn('new', { qop: 'auth-conf' })).rejects.toThrow('qop');
  });

  test('tells the log once, and not the caller, that a password is from before it was turned on', async () => {
    for (const name of ['old', 'old', 'nobody'])
      await expect(logIn(name)).rejects.toThrow('The name or the password is wrong.');
    expect(warn.mock.calls).toEqual([[{ user: 'old' }, expect.stringContaining('Set it again')]]);
  });
});
