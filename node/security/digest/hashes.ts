import { createHash } from 'node:crypto';
import type { DigestHash, DigestSecrets } from '../../../cluster/topology/accounts.ts';

/** Infinispan's Java client answers for this realm whichever it is offered, unless it is told another. */
export const REALM = 'default';

/** What a client hashes together with the secret. Each character stands for one byte. */
export interface Proof {
  readonly nonce: string;
  readonly count: string;
  readonly clientNonce: string;
  readonly uri: string;
}

/** Clients disagree on text that is not ASCII, so such a user gets a secret for each of their ways. */
export function digestSecrets(name: string, password: string, realm = REALM): DigestSecrets {
  const utf8 = (text: string): string => Buffer.from(text).toString('latin1');
  const fitting = (text: string): string => (/[\u0100-\uffff]/.test(text) ? utf8(text) : text);
  const spellings = new Set([
    // curl, browsers and Infinispan's npm client.
    utf8(`${name}:${realm}:${password}`),
    // RFC 2831 and the JDK: Latin-1 for each part that it can spell.
    `${fitting(name)}:${realm}:${fitting(password)}`,
    // Infinispan's Java client: Latin-1 if it can spell both.
    fitting(`${name}:${realm}:${password}`),
  ]);
  const by = (hash: DigestHash): string[] => [...spellings].map((text) => digest(hash, text).toString('base64'));
  return { md5: by('md5'), sha1: by('sha1'), sha256: by('sha256'), sha384: by('sha384'), sha512: by('sha512') };
}

/** RFC 7616. */
export function httpResponse(hash: DigestHash, secret: Buffer, method: string, proof: Proof): string {
  return response(hash, secret.toString('hex'), method, proof);
}

/** RFC 2831. The client's method is `AUTHENTICATE`, and the server's is empty. */
export function saslResponse(hash: DigestHash, secret: Buffer, method: string, proof: Proof, authzid?: string): string {
  const session = [
    secret.toString('latin1'),
    proof.nonce,
    proof.clientNonce,
    ...(authzid === undefined ? [] : [authzid]),
  ];
  return response(hash, digest(hash, session.join(':')).toString('hex'), method, proof);
}

function response(hash: DigestHash, key: string, method: string, { nonce, count, clientNonce, uri }: Proof): string {
  const request = digest(hash, `${method}:${uri}`).toString('hex');
  return digest(hash, `${key}:${nonce}:${count}:${clientNonce}:auth:${request}`).toString('hex');
}

function digest(hash: DigestHash, bytes: string): Buffer {
  return createHash(hash).update(bytes, 'latin1').digest();
}
