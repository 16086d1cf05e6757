import { createHash } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { limits } from '../../proto/limits.ts';
import { startLoneNode } from './cluster.ts';

const PASSWORD = 'open, sesame';
const PATH = '/rest/v2/caches';

async function restOf(options: object) {
  const node = await startLoneNode({ adminPassword: PASSWORD, shutdownTimeoutMs: 0, ...options });
  onTestFinished(() => node.close());
  return async (authorization?: string, method = 'GET') => {
    const answer = await fetch(`http://${node.address}${PATH}`, {
      method,
      headers: authorization ? { authorization } : {},
    });
    return { status: answer.status, text: await answer.text(), challenges: answer.headers.get('www-authenticate') };
  };
}

function header(
  nonce: string,
  count: number,
  { password = PASSWORD, uri = PATH, user = 'username="admin"' } = {},
): string {
  const md5 = (text: string) => createHash('md5').update(text).digest('hex');
  const nc = count.toString(16).padStart(8, '0');
  const response = md5(`${md5(`admin:default:${password}`)}:${nonce}:${nc}:c:auth:${md5(`GET:${uri}`)}`);
  return `Digest ${user}, realm="default", nonce="${nonce}", uri="${uri}", qop=auth, nc=${nc}, cnonce="c", response="${response}"`;
}

test('HTTP Digest is not offered unless it is turned on', async () => {
  const ask = await restOf({});
  const { status, challenges } = await ask(header('n', 1));
  expect([status, challenges.includes('Digest')]).toEqual([401, false]);
});

test('HTTP Digest admits one request for each proof, and throttles guesses but not stale nonces', async () => {
  const ask = await restOf({ digest: true });
  const [, nonce] = /algorithm=SHA-256.*algorithm=MD5, nonce="(.*?)"/.exec((await ask()).challenges);
  expect((await ask(header(nonce, 1))).status).toBe(200);
  expect((await ask(header(nonce, 1))).text).toContain('used before');
  expect((await ask(header(nonce, 2, { uri: '/rest/v2/schemas' }))).text).toContain('another URI');
  const otherMethod = await ask(header(nonce, 2), 'POST');
  expect([otherMethod.status, otherMethod.challenges.includes('stale')]).toEqual([401, false]);

  for (let tries = 0; tries <= limits.failedLoginsPerCaller; tries++) {
    expect((await ask(header('from-another-node', 1))).challenges).toContain('stale=true');
  }
  expect((await ask(header(nonce, 2, { user: "username*=UTF-8''%61dmin" }))).status).toBe(200);

  const guess = () => ask(header(nonce, 3, { password: 'a guess' }));
  await expect.poll(async () => (await guess()).text, { interval: 1, timeout: 20_000 }).toContain('Too many logins');
});
