import type { Accounts } from '../../cluster/topology/accounts.ts';
import type { Clock, Timer } from '../../proto/clock.ts';
import { UnauthenticatedError } from '../../proto/errors.ts';
import { ADMIN_ROLE } from '../../proto/security/roles.ts';
import { Signal, type Unsubscribe } from '../../proto/signal.ts';
import type { Directory } from './directory.ts';
import { Rights } from './rights.ts';

/** What a login has proved. `expiresAt` is on the wall clock. */
export type Identity =
  /** Nothing, which is enough where no login is needed. */
  | { readonly kind: 'anonymous' }
  /** To be one of the cluster's users, as it was under that stamp. */
  | { readonly kind: 'user'; readonly name: string; readonly stamp: string; readonly expiresAt?: number }
  /** To hold a token, which brings its own roles. It has nothing to do with a user of the same name. */
  | { readonly kind: 'bearer'; readonly name: string; readonly grants: readonly string[]; readonly expiresAt: number };

export const ANONYMOUS: Identity = { kind: 'anonymous' };

/** The wall clock may be set while a timer runs. */
const EXPIRY_CHECK_MS = 60_000;

/** A caller, and what it may do at this moment. */
export class Principal {
  /** Where it calls from, for the audit trail. */
  readonly address: string;
  readonly #directory: Directory;
  readonly #clock: Clock;
  readonly #renewed = new Signal();
  #identity: Identity;
  #expiresAt = Infinity;
  #ending: UnauthenticatedError | undefined;
  #standing!: Rights | UnauthenticatedError;
  #standingUnder: Accounts | undefined;

  constructor(identity: Identity, address: string, directory: Directory, clock: Clock) {
    this.address = address;
    this.#directory = directory;
    this.#clock = clock;
    this.#identity = identity;
    this.renew(identity);
  }

  get identity(): Identity {
    return this.#identity;
  }

  get name(): string | undefined {
    return this.#identity.kind === 'anonymous' ? undefined : this.#identity.name;
  }

  /** Its rights, or why its login does not hold. It is cheap enough to ask for each operation. */
  get standing(): Rights | UnauthenticatedError {
    if (this.#expiresAt !== Infinity && this.#clock.wall() >= this.#expiresAt) {
      return new UnauthenticatedError(`The credentials of '${this.name}' have expired.`);
    }
    if (this.#standingUnder !== this.#directory.accounts) {
      this.#standingUnder = this.#directory.accounts;
      this.#standing = this.#assess();
    }
    return this.#standing;
  }

  /** Takes fresher proof, so that the streams which began under the old go on. */
  renew(identity: Identity): void {
    this.#identity = identity;
    this.#expiresAt = identity.kind === 'anonymous' ? Infinity : (identity.expiresAt ?? Infinity);
    this.#standingUnder = undefined;
    this.#renewed.emit();
  }

  /** Takes away all its rights for good. */
  end(reason: UnauthenticatedError): void {
    this.#ending = reason;
    this.renew(this.#identity);
  }

  /** Calls back whenever its standing may have changed. */
  watch(listener: () => void): Unsubscribe {
    let timer: Timer | undefined;
    let watching = true;
    const awaitExpiry = (): void => {
      timer?.cancel();
      const remainingMs = this.#expiresAt - this.#clock.wall();
      if (!watching || remainingMs === Infinity) return;
      timer = this.#clock.after(Math.ceil(Math.min(Math.max(remainingMs, 0), EXPIRY_CHECK_MS)), () => {
        if (this.#clock.wall() < this.#expiresAt) awaitExpiry();
        else listener();
      });
    };
    const subscriptions = [
      this.#directory.changed.on(() => watching && listener()),
      this.#renewed.on(() => {
        awaitExpiry();
        if (watching) listener();
      }),
    ];
    awaitExpiry();
    return () => {
      watching = false;
      timer?.cancel();
      for (const unsubscribe of subscriptions) unsubscribe();
    };
  }

  #assess(): Rights | UnauthenticatedError {
    if (this.#ending) return this.#ending;
    const identity = this.#identity;
    const { accounts, needsLogin } = this.#directory;
    switch (identity.kind) {
      case 'anonymous':
        return needsLogin ? new UnauthenticatedError('This cluster needs a login.') : new Rights([ADMIN_ROLE], []);
      case 'bearer':
        return new Rights(identity.grants, accounts.roles);
      case 'user': {
        const user = this.#directory.userNamed(identity.name);
        if (user?.stamp === identity.stamp) return new Rights(user.grants, accounts.roles);
        return new UnauthenticatedError(`The user '${identity.name}' has been removed, or has a new password.`);
      }
    }
  }
}
