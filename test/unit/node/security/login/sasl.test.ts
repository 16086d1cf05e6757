import { describe, expect, test } from 'vitest';
import { scram } from '../../../../../client/login/scram.ts';
import { passwordMethods } from '../../../../../node/security/login/password.ts';
import { limits } from '../../../../../proto/limits.ts';
import { HERE, loginDesk, userRecord } from './desk.ts';

const users = [await userRecord('user', 'pencil'), await userRecord('a,b=c', 'pencil')];
const WRONG = 'The name or the password is wrong.';
const text = (bytes) => Buffer.from(bytes).toString();

describe('SCRAM', () => {
  const [clientNonce, serverNonce] = ['rOprNGfwEbeRWgbNEkqO', '%hvYDpWUa2RaTCAfuxFIlj)hNlF$k0'];
  const first = `n,,n=user,r=${clientNonce}`;
  const challenge = `r=${clientNonce}${serverNonce},s=W22ZaJ0SNY7soEsUEjb6gQ==,i=4096`;
  const final = `c=biws,r=${clientNonce}${serverNonce},p=dHzbZapWIk4jUhN+Ute9ytag9zjfMHgsqmmiz7AndVQ=`;
  const signature = 'v=6rriTRBi23WpRR/wtup+mMhUZUn/dB5nLTJRsjl95G4=';

  const server = () =>
    passwordMethods(loginDesk(users).directory, () => serverNonce)
      .mechanisms.find(({ name }) => name === 'SCRAM-SHA-256')!
      .start({ ...HERE, names() {} });
  const client = () => scram('SCRAM-SHA-256', 'user', 'pencil', () => clientNonce).start(undefined as never);

  test('both sides say what the example of RFC 7677 does', async () => {
    const [ours, theirs] = [server(), client()];
    expect(text(theirs.first())).toBe(first);
    expect(text(ours.step(Buffer.from(first)).challenge)).toBe(challenge);
    expect(text(await theirs.step(Buffer.from(challenge)))).toBe(final);
    const { identity, data } = ours.step(Buffer.from(final));
    expect([identity.name, text(data)]).toEqual(['user', signature]);
    theirs.finish(Buffer.from(signature));
  });

  test.each([
    ['another nonce', first, final.replace('k0,', 'k1,'), 'does not repeat'],
    ['another GS2 header', first.replace('n,,', 'y,,'), final, 'does not repeat'],
    ['a longer proof', first, final.replace('VQ=', 'VQA'), WRONG],
    ['no proof', first, final.replace(/p=.*/, 'p='), WRONG],
    ['another user', first.replace('user', 'a=2Cb=3Dc'), final, WRONG],
  ])('the server refuses a final message with %s', (_, opening, closing, reason) => {
    const exchange = server();
    exchange.step(Buffer.from(opening));
    expect(() => exchange.step(Buffer.from(closing))).toThrow(reason);
  });

  test.each([
    ['p=tls-unique,,n=user,r=a', 'Channel binding'],
    ['n,,m=needed,n=user,r=a', 'n=NAME'],
    ['n,,n=us=er,r=a', '=2C'],
    ['n,a=admin,n=user,r=a', 'authorization identity'],
    [`n,,n=${'u'.repeat(limits.userNameLength + 1)},r=a`, 'at most'],
  ])('the server refuses a first message that it cannot honour (%#)', async (message, reason) => {
    await expect(loginDesk(users).say('SCRAM-SHA-512', message)).rejects.toThrow(reason);
  });

  test('a name may be escaped, repeated as the authorization identity, and followed by extensions', async () => {
    const step = await loginDesk(users).say('SCRAM-SHA-384', '', 'y,a=a=2Cb=3Dc,n=a=2Cb=3Dc,r=abc,x=more');
    expect(text(step.challenge)).toMatch(/^r=abc[^,]+,s=W22ZaJ0SNY7soEsUEjb6gQ==,i=4096$/);
  });

  test('an unknown name gets a salt of its own that never changes, and then the usual refusal', async () => {
    const [desk, other] = [loginDesk(users), loginDesk(users.slice(1))];
    const saltOf = async (name, at = desk) =>
      /,s=(.{24}),i=32000$/.exec(text((await at.say('SCRAM-SHA-256', `n,,n=${name},r=a`)).challenge))![1];
    expect(await saltOf('nobody')).toBe(await saltOf('nobody', other));
    expect(await saltOf('nobody')).not.toBe(await saltOf('no one'));

    const ours = desk.logins.start('SCRAM-SHA-256', HERE);
    const theirs = scram('SCRAM-SHA-256', 'nobody', 'pencil').start(undefined as never);
    const proof = await theirs.step((await ours.step(await theirs.first())).challenge);
    await expect(ours.step(proof)).rejects.toThrow(WRONG);
  });

  test('the client does not trust a server that cannot sign, or asks for too little or too much work', async () => {
    expect(() => client().finish(Buffer.from(signature))).toThrow('has not proved');
    const answered = client();
    await answered.step(Buffer.from(challenge));
    for (const data of ['', signature.replace('6', '7')]) {
      expect(() => answered.finish(Buffer.from(data))).toThrow('has not proved');
    }
    for (const rounds of [4095, limits.scramIterations + 1]) {
      await expect(client().step(Buffer.from(challenge.replace('4096', `${rounds}`)))).rejects.toThrow('rounds');
    }
    await expect(client().step(Buffer.from(challenge.replace('rOpr', 'xOpr')))).rejects.toThrow('does not answer');
  });
});

describe('PLAIN', () => {
  test('takes its message at once, or after an empty challenge', async () => {
    const { say } = loginDesk(users);
    expect(await say('PLAIN', '')).toEqual({ challenge: new Uint8Array(0) });
    for (const messages of [['\0user\0pencil'], ['', 'user\0user\0pencil']]) {
      expect(await say('plain', ...messages)).toMatchObject({ identity: { name: 'user' } });
    }
  });

  test.each([
    [['admin\0user\0pencil'], 'authorization identity'],
    [['\0user\0pencil\0'], 'with NUL between'],
    [['', ''], 'with NUL between'],
    [['\0user\0pen'], WRONG],
    [['\0user\0pencil', '\0user\0pencil'], 'No SASL challenge'],
  ])('refuses %j', async (messages, reason) => {
    await expect(loginDesk(users).say('PLAIN', ...messages)).rejects.toThrow(reason);
  });
});

test('a mechanism that never finishes is cut off', async () => {
  const { logins, say } = loginDesk(users, {}, [
    { name: 'ECHO', start: () => ({ step: (challenge) => ({ challenge }) }) },
  ]);
  expect(logins.mechanisms()).toContain('ECHO');
  const steps = Array(limits.saslSteps).fill('again');
  await say('ECHO', ...steps);
  await expect(say('ECHO', ...steps, 'more')).rejects.toThrow('at most 8 steps');
  await say('ECHO', 'x'.repeat(limits.credentialBytes));
  await expect(say('ECHO', 'x'.repeat(limits.credentialBytes + 1))).rejects.toThrow('the limit is');
});
