import {
  createLocalJWKSet,
  decodeProtectedHeader,
  errors,
  type JWTPayload,
  type JWTVerifyGetKey,
  type JWTVerifyOptions,
  jwtVerify,
} from 'jose';
import type { Clock } from '../../../proto/clock.ts';
import { TesseraError, UnauthenticatedError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { PoolQueue } from '../pool-queue.ts';
import type { Identity } from '../principal.ts';
import { IssuerKeys } from './issuer-keys.ts';
import type { LoginParts } from './methods.ts';

/** None with a shared secret, with which whoever can check a token can also make one. */
const ALGORITHMS = ['RS', 'PS', 'ES'].flatMap((kind) => [`${kind}256`, `${kind}384`, `${kind}512`]);
/** How far the issuer's clock may be ahead of ours. It does not lengthen a token's life. */
const SKEW_SECONDS = 60;

/** Signatures are checked in the thread pool. They have their own turns, so as not to wait behind passwords. */
const checking = new PoolQueue(1);

export interface OAuthSettings {
  readonly issuer: string;
  readonly audience: string;
  readonly jwksUrl: string | undefined;
  readonly nameClaim: string;
  readonly rolesClaim: string;
}

/** Checks one issuer's signed JWTs. */
export class Tokens {
  readonly #settings: OAuthSettings;
  readonly #keys: IssuerKeys<JWTVerifyGetKey>;
  readonly #clock: Clock;

  constructor(settings: OAuthSettings, { clock, log }: Pick<LoginParts, 'clock' | 'log'>) {
    this.#settings = settings;
    this.#keys = new IssuerKeys(settings.issuer, settings.jwksUrl, createLocalJWKSet, clock, log);
    this.#clock = clock;
  }

  async verify(token: string): Promise<Identity & { readonly kind: 'bearer' }> {
    const { nameClaim, rolesClaim } = this.#settings;
    const claims = await this.#claimsOf(token).catch((error: unknown) => {
      throw error instanceof TesseraError ? error : refusal(this.#flawOf(error));
    });
    const expiresAt = Math.min(claims.exp! * 1000, Number.MAX_SAFE_INTEGER);
    if (expiresAt <= this.#clock.wall()) throw refusal('has expired');
    const name = claimAt(claims, nameClaim);
    if (typeof name !== 'string' || !/^\P{Cc}+$/u.test(name) || name.length > limits.userNameLength) {
      throw refusal(`has no name of up to ${limits.userNameLength} characters in its claim '${nameClaim}'`);
    }
    const roles = claimAt(claims, rolesClaim);
    const listed: unknown[] = typeof roles === 'string' ? roles.split(/\s+/) : Array.isArray(roles) ? roles : [];
    const grants = listed.filter((role): role is string => typeof role === 'string' && role !== '');
    if (grants.length > limits.grants) throw refusal(`has ${grants.length} roles; the limit is ${limits.grants}`);
    return { kind: 'bearer', name, grants, expiresAt };
  }

  async #claimsOf(token: string): Promise<JWTPayload> {
    const { alg = '', kid } = decodeProtectedHeader(token);
    const options: JWTVerifyOptions = {
      algorithms: [...ALGORITHMS, 'EdDSA', 'Ed25519'],
      issuer: this.#settings.issuer,
      audience: this.#settings.audience,
      requiredClaims: ['exp'],
      clockTolerance: SKEW_SECONDS,
      currentDate: new Date(this.#clock.wall()),
    };
    if (!options.algorithms!.includes(alg)) throw refusal('is not signed with RSA, ECDSA or EdDSA');
    const keys = await this.#keys.current();
    try {
      return await checking.take(() => verified(token, keys, options));
    } catch (error) {
      const isUnnamed = kid === undefined && error instanceof errors.JWSSignatureVerificationFailed;
      if (!isUnnamed && !(error instanceof errors.JWKSNoMatchingKey)) throw error;
    }
    // The issuer may have a new key.
    const newer = await this.#keys.refreshed();
    return checking.take(() => verified(token, newer, options));
  }

  #flawOf(error: unknown): string {
    if (error instanceof errors.JWTExpired) return 'has expired';
    if (error instanceof errors.JWKSNoMatchingKey) return 'is signed with a key that its issuer does not publish';
    if (error instanceof errors.JWSSignatureVerificationFailed) return 'has a wrong signature';
    if (!(error instanceof errors.JWTClaimValidationFailed)) return 'is not a signed JWT';
    if (error.claim === 'iss') return `is not from the issuer '${this.#settings.issuer}'`;
    if (error.claim === 'aud') return `is not for the audience '${this.#settings.audience}'`;
    return error.claim === 'nbf' ? 'is not valid yet' : `has no valid claim '${error.claim}'`;
  }
}

/** A token that names no key may fit several, while an issuer moves from one to the next. */
async function verified(token: string, keys: JWTVerifyGetKey, options: JWTVerifyOptions): Promise<JWTPayload> {
  try {
    return (await jwtVerify(token, keys, options)).payload;
  } catch (candidates) {
    if (!(candidates instanceof errors.JWKSMultipleMatchingKeys)) throw candidates;
    for await (const key of candidates) {
      try {
        return (await jwtVerify(token, key, options)).payload;
      } catch (error) {
        if (!(error instanceof errors.JWSSignatureVerificationFailed)) throw error;
      }
    }
    throw new errors.JWSSignatureVerificationFailed();
  }
}

/** A dot leads into an object, unless it is part of a claim's name, as in `https://shop.example/roles`. */
function claimAt(claims: unknown, path: string): unknown {
  if (typeof claims !== 'object' || claims === null) return undefined;
  for (let end = path.length; end > 0; end = path.lastIndexOf('.', end - 1)) {
    const name = path.slice(0, end);
    if (!Object.hasOwn(claims, name)) continue;
    const value = (claims as Record<string, unknown>)[name];
    return end === path.length ? value : claimAt(value, path.slice(end + 1));
  }
  return undefined;
}

function refusal(flaw: string): UnauthenticatedError {
  return new UnauthenticatedError(`The token ${flaw}.`);
}
