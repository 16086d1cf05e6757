import type { CurrentUser, NewUser, User, UserChange } from '../../proto/security/accounts.ts';
import type { Permission, Role } from '../../proto/security/roles.ts';

/**
 * Those who can log in. All but `current` need the permission `admin`. A change holds on every member that answers by
 * the time it resolves, and is refused if it would leave no administrator.
 */
export interface Users {
  /** Who the cluster takes this grid for. An embedded grid has no name, and may do everything. */
  current(): Promise<CurrentUser>;
  /** In order of name. */
  list(): Promise<User[]>;
  /** Rejects with `InvalidArgumentError` if the name is taken. From the first user on, every member asks for logins. */
  create(name: string, user: NewUser): Promise<void>;
  /** Makes all of the changes or none. Rejects with `InvalidArgumentError` if there is no such user. */
  update(name: string, change: UserChange): Promise<void>;
  /** Ends the user's sessions and streams too. Resolves to false if there was no such user. */
  remove(name: string): Promise<boolean>;
}

/** Names for sets of permissions. Every call needs the permission `admin`. */
export interface Roles {
  /** The built-in ones first. */
  list(): Promise<Role[]>;
  /** Creates a role, or replaces its permissions for all who have it. The built-in ones cannot be changed. */
  set(name: string, permissions: readonly Permission[]): Promise<void>;
  /** Rejects with `InvalidArgumentError` while a user has it. Resolves to false if there was no such role. */
  remove(name: string): Promise<boolean>;
}
