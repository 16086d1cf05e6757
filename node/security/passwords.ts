import { createHash, createHmac, pbkdf2, randomBytes, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';
import type { ScramHash, ScramVerifier, Verifiers } from '../../cluster/topology/accounts.ts';

/** A SCRAM client repeats this work at each login, and Infinispan's Java client refuses more than 32,768 rounds. */
const ITERATIONS = 32_000;
const SALT_BYTES = 18;

/** The hashing runs in Node's thread pool. */
export async function verifiersOf(password: string): Promise<Verifiers> {
  const of = (hash: ScramHash): Promise<ScramVerifier> =>
    scramVerifier(hash, password, randomBytes(SALT_BYTES).toString('base64'), ITERATIONS);
  return { scram: { sha256: await of('sha256'), sha384: await of('sha384'), sha512: await of('sha512') } };
}

/** It takes as long without verifiers, so that its time does not tell which users exist. */
export async function isPassword(password: string, verifiers: Verifiers | undefined): Promise<boolean> {
  const known = verifiers?.scram.sha256;
  const { storedKey } = await scramVerifier('sha256', password, known?.salt ?? '', known?.iterations ?? ITERATIONS);
  return known !== undefined && timingSafeEqual(Buffer.from(storedKey), Buffer.from(known.storedKey));
}

async function scramVerifier(
  hash: ScramHash,
  password: string,
  salt: string,
  iterations: number,
): Promise<ScramVerifier> {
  const { length } = createHash(hash).digest();
  const salted = await promisify(pbkdf2)(
    password.normalize('NFKC'),
    Buffer.from(salt, 'base64'),
    iterations,
    length,
    hash,
  );
  const keyFor = (party: string): Buffer => createHmac(hash, salted).update(`${party} Key`).digest();
  const storedKey = createHash(hash).update(keyFor('Client')).digest('base64');
  return { salt, iterations, storedKey, serverKey: keyFor('Server').toString('base64') };
}
