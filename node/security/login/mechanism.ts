import type { Socket } from 'node:net';
import { UnauthenticatedError } from '../../../proto/errors.ts';
import type { Identity } from '../principal.ts';

/** What a request says of who sent it. */
export interface Claim {
  /** HTTP's header, or gRPC's metadata of that name. */
  readonly authorization?: string | undefined;
  readonly address: string;
  readonly socket?: Socket | undefined;
  /** Of an HTTP request, for a scheme whose proof covers it. The target is as it was sent. */
  readonly request?: { readonly method: string; readonly target: string };
  /** Gives the answer a WWW-Authenticate header, for a scheme in which the server proves itself too. */
  reply?(challenge: string): void;
}

/** One try at logging in. `Logins` throttles and audits it, so that no mechanism has to. */
export interface Attempt extends Claim {
  /** To be told the name that the caller gives, before its proof is judged. Throws if that has failed too often. */
  names(user: string): void;
}

/** The proof is right, but answers a challenge that no longer holds. It does not count as a failed login. */
export class StaleChallengeError extends UnauthenticatedError {}

export type Step =
  /** With a `failure`, the exchange is lost already, and the challenge is the mechanism's way to say so. */
  | { readonly challenge: Uint8Array; readonly failure?: Error }
  /** `data` is what SASL calls additional data with success. */
  | { readonly identity: Identity; readonly data?: Uint8Array };

/**
 * The server's half of one SASL exchange. Steps never overlap, and none follows an identity or an error. An
 * `UnauthenticatedError` counts as a failed login. A `NotAppliedError` says that there is no verdict for now.
 */
export interface Exchange {
  step(response: Uint8Array): Step | Promise<Step>;
}

/** A SASL mechanism (RFC 4422), without a security layer. */
export interface Mechanism {
  readonly name: string;
  /** Whether it wants to see a first response that is empty. For any other, that gets an empty challenge. */
  readonly startsEmpty?: true;
  start(attempt: Attempt): Exchange;
}

/** A scheme of HTTP's Authorization header (RFC 9110), which gRPC calls can use too. */
export interface Scheme {
  readonly name: string;
  /** Its value of WWW-Authenticate in a refusal. */
  challenge(refusal?: unknown): string;
  /** Whether the same credentials prove the same each time, so that a success may be remembered. */
  readonly repeatable?: true;
  /** `credentials` is what follows the scheme's name. It fails as an `Exchange` does. */
  verify(credentials: string, attempt: Attempt): Promise<Identity>;
}

/** The ways to log in that one kind of credentials gives, the preferred first. */
export interface Methods {
  readonly mechanisms: readonly Mechanism[];
  readonly schemes: readonly Scheme[];
}
