import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { onTestFinished } from 'vitest';

/** An OAuth issuer on loopback, for one test. */
export async function testIssuer() {
  const server = createServer(({ url: path }, response) => {
    issuer.requests.push(path!);
    const document = path === '/keys' ? { keys: issuer.published } : { issuer: url, jwks_uri: `${url}/keys` };
    response.writeHead(issuer.status).end(JSON.stringify({ ...document, ...issuer.overrides }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  let signer: { alg: string; kid?: string; key: CryptoKey };

  const issuer = {
    url,
    nodeOptions: { oauthIssuer: url, oauthAudience: 'grid' },
    requests: [] as string[],
    published: [] as object[],
    status: 200,
    /** Added to each document. */
    overrides: {},
    /** Publishes another key, and signs with it from now on. */
    async rotate(alg = 'ES256', kid: string | null = `key-${issuer.published.length}-${issuer.requests.length}`) {
      const { publicKey, privateKey } = await generateKeyPair(alg);
      signer = { alg, kid: kid ?? undefined, key: privateKey };
      issuer.published.push({ ...(await exportJWK(publicKey)), kid: signer.kid });
    },
    token(claims: object = {}) {
      const usual = { iss: url, aud: 'grid', sub: 'ann', roles: ['admin'], exp: Date.now() / 1000 + 7 * 86_400 };
      const { alg, kid, key } = signer;
      return new SignJWT({ ...usual, ...claims }).setProtectedHeader({ alg, kid }).sign(key);
    },
  };
  await issuer.rotate();
  return issuer;
}
