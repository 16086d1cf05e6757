import { randomBytes } from 'node:crypto';
import type { ScramVerifier } from '../../../cluster/topology/accounts.ts';
import { UnauthenticatedError } from '../../../proto/errors.ts';
import { masked, SCRAM_MECHANISMS, type ScramHash, sign, storedKeyOf } from '../../../proto/security/scram.ts';
import type { Directory } from '../directory.ts';
import { decoyVerifier, isPassword, isStoredKey } from '../passwords.ts';
import type { Identity } from '../principal.ts';
import type { Attempt, Exchange, Mechanism, Methods, Scheme, Step } from './mechanism.ts';
import { type NameAndPassword, readBasic, readPlain, readScramFinal, readScramFirst } from './messages.ts';

const NONCE_BYTES = 18;

type Users = Pick<Directory, 'accounts' | 'userNamed'>;

/** SCRAM, PLAIN and Basic. A name that is unknown goes the same way as one with a wrong password, to the same error. */
export function passwordMethods(users: Users, newNonce = () => randomBytes(NONCE_BYTES).toString('base64')): Methods {
  const verify = async ({ name, password }: NameAndPassword, attempt: Attempt): Promise<Identity> => {
    attempt.names(name);
    const { verifier, identityIf } = lookUp(users, name, 'sha256');
    // Guesses that came all at once have passed the throttle before the first of them has failed.
    return identityIf(await isPassword(password, verifier, () => attempt.names(name)));
  };
  const scram = Object.entries(SCRAM_MECHANISMS).map(
    ([name, hash]): Mechanism => ({ name, start: (attempt) => scramExchange(hash, users, attempt, newNonce()) }),
  );
  const plain: Mechanism = {
    name: 'PLAIN',
    start: (attempt) => ({ step: async (message) => ({ identity: await verify(readPlain(message), attempt) }) }),
  };
  const basic: Scheme = {
    name: 'Basic',
    challenge: () => 'Basic realm="tessera", charset="UTF-8"',
    repeatable: true,
    verify: async (credentials, attempt) => verify(readBasic(credentials), attempt),
  };
  return { mechanisms: [...scram, plain], schemes: [basic] };
}

function scramExchange(hash: ScramHash, users: Users, attempt: Attempt, ownNonce: string): Exchange {
  let next = (message: Uint8Array): Step => {
    const first = readScramFirst(message);
    attempt.names(first.name);
    const { verifier, identityIf } = lookUp(users, first.name, hash);
    const nonce = first.nonce + ownNonce;
    const challenge = `r=${nonce},s=${verifier.salt},i=${verifier.iterations}`;
    next = (response) => {
      attempt.names(first.name);
      const final = readScramFinal(response);
      if (final.nonce !== nonce || final.header !== first.header) {
        throw new UnauthenticatedError('The final SCRAM message does not repeat the nonce and the GS2 header.');
      }
      const transcript = `${first.bare},${challenge},${final.withoutProof}`;
      const clientKey = masked(hash, final.proof, Buffer.from(verifier.storedKey, 'base64'), transcript);
      const fits = isStoredKey(storedKeyOf(hash, clientKey), verifier);
      const identity = identityIf(fits && final.proof.length === clientKey.length);
      const signature = sign(hash, Buffer.from(verifier.serverKey, 'base64'), transcript);
      return { identity, data: Buffer.from(`v=${signature.toString('base64')}`) };
    };
    return { challenge: Buffer.from(challenge) };
  };
  return { step: (message) => next(message) };
}

function lookUp(
  users: Users,
  name: string,
  hash: ScramHash,
): { readonly verifier: ScramVerifier; identityIf(proved: boolean): Identity } {
  const user = users.userNamed(name);
  const decoy = decoyVerifier(hash, name, users.accounts.seed ?? '');
  return {
    verifier: user?.verifiers?.scram[hash] ?? decoy,
    identityIf(proved) {
      if (proved && user) return { kind: 'user', name: user.name, stamp: user.stamp };
      throw new UnauthenticatedError('The name or the password is wrong.');
    },
  };
}
