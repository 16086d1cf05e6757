import type { Permission, Role } from './roles.ts';

export const MIN_PASSWORD_LENGTH = 8;

/** Someone who can log in. */
export interface User {
  readonly name: string;
  /** Each is a role, such as `observer`, or a role on some caches: `application:books`, `application:shop-*`. */
  readonly roles: readonly string[];
  /** One without a password logs in by a certificate or by Kerberos. */
  readonly hasPassword: boolean;
}

/** Who a grid is logged in as. */
export interface CurrentUser {
  /** Undefined for an embedded grid, and where no login is needed and none was made. */
  readonly name: string | undefined;
  readonly roles: readonly string[];
}

export interface NewUser {
  /** At least 8 characters. A user without one logs in by a certificate or by Kerberos. */
  readonly password?: string;
  /** As in `User`. */
  readonly roles?: readonly string[];
}

export interface UserChange {
  /** A new password ends the user's sessions. Null leaves the user without one. */
  readonly password?: string | null;
  /** Roles to add, as in `User`. */
  readonly grant?: readonly string[];
  /** Roles to take away, spelt as they were granted. The change fails if the user lacks one. */
  readonly revoke?: readonly string[];
}

/** Manages the cluster's users and roles. A change has reached every member that answers by the time it resolves. */
export interface AccountControl {
  whoAmI(): Promise<CurrentUser>;
  /** In order of name. */
  users(): Promise<User[]>;
  createUser(name: string, user: NewUser, requestId?: string): Promise<void>;
  changeUser(name: string, change: UserChange, requestId?: string): Promise<void>;
  /** Resolves to false if there was no such user. */
  removeUser(name: string, requestId?: string): Promise<boolean>;
  /** The built-in ones first. */
  roles(): Promise<Role[]>;
  /** Creates the role, or replaces its permissions. */
  defineRole(name: string, permissions: readonly Permission[], requestId?: string): Promise<void>;
  /** Resolves to false if there was no such role. */
  removeRole(name: string, requestId?: string): Promise<boolean>;
}
