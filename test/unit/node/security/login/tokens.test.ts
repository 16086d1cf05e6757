import { SignJWT, UnsecuredJWT } from 'jose';
import { expect, test } from 'vitest';
import { resolveSettings } from '../../../../../node/config/settings.ts';
import { limits } from '../../../../../proto/limits.ts';
import { testIssuer } from '../../../../support/issuer.ts';
import { loginDesk } from './desk.ts';

const MINUTE = 60_000;
const inSeconds = (seconds: number) => Date.now() / 1000 + seconds;

async function setUp(options = (_url: string) => ({})) {
  const issuer = await testIssuer();
  const desk = loginDesk([], { ...issuer.nodeOptions, ...options(issuer.url) });
  const bear = async (token: string | Promise<string>) => (await desk.identify(`Bearer ${await token}`)).identity;
  return { issuer, bear, ...desk };
}

test('a token brings its name, roles and expiry, and the keys are discovered once', async () => {
  const { issuer, bear, logins } = await setUp();
  const exp = Math.floor(inSeconds(60));
  const tokens = [{ roles: ['observer', 7, 'application:books'] }, { roles: ' observer  application:books' }];
  for (const identity of await Promise.all(
    tokens.map((it) => bear(issuer.token({ ...it, exp, aud: ['a', 'grid'] }))),
  )) {
    expect(identity).toEqual({
      kind: 'bearer',
      name: 'ann',
      grants: ['observer', 'application:books'],
      expiresAt: exp * 1000,
    });
  }
  expect(issuer.requests).toEqual(['/.well-known/openid-configuration', '/keys']);
  expect(logins.challenges()).toContain('Bearer realm="tessera"');
});

test('claims are found by a path, whose parts may have dots themselves', async () => {
  const claims = { oauthNameClaim: 'user.login', oauthRolesClaim: 'https://a.example/access.my.grid.roles' };
  const { issuer, bear } = await setUp((url) => ({ ...claims, oauthJwksUrl: `${url}/keys` }));
  const token = issuer.token({
    user: { login: 'bob' },
    'https://a.example/access': { 'my.grid': { roles: ['monitor'] } },
  });
  expect(await bear(token)).toMatchObject({ name: 'bob', grants: ['monitor'] });
  expect(issuer.requests).toEqual(['/keys']);
});

test('a token is refused with its flaw', async () => {
  const { issuer, bear } = await setUp();
  const usual = { iss: issuer.url, aud: 'grid', sub: 'ann', exp: inSeconds(60) };
  const [head, , signature] = (await issuer.token()).split('.');
  const flaws = [
    [issuer.token({ exp: inSeconds(-1) }), 'has expired'],
    [issuer.token({ exp: undefined }), "no valid claim 'exp'"],
    [issuer.token({ nbf: inSeconds(600) }), 'not valid yet'],
    [issuer.token({ aud: 'other' }), "not for the audience 'grid'"],
    [issuer.token({ aud: undefined }), "not for the audience 'grid'"],
    [issuer.token({ iss: `${issuer.url}/` }), 'not from the issuer'],
    [issuer.token({ sub: 'two\nlines' }), "its claim 'sub'"],
    [issuer.token({ roles: Array(limits.grants + 1).fill('a') }), 'the limit is 256'],
    [`${head}.${Buffer.from(JSON.stringify(usual)).toString('base64url')}.${signature}`, 'wrong signature'],
    [new UnsecuredJWT(usual).encode(), 'not signed with RSA'],
    [new SignJWT(usual).setProtectedHeader({ alg: 'HS256' }).sign(new Uint8Array(32)), 'not signed with RSA'],
    ['opaque', 'not a signed JWT'],
  ] as const;
  for (const [token, flaw] of flaws) {
    await expect(bear(token)).rejects.toMatchObject({
      code: 'UNAUTHENTICATED',
      message: expect.stringContaining(flaw),
    });
  }
});

