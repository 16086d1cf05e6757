import { randomBytes } from 'node:crypto';
import type { Log } from '../../../cluster/runtime/runtime.ts';
import type { DigestHash, UserRecord } from '../../../cluster/topology/accounts.ts';
import type { Clock } from '../../../proto/clock.ts';
import { UnauthenticatedError } from '../../../proto/errors.ts';
import { isSameProof } from '../../../proto/security/same-proof.ts';
import { asBuffer } from '../../../proto/wire/reader.ts';
import type { Directory } from '../directory.ts';
import {
  type Attempt,
  type Exchange,
  type Methods,
  type Scheme,
  StaleChallengeError,
  type Step,
} from '../login/mechanism.ts';
import { checkAuthzid } from '../login/messages.ts';
import type { Identity } from '../principal.ts';
import { badResponse, Directives, textOf } from './directives.ts';
import { httpResponse, type Proof, REALM, saslResponse } from './hashes.ts';
import { Nonces } from './nonces.ts';

const MECHANISMS = new Map<string, DigestHash>([
  ['DIGEST-SHA-512', 'sha512'],
  ['DIGEST-SHA-384', 'sha384'],
  ['DIGEST-SHA-256', 'sha256'],
  ['DIGEST-SHA', 'sha1'],
  ['DIGEST-MD5', 'md5'],
]);
const ALGORITHMS = new Map<string, DigestHash>([
  ['SHA-256', 'sha256'],
  ['MD5', 'md5'],
]);
/** The host is not checked: Infinispan's clients call every server `infinispan`. */
const SASL_URI = /^(hotrod|tessera)\/./i;
const NONCE_BYTES = 18;

interface DigestParts {
  readonly directory: Pick<Directory, 'userNamed'>;
  readonly clock: Clock;
  readonly log: Log;
}

/** SASL's DIGEST mechanisms and HTTP Digest, with the quality of protection `auth`. */
export function digestMethods({ directory, clock, log }: DigestParts): Methods {
  const judge = new Judge(directory, log);
  const nonces = new Nonces(clock);
  return {
    mechanisms: [...MECHANISMS].map(([name, hash]) => ({
      name,
      startsEmpty: true,
      start: (attempt) => exchange(hash, judge, attempt),
    })),
    schemes: [...ALGORITHMS.keys()].map(
      (algorithm): Scheme => ({
        name: 'Digest',
        challenge: (refusal) =>
          `Digest realm="${REALM}", qop="auth", algorithm=${algorithm}, nonce="${nonces.issue()}", charset=UTF-8` +
          (refusal instanceof StaleChallengeError ? ', stale=true' : ''),
        verify: async (credentials, attempt) => verifyHeader(new Directives(credentials), attempt, judge, nonces),
      }),
    ),
  };
}

function exchange(hash: DigestHash, judge: Judge, attempt: Attempt): Exchange {
  let nonce: string | undefined;
  return {
    step(response): Step {
      // A client that opens with a response hopes to go on from an earlier login. RFC 2831 lets us start afresh.
      if (nonce === undefined) {
        nonce = randomBytes(NONCE_BYTES).toString('base64');
        return {
          challenge: Buffer.from(`realm="${REALM}",nonce="${nonce}",qop="auth",charset=utf-8,algorithm=md5-sess`),
        };
      }
      const directives = new Directives(asBuffer(response).toString('latin1'));
      const proof = proofIn(directives, 'digest-uri');
      if (proof.nonce !== nonce || proof.count !== '00000001') throw badResponse('does not answer this challenge');
      if (!SASL_URI.test(proof.uri))
        throw badResponse("has a digest-uri for a service other than 'hotrod' or 'tessera'");
      const name = textOf(directives.required('username'));
      const authzid = directives.optional('authzid');
      checkAuthzid(textOf(authzid ?? ''), name);
      const { identity, secret } = judge.verify(name, hash, directives, attempt, (secret) =>
        saslResponse(hash, secret, 'AUTHENTICATE', proof, authzid),
      );
      return { identity, data: Buffer.from(`rspauth=${saslResponse(hash, secret, '', proof, authzid)}`) };
    },
  };
}

function verifyHeader(directives: Directives, attempt: Attempt, judge: Judge, nonces: Nonces): Identity {
  const { request } = attempt;
  if (request === undefined)
    throw new UnauthenticatedError('The Digest scheme is for REST. In gRPC, use the Login stream.');
  const hash = ALGORITHMS.get(directives.optional('algorithm')?.toUpperCase() ?? 'MD5');
  if (hash === undefined) throw badResponse('has an algorithm other than SHA-256 or MD5');
  const proof = proofIn(directives, 'uri');
  if (proof.uri !== request.target) throw badResponse('is for another URI');
  const { identity } = judge.verify(nameIn(directives), hash, directives, attempt, (secret) =>
    httpResponse(hash, secret, request.method, proof),
  );
  const verdict = nonces.spend(proof.nonce, Number.parseInt(proof.count, 16));
  if (verdict === 'stale') throw new StaleChallengeError('The Digest nonce is stale. Answer the new challenge.');
  if (verdict === 'replayed') throw badResponse('has been used before');
  return identity;
}

function nameIn(directives: Directives): string {
  const extended = directives.optional('username*');
  if (extended === undefined) return textOf(directives.required('username'));
  const escaped = /^utf-8'[^']*'(.*)$/i.exec(extended)?.[1];
  if (escaped === undefined || directives.optional('username') !== undefined) {
    throw badResponse("needs either 'username', or 'username*' in UTF-8");
  }
  return textOf(escaped.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16))));
}

function proofIn(directives: Directives, uri: string): Proof {
  if (directives.required('realm') !== REALM) throw badResponse(`is not for the realm '${REALM}'`);
  if ((directives.optional('qop') ?? 'auth') !== 'auth') throw badResponse("has a qop other than 'auth'");
  const count = directives.required('nc');
  if (!/^[0-9a-f]{8}$/i.test(count)) throw badResponse('has an nc that is not 8 hexadecimal digits');
  return {
    nonce: directives.required('nonce'),
    count,
    clientNonce: directives.required('cnonce'),
    uri: directives.required(uri),
  };
}

/** Tells whether a response fits a user's password. A caller cannot tell an unknown user from one without secrets. */
class Judge {
  readonly #directory: DigestParts['directory'];
  readonly #log: Log;
  readonly #decoy = randomBytes(32).toString('base64');
  readonly #explained = new WeakSet<UserRecord>();

  constructor(directory: DigestParts['directory'], log: Log) {
    this.#directory = directory;
    this.#log = log;
  }

  verify(
    name: string,
    hash: DigestHash,
    directives: Directives,
    attempt: Attempt,
    responseFor: (secret: Buffer) => string,
  ): { readonly identity: Identity; readonly secret: Buffer } {
    const given = Buffer.from(directives.required('response').toLowerCase());
    attempt.names(name);
    const user = this.#directory.userNamed(name);
    const known = user?.verifiers?.digest?.[hash];
    for (const secret of (known ?? [this.#decoy]).map((text) => Buffer.from(text, 'base64'))) {
      const expected = Buffer.from(responseFor(secret));
      if (isSameProof(expected, given) && user && known) {
        return { identity: { kind: 'user', name: user.name, stamp: user.stamp }, secret };
      }
    }
    if (user?.verifiers && !known && !this.#explained.has(user)) {
      this.#explained.add(user);
      this.#log.warn(
        { user: user.name },
        "A user cannot log in by DIGEST, because the password was set through a node with 'digest' off. Set it again",
      );
    }
    throw new UnauthenticatedError('The name or the password is wrong.');
  }
}
