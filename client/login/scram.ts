import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { UnauthenticatedError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { isSameProof } from '../../proto/security/same-proof.ts';
import { masked, SCRAM_MECHANISMS, type ScramKeys, scramKeys, sign } from '../../proto/security/scram.ts';
import type { ClientExchange, ClientMechanism } from './mechanism.ts';

const GS2_HEADER = 'n,,';
const NONCE_BYTES = 18;
/** With fewer, a false server could cheaply work out the password from our proof. RFC 7677 asks for this many. */
const MIN_ITERATIONS = 4096;
/** Each cluster has a salt of its own for us. */
const REMEMBERED_SALTS = 16;

export function scram(
  name: keyof typeof SCRAM_MECHANISMS,
  username: string,
  password: string,
  newNonce = () => randomBytes(NONCE_BYTES).toString('base64'),
): ClientMechanism {
  const hash = SCRAM_MECHANISMS[name];
  const hashed = new LRUCache<string, Promise<ScramKeys>>({ max: REMEMBERED_SALTS });
  const keysFor = (salt: string, iterations: number): Promise<ScramKeys> => {
    const id = `${salt} ${iterations}`;
    const keys = hashed.get(id) ?? scramKeys(hash, password, Buffer.from(salt, 'base64'), iterations);
    hashed.set(id, keys);
    return keys;
  };
  const start = (): ClientExchange => {
    const ownNonce = newNonce();
    const bare = `n=${username.replaceAll('=', '=3D').replaceAll(',', '=2C')},r=${ownNonce}`;
    let expected: Buffer | undefined;
    return {
      first: () => Buffer.from(GS2_HEADER + bare),
      async step(bytes) {
        if (expected) throw impostor('it challenges us twice');
        const challenge = Buffer.from(bytes).toString();
        const { nonce, salt, iterations } = readChallenge(challenge, ownNonce);
        const { clientKey, storedKey, serverKey } = await keysFor(salt, iterations);
        const withoutProof = `c=${btoa(GS2_HEADER)},r=${nonce}`;
        const transcript = `${bare},${challenge},${withoutProof}`;
        expected = sign(hash, serverKey, transcript);
        return Buffer.from(`${withoutProof},p=${masked(hash, clientKey, storedKey, transcript).toString('base64')}`);
      },
      finish(data) {
        const given = Buffer.from(/^v=([^,]*)/.exec(Buffer.from(data).toString())?.[1] ?? '', 'base64');
        if (expected && isSameProof(expected, given)) return;
        throw impostor('it has not proved that it knows this user');
      },
    };
  };
  return { name, start };
}

function readChallenge(challenge: string, ownNonce: string): { nonce: string; salt: string; iterations: number } {
  const [, nonce, salt, count] = /^r=([^,]+),s=([A-Za-z0-9+/=]+),i=(\d+)(?:,|$)/.exec(challenge) ?? [];
  if (!nonce?.startsWith(ownNonce) || nonce === ownNonce) throw impostor('its challenge does not answer our message');
  const iterations = Number(count);
  if (iterations >= MIN_ITERATIONS && iterations <= limits.scramIterations) return { nonce, salt: salt!, iterations };
  throw impostor(`it asks for ${iterations} rounds of hashing, and not ${MIN_ITERATIONS} to ${limits.scramIterations}`);
}

function impostor(why: string): UnauthenticatedError {
  return new UnauthenticatedError(`The server cannot be trusted: ${why}.`);
}
