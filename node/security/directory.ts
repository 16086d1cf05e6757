import { type Accounts, accountsOf, type UserRecord } from '../../cluster/topology/accounts.ts';
import type { Agreement } from '../../cluster/topology/agreement.ts';
import { Signal } from '../../proto/signal.ts';

/** The users and roles as far as this node knows them. */
export class Directory {
  readonly changed = new Signal();
  accounts: Accounts;
  readonly #alwaysLogin: boolean;
  #byName: Map<string, UserRecord> | undefined;

  constructor(agreement: Agreement, alwaysLogin: boolean) {
    this.accounts = accountsOf(agreement.topology);
    this.#alwaysLogin = alwaysLogin;
    agreement.changed.on(() => {
      const accounts = accountsOf(agreement.topology);
      if (accounts.version === this.accounts.version) return;
      this.accounts = accounts;
      this.#byName = undefined;
      this.changed.emit();
    });
  }

  /** Once a cluster has users, a member that was not told to ask for logins must not be the way around them. */
  get needsLogin(): boolean {
    return this.#alwaysLogin || this.accounts.users.length > 0;
  }

  userNamed(name: string): UserRecord | undefined {
    this.#byName ??= new Map(this.accounts.users.map((user) => [user.name, user]));
    return this.#byName.get(name.normalize());
  }
}
