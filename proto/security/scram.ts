import { createHash, createHmac, pbkdf2 } from 'node:crypto';
import { promisify } from 'node:util';

/** What both sides of SCRAM (RFC 5802) compute. */

export type ScramHash = 'sha256' | 'sha384' | 'sha512';

export const SCRAM_MECHANISMS = {
  'SCRAM-SHA-512': 'sha512',
  'SCRAM-SHA-384': 'sha384',
  'SCRAM-SHA-256': 'sha256',
} as const satisfies Record<string, ScramHash>;

export interface ScramKeys {
  readonly clientKey: Buffer;
  readonly storedKey: Buffer;
  readonly serverKey: Buffer;
}

/** The hashing runs in Node's thread pool. */
export async function scramKeys(
  hash: ScramHash,
  password: string,
  salt: Uint8Array,
  iterations: number,
): Promise<ScramKeys> {
  const { length } = createHash(hash).digest();
  const salted = await promisify(pbkdf2)(password.normalize('NFKC'), salt, iterations, length, hash);
  const clientKey = sign(hash, salted, 'Client Key');
  return { clientKey, storedKey: storedKeyOf(hash, clientKey), serverKey: sign(hash, salted, 'Server Key') };
}

export function storedKeyOf(hash: ScramHash, clientKey: Uint8Array): Buffer {
  return createHash(hash).update(clientKey).digest();
}

export function sign(hash: ScramHash, key: Uint8Array, message: string): Buffer {
  return createHmac(hash, key).update(message).digest();
}

/** Makes a proof of a client key, and a client key of a proof. */
export function masked(hash: ScramHash, bytes: Uint8Array, storedKey: Uint8Array, transcript: string): Buffer {
  return Buffer.from(sign(hash, storedKey, transcript).map((byte, at) => byte ^ (bytes[at] ?? 0)));
}
