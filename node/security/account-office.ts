import { randomHex } from '../../cluster/runtime/random.ts';
import type { Runtime } from '../../cluster/runtime/runtime.ts';
import {
  type AccountChange,
  type Accounts,
  accountsOf,
  replaced,
  type UserRecord,
  type Verifiers,
} from '../../cluster/topology/accounts.ts';
import type { Agreement } from '../../cluster/topology/agreement.ts';
import { DEFAULT_TIMEOUT_MS } from '../../proto/calls/call-options.ts';
import { InvalidArgumentError, LimitExceededError, NotAppliedError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import {
  checkGrants,
  checkNewUser,
  checkPassword,
  checkPermissions,
  checkUserChange,
} from '../../proto/security/account-checks.ts';
import type { AccountControl, CurrentUser, NewUser, User, UserChange } from '../../proto/security/accounts.ts';
import {
  ADMIN_ROLE,
  BUILT_IN_ROLES,
  checkRoleName,
  checkUserName,
  type Permission,
  parseGrant,
  type Role,
} from '../../proto/security/roles.ts';
import { didYouMean } from '../../proto/suggest.ts';
import type { Administration } from '../cache/administration.ts';
import { CATCH_UP_MS } from '../cache/find-cache.ts';
import { digestSecrets } from './digest/hashes.ts';
import { verifiersOf } from './passwords.ts';

const byName = (a: { name: string }, b: { name: string }): number => (a.name < b.name ? -1 : 1);

/** Checks changes to users and roles, and has the cluster agree on them. Only hashes of passwords leave it. */
export class AccountOffice implements AccountControl {
  readonly #agreement: Agreement;
  readonly #administration: Administration;
  readonly #runtime: Runtime;
  readonly #keepsDigests: boolean;
  #latestChange: Promise<unknown> = Promise.resolve();

  constructor(agreement: Agreement, administration: Administration, runtime: Runtime, keepsDigests = false) {
    this.#agreement = agreement;
    this.#administration = administration;
    this.#runtime = runtime;
    this.#keepsDigests = keepsDigests;
  }

  /** Whoever holds the node itself is above the logins. */
  async whoAmI(): Promise<CurrentUser> {
    return { name: undefined, roles: [ADMIN_ROLE] };
  }

  async users(): Promise<User[]> {
    const { users } = await this.#newest();
    return users
      .map(({ name, grants, verifiers }) => ({ name, roles: [...grants], hasPassword: !!verifiers }))
      .sort(byName);
  }

  async createUser(given: string, user: NewUser, requestId?: string): Promise<void> {
    const name = checkUserName(given);
    const { password, roles: grants } = checkNewUser(user);
    const record = { name, grants, ...(await this.#credentials(name, password)) };
    await this.#setUser(name, requestId, ({ users, roles }, known) => {
      if (known) throw new InvalidArgumentError(`A user named '${name}' exists already.`);
      if (users.length >= limits.users)
        throw new LimitExceededError(`There are ${limits.users} users, which is the limit.`);
      checkRolesExist(grants, roles);
      return record;
    });
  }

  /** Does nothing once the cluster has users, so that an old password in a node's settings opens nothing. */
  async createFirstAdmin(given: string, password: string): Promise<void> {
    const name = checkUserName(given);
    const record = { name, grants: [ADMIN_ROLE], ...(await this.#credentials(name, password)) };
    await this.#administration.commit(undefined, (topology) => {
      const { users, version } = accountsOf(topology);
      return users.length > 0 ? { type: 'decline' } : { type: 'setUser', name, record, accountsVersion: version };
    });
  }

  async changeUser(given: string, change: UserChange, requestId?: string): Promise<void> {
    const name = checkUserName(given);
    const { password, grant, revoke } = checkUserChange(change);
    const credentials = password === undefined ? {} : await this.#credentials(name, password ?? undefined);
    await this.#setUser(name, requestId, ({ roles }, known) => {
      if (!known) throw new InvalidArgumentError(`There is no user '${name}'.`);
      // A misspelt revocation that seemed to succeed would leave the user with the role.
      const unheld = revoke.find((role) => !known.grants.includes(role));
      if (unheld !== undefined) {
        throw new InvalidArgumentError(
          `'${name}' does not have '${unheld}'. Its roles are: ${known.grants.join(', ') || 'none'}.`,
        );
      }
      checkRolesExist(grant, roles);
      const grants = checkGrants([...known.grants.filter((role) => !revoke.includes(role)), ...grant], 'roles');
      return { ...known, grants, ...credentials };
    });
  }

  async removeUser(name: string, requestId?: string): Promise<boolean> {
    return this.#setUser(checkUserName(name), requestId, () => undefined);
  }

  async roles(): Promise<Role[]> {
    return structuredClone([...BUILT_IN_ROLES, ...(await this.#newest()).roles.toSorted(byName)]);
  }

  async defineRole(name: string, given: readonly Permission[], requestId?: string): Promise<void> {
    const permissions = checkPermissions(given);
    await this.#setRole(name, requestId, ({ roles }) => {
      if (replaced(roles, name).length < limits.roles) return { name, permissions };
      throw new LimitExceededError(`There are ${limits.roles} custom roles, which is the limit.`);
    });
  }

  async removeRole(name: string, requestId?: string): Promise<boolean> {
    return this.#setRole(name, requestId, ({ users }) => {
      const holder = users.find(({ grants }) => grants.some((grant) => parseGrant(grant).role === name));
      if (holder)
        throw new InvalidArgumentError(`The user '${holder.name}' still has the role '${name}'. Revoke it first.`);
      return undefined;
    });
  }

  async #newest(): Promise<Accounts> {
    await this.#agreement.catchUp(CATCH_UP_MS);
    return accountsOf(this.#agreement.topology);
  }

  async #credentials(name: string, password: string | undefined): Promise<Pick<UserRecord, 'stamp' | 'verifiers'>> {
    const verifiers = password === undefined ? undefined : await this.#verifiers(name, checkPassword(password));
    return { stamp: randomHex(this.#runtime.random, 12), verifiers };
  }

  async #verifiers(name: string, password: string): Promise<Verifiers> {
    const verifiers = await verifiersOf(password);
    return this.#keepsDigests ? { ...verifiers, digest: digestSecrets(name, password) } : verifiers;
  }

  #setUser(
    name: string,
    requestId: string | undefined,
    decide: (accounts: Accounts, known: UserRecord | undefined) => UserRecord | undefined,
  ): Promise<boolean> {
    return this.#commit(requestId, (accounts) => {
      const known = accounts.users.find((user) => user.name === name);
      const record = decide(accounts, known);
      const users = replaced(accounts.users, name, record);
      if (record || known) checkHasAdmin({ ...accounts, users });
      checkSize(users);
      return { type: 'setUser', name, record, accountsVersion: accounts.version };
    });
  }

  #setRole(
    name: string,
    requestId: string | undefined,
    decide: (accounts: Accounts) => Role | undefined,
  ): Promise<boolean> {
    checkRoleName(name);
    if (BUILT_IN_ROLES.some((role) => role.name === name)) {
      throw new InvalidArgumentError(`The role '${name}' is built in, and cannot be changed or removed.`);
    }
    return this.#commit(requestId, (accounts) => {
      const record = decide(accounts);
      if (accounts.users.length > 0) checkHasAdmin({ ...accounts, roles: replaced(accounts.roles, name, record) });
      return { type: 'setRole', name, record, accountsVersion: accounts.version };
    });
  }

  /** One at a time: each change outdates all that were prepared beside it, so n at once would take n² commits. */
  #commit(requestId: string | undefined, prepare: (accounts: Accounts) => AccountChange): Promise<boolean> {
    const { clock } = this.#runtime;
    const deadline = clock.now() + DEFAULT_TIMEOUT_MS;
    const change = this.#latestChange.then(async () => {
      if (clock.now() >= deadline) throw new NotAppliedError('The change was not made: earlier ones took too long.');
      return (await this.#administration.commit(requestId, (topology) => prepare(accountsOf(topology)))) === 'done';
    });
    this.#latestChange = change.catch(() => {});
    return change;
  }
}