test('a new key is taken at once, and a withdrawn one is soon refused', async () => {
  const { issuer, bear, pass } = await setUp();
  const old = await issuer.token();
  await bear(old);
  for (const [alg, kid] of [
    ['EdDSA', 'named'],
    ['ES256', null],
    ['ES256', null],
  ]) {
    await issuer.rotate(alg, kid);
    expect(await bear(issuer.token())).toMatchObject({ name: 'ann' });
  }
  issuer.published.shift();
  pass(5 * MINUTE);
  await expect(bear(old)).rejects.toThrow('does not publish');
});

test('while the issuer is down the known keys serve for a day, and other tokens get no verdict', async () => {
  const { issuer, bear, pass, log, trail } = await setUp();
  const known = await issuer.token();
  await bear(known);
  issuer.status = 503;
  await issuer.rotate();
  pass(10 * MINUTE);
  await bear(known);
  const { length } = issuer.requests;
  for (const sub of 'abc') await expect(bear(issuer.token({ sub }))).rejects.toMatchObject({ code: 'NOT_APPLIED' });
  expect(issuer.requests).toHaveLength(length);
  pass(24 * 60 * MINUTE);
  await expect(bear(known)).rejects.toMatchObject({ code: 'NOT_APPLIED' });
  expect([log.lines.length, trail.filter(({ outcome }) => outcome !== 'succeeded')]).toEqual([1, []]);

  issuer.status = 200;
  pass(1000);
  expect(await bear(issuer.token())).toMatchObject({ name: 'ann' });
});

test("an issuer's document that is too large, foreign or unsafe is not used", async () => {
  const { issuer, bear, pass } = await setUp();
  const flawed = [
    { more: 'x'.repeat(limits.issuerDocumentBytes) },
    { issuer: 'other' },
    { jwks_uri: 'data:,{}' },
    { keys: 1 },
  ];
  for (issuer.overrides of flawed) {
    await expect(bear(issuer.token())).rejects.toMatchObject({ code: 'NOT_APPLIED' });
    pass(1000);
  }
  issuer.overrides = { more: 'x'.repeat(limits.issuerDocumentBytes - 1000) };
  expect(await bear(issuer.token())).toMatchObject({ name: 'ann' });
});

test("OAUTHBEARER is read as RFC 7628 and as Infinispan's clients write it", async () => {
  const { issuer, say, trail } = await setUp();
  const token = await issuer.token();
  for (const message of [
    `n,a=ann,\x01host=grid\x01port=11222\x01auth=Bearer ${token}\x01\x01`,
    `n,,%x01auth=Bearer ${token}%x01`,
    `n,,%x01,auth=Bearer ${token}%x01`,
  ]) {
    expect(await say('OAUTHBEARER', message)).toMatchObject({ identity: { name: 'ann' } });
  }
  const impersonation = `n,a=bob,\x01auth=Bearer ${token}\x01\x01`;
  expect(JSON.parse((await say('OAUTHBEARER', impersonation)).challenge)).toEqual({ status: 'invalid_token' });
  expect(trail.at(-1).outcome).toBe('failed');
  await expect(say('OAUTHBEARER', impersonation, '\x01')).rejects.toThrow('authorization identity');
});

test('an issuer turns logins on, and needs an audience and https', () => {
  const oauth = { oauthIssuer: 'https://id.example/realm', oauthAudience: 'grid' };
  expect(resolveSettings(oauth).login).toBe(true);
  expect(() => resolveSettings({ ...oauth, login: false })).toThrow('always asks for logins');
  expect(() => resolveSettings({ ...oauth, oauthAudience: undefined })).toThrow("needs 'oauthAudience'");
  expect(() => resolveSettings({ oauthRolesClaim: 'scope' })).toThrow("needs 'oauthIssuer'");
  expect(() => resolveSettings({ ...oauth, oauthJwksUrl: 'http://id.example/keys' })).toThrow('an https URL');
});
