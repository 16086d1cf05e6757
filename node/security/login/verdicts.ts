import { createHmac, randomBytes } from 'node:crypto';
import type { Clock, Monotonic } from '../../../proto/clock.ts';
import { UnauthenticatedError } from '../../../proto/errors.ts';
import type { Directory } from '../directory.ts';
import type { Principal } from '../principal.ts';
import { recent } from './recent.ts';

/** A token is checked again after this, in case its issuer has withdrawn the key. */
const TOKEN_MS = 300_000;
/** Longer than the throttle takes to forgive a failure, so that one outdated password never holds anybody back. */
const REFUSAL_MS = 5000;

/** Remembers what came of credentials that are sent with every request, so that each is checked and audited once. */
export class Verdicts {
  readonly #directory: Directory;
  readonly #clock: Clock;
  /** What is kept is a hash under this key, which is of no use outside the process. */
  readonly #key = randomBytes(32);
  readonly #accepted = recent<{ principal: Principal; until: Monotonic }>();
  /** Apart from the accepted, which a flood of wrong credentials would otherwise push out. */
  readonly #refused = recent<{ error: Error; until: Monotonic; accountsVersion: number }>();
  readonly #pending = new Map<string, Promise<Principal>>();

  constructor(directory: Directory, clock: Clock) {
    this.#directory = directory;
    this.#clock = clock;
  }

  /** A verdict holds for one address. Otherwise a throttled guesser could go on trying passwords against these. */
  on(address: string, credentials: string, judge: () => Promise<Principal>): Principal | Promise<Principal> {
    const key = createHmac('sha256', this.#key).update(`${address} ${credentials}`).digest('base64');
    const now = this.#clock.now();
    const accepted = this.#accepted.get(key);
    if (accepted && now < accepted.until && !(accepted.principal.standing instanceof UnauthenticatedError)) {
      return accepted.principal;
    }
    const refused = this.#refused.get(key);
    if (refused && now < refused.until && refused.accountsVersion === this.#directory.accounts.version) {
      return Promise.reject(refused.error);
    }
    let pending = this.#pending.get(key);
    if (pending === undefined) {
      pending = this.#learn(key, judge).finally(() => this.#pending.delete(key));
      this.#pending.set(key, pending);
    }
    return pending;
  }

  async #learn(key: string, judge: () => Promise<Principal>): Promise<Principal> {
    const accountsVersion = this.#directory.accounts.version;
    this.#accepted.delete(key);
    try {
      const principal = await judge();
      const until = principal.identity.kind === 'bearer' ? this.#clock.now() + TOKEN_MS : Infinity;
      this.#accepted.set(key, { principal, until });
      return principal;
    } catch (error) {
      if (error instanceof UnauthenticatedError) {
        this.#refused.set(key, { error, until: this.#clock.now() + REFUSAL_MS, accountsVersion });
      }
      throw error;
    }
  }
}