function checkSize(users: readonly UserRecord[]): void {
  let characters = 0;
  for (const { name, grants } of users) characters += grants.reduce((sum, grant) => sum + grant.length, name.length);
  if (characters <= limits.accountCharacters) return;
  throw new LimitExceededError(
    `The names and roles of all users may take ${limits.accountCharacters} characters. Grant by a prefix, as in 'application:shop-*'.`,
  );
}

function checkRolesExist(grants: readonly string[], custom: readonly Role[]): void {
  const names = [...BUILT_IN_ROLES, ...custom].map(({ name }) => name);
  const unknown = grants.map((grant) => parseGrant(grant).role).find((role) => !names.includes(role));
  if (unknown !== undefined)
    throw new InvalidArgumentError(`There is no role '${unknown}'.${didYouMean(unknown, names)}`);
}

function checkHasAdmin({ users, roles }: Accounts): void {
  const managing = [...BUILT_IN_ROLES, ...roles].filter(({ permissions }) => permissions.includes('admin'));
  const names = new Set(managing.map(({ name }) => name));
  if (users.some(({ grants }) => grants.some((grant) => names.has(grant)))) return;
  throw new InvalidArgumentError(
    `That would leave nobody to manage the users. Give one the role '${ADMIN_ROLE}' first.`,
  );
}
