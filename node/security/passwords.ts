import { randomBytes } from 'node:crypto';
import type { ScramVerifier, Verifiers } from '../../cluster/topology/accounts.ts';
import { limits } from '../../proto/limits.ts';
import { isSameProof } from '../../proto/security/same-proof.ts';
import { type ScramHash, scramKeys, sign } from '../../proto/security/scram.ts';
import { PoolQueue } from './pool-queue.ts';

/** A SCRAM client repeats this work at each login, and Infinispan's Java client refuses more than 32,768 rounds. */
const ITERATIONS = 32_000;
const SALT_BYTES = 18;

/** The nodes of one process share its thread pool, and so they share this. */
const hashing = new PoolQueue(limits.concurrentHashes);

export async function verifiersOf(password: string): Promise<Verifiers> {
  const of = async (hash: ScramHash): Promise<ScramVerifier> => {
    const salt = randomBytes(SALT_BYTES);
    const { storedKey, serverKey } = await hashing.takeNext(() => scramKeys(hash, password, salt, ITERATIONS));
    const [saltText, stored, server] = [salt, storedKey, serverKey].map((bytes) => bytes.toString('base64'));
    return { salt: saltText!, iterations: ITERATIONS, storedKey: stored!, serverKey: server! };
  };
  return { scram: { sha256: await of('sha256'), sha384: await of('sha384'), sha512: await of('sha512') } };
}

/** Stands in for a user who does not exist or has no password. Its salt is the same on every node, and nothing fits it. */
export function decoyVerifier(hash: ScramHash, name: string, seed: string): ScramVerifier {
  const salt = sign(hash, Buffer.from(seed), name.normalize()).toString('base64', 0, SALT_BYTES);
  return { salt, iterations: ITERATIONS, storedKey: '', serverKey: '' };
}

export function isStoredKey(key: Buffer, verifier: ScramVerifier): boolean {
  const known = Buffer.from(verifier.storedKey, 'base64');
  return isSameProof(known, key);
}

/** The verifier is one for SHA-256. `whenDue` is called once the hash has waited its turn, and may throw to spare it. */
export function isPassword(password: string, verifier: ScramVerifier, whenDue?: () => void): Promise<boolean> {
  return hashing.take(async () => {
    whenDue?.();
    const { storedKey } = await scramKeys(
      'sha256',
      password,
      Buffer.from(verifier.salt, 'base64'),
      verifier.iterations,
    );
    return isStoredKey(storedKey, verifier);
  });
}
