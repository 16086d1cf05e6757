import {
  asTesseraError,
  ForbiddenError,
  NotAppliedError,
  type TesseraError,
  UnauthenticatedError,
} from '../../proto/errors.ts';
import type { Unsubscribe } from '../../proto/signal.ts';
import type { Audit, AuditEvent } from './audit.ts';
import type { Principal } from './principal.ts';
import { May, type PermissionSet, permissionsIn } from './rights.ts';

/** What a call needs: all of these permissions, on the cache or else on the cluster. With none, any role will do. */
export interface Need {
  readonly may: PermissionSet;
  readonly cache?: string;
}

export const ANY_ROLE: Need = { may: 0 };

type Deed = Pick<AuditEvent, 'action' | 'target' | 'detail' | 'once'>;

/**
 * Why the node cannot tell yet whether a caller needs a login, for as long as it cannot. Until then the caller may only
 * look: a change would wait for the node to join, and so get past the logins of its cluster.
 */
type Ignorance = () => string | undefined;

const SHOWN_LENGTH = 255;

/** Holds one principal's calls to its rights, and keeps the audit trail of them. */
export class Guard {
  readonly principal: Principal;
  readonly #audit: Audit;
  readonly #ignorance: Ignorance | undefined;

  constructor(principal: Principal, audit: Audit, ignorance?: Ignorance) {
    this.#ignorance = ignorance;
    this.principal = principal;
    this.#audit = audit;
  }

  get grants(): readonly string[] {
    const { standing } = this.principal;
    return standing instanceof UnauthenticatedError ? [] : standing.grants;
  }

  /** Refuses, while the node is ignorant, even a look that is not checked again after it has waited. */
  get prematurity(): NotAppliedError | undefined {
    const ignorance = this.#ignorance?.();
    return ignorance === undefined ? undefined : new NotAppliedError(ignorance);
  }

  /** It only asks, and leaves no trace. */
  allows(may: PermissionSet, cache?: string): boolean {
    const { standing } = this.principal;
    if (standing instanceof UnauthenticatedError) return false;
    if ((may & ~May.monitor) !== 0 && this.#ignorance?.() !== undefined) return false;
    return may === 0 ? standing.any : (standing.on(cache) & may) === may;
  }

  objection(may: PermissionSet, cache?: string, deed?: Deed): TesseraError | undefined {
    if (this.allows(may, cache)) return undefined;
    const { standing, name } = this.principal;
    if (standing instanceof UnauthenticatedError) return standing;
    const { prematurity } = this;
    if (prematurity) return prematurity;
    const needs = permissionsIn(may & ~standing.on(cache));
    const shown = cache?.slice(0, SHOWN_LENGTH);
    this.#record({ action: 'access', target: shown, ...deed, once: undefined }, 'denied', { needs });
    if (needs.length === 0) return new ForbiddenError(`'${name}' has no role. An administrator can grant one.`);
    const what = `${needs.length === 1 ? 'permission' : 'permissions'} '${needs.join("' and '")}'`;
    return new ForbiddenError(`'${name}' lacks the ${what} on ${shown === undefined ? 'the cluster' : `'${shown}'`}.`);
  }

  check({ may, cache }: Need, deed?: Deed): void {
    const objection = this.objection(may, cache, deed);
    if (objection) throw objection;
  }

  async run<T>(need: Need, work: () => Promise<T>): Promise<T> {
    this.check(need);
    if (this.#ignorance?.() === undefined) return work();
    const seen = await work();
    this.check(need);
    return seen;
  }

  /** As `run`, for what is recorded even where it is allowed. */
  async audited<T>(need: Need, deed: Deed, work: () => Promise<T>): Promise<T> {
    this.check(need, deed);
    try {
      const result = await work();
      this.record(deed);
      return result;
    } catch (error) {
      this.record(deed, asTesseraError(error).code);
      throw error;
    }
  }

  /** With the code of its error if the deed failed. */
  record(deed: Deed, code?: string): void {
    if (code === undefined) this.#record(deed, 'succeeded');
    else this.#record(deed, 'failed', { detail: { ...deed.detail, code } });
  }

  /** For what lasts. Calls `lost` once, as soon as the need is no longer met, which may be before it returns. */
  hold(need: Need, lost: (error: TesseraError) => void): Unsubscribe {
    const look = (): void => {
      const objection = this.objection(need.may, need.cache);
      if (objection === undefined) return;
      release();
      lost(objection);
    };
    const release = this.principal.watch(look);
    look();
    return release;
  }

  #record(deed: Deed, outcome: AuditEvent['outcome'], more?: Partial<AuditEvent>): void {
    const { name: user, address } = this.principal;
    this.#audit({ ...deed, target: deed.target?.slice(0, SHOWN_LENGTH), outcome, user, address, ...more });
  }
}
