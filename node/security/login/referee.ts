import type { Clock } from '../../../proto/clock.ts';
import { NotAppliedError, UnauthenticatedError } from '../../../proto/errors.ts';
import type { Audit, AuditEvent } from '../audit.ts';
import type { Directory } from '../directory.ts';
import type { Identity } from '../principal.ts';
import { type Attempt, type Claim, StaleChallengeError } from './mechanism.ts';
import { Throttle } from './throttle.ts';

export interface RefereeParts {
  readonly directory: Directory;
  readonly cluster: { readonly notReady: string | undefined };
  readonly audit: Audit;
  readonly clock: Clock;
}

/** An attempt, as the one who drives its mechanism sees it. */
export interface Trial extends Attempt {
  succeeded(identity: Identity): void;
  /** Gives the error for the caller. */
  failed(error: unknown): unknown;
}

/** Does for every way of logging in what they have in common: it throttles, audits, and knows when to give no verdict. */
export class Referee {
  readonly #parts: RefereeParts;
  readonly #throttle: Throttle;

  constructor(parts: RefereeParts) {
    this.#parts = parts;
    this.#throttle = new Throttle(parts.clock);
  }

  /** Throws if this node has no use for credentials. */
  begin(claim: Claim, method: string): Trial {
    const { directory, cluster, audit } = this.#parts;
    const { address } = claim;
    // To accept them unchecked would hide from their owner that the cluster is open to all.
    if (!directory.needsLogin) {
      throw this.#inDoubt(
        new UnauthenticatedError('This cluster has no users and needs no login. Send no credentials.'),
      );
    }
    let name: string | undefined;
    // A name that is no user's may be a password that was typed in the wrong place.
    const event = (outcome: AuditEvent['outcome'], user = name && directory.userNamed(name)?.name): AuditEvent => ({
      action: 'login',
      outcome,
      user,
      address,
      detail: { method },
    });
    return {
      ...claim,
      names: (given) => {
        name = given;
        if (directory.accounts.users.length === 0) {
          const why = cluster.notReady ?? 'A node that is started with --admin-password-file creates the first.';
          throw new NotAppliedError(`This node knows of no users yet. ${why}`);
        }
        const waitMs = this.#throttle.waitMs(address, name);
        if (waitMs === 0) return;
        audit(event('throttled'));
        throw new NotAppliedError(`Too many logins have failed. Try again in ${Math.ceil(waitMs / 1000)} s.`);
      },
      succeeded: (identity) => {
        if (name !== undefined) this.#throttle.succeeded(address, name);
        audit(event('succeeded', identity.kind === 'anonymous' ? undefined : identity.name));
      },
      failed: (error) => {
        if (!(error instanceof UnauthenticatedError) || error instanceof StaleChallengeError) return error;
        audit({ ...event('failed'), detail: { method, reason: error.message } });
        // What names no user, such as a token, cannot be guessed.
        if (name !== undefined) this.#throttle.failed(address, name);
        return this.#inDoubt(error);
      },
    };
  }

  /** A node that is not an active member admits the users that it knows, so that it can be rescued. It may lack some. */
  #inDoubt(error: UnauthenticatedError): Error {
    const { notReady } = this.#parts.cluster;
    return notReady === undefined ? error : new NotAppliedError(`${notReady} As far as it knows: ${error.message}`);
  }
}
