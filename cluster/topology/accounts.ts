import type { Role } from '../../proto/security/roles.ts';
import type { ScramHash } from '../../proto/security/scram.ts';
import type { Topology } from './topology.ts';

/** The cluster's users and custom roles. */
export interface Accounts {
  /** The topology version at which they last changed. */
  readonly version: number;
  readonly users: readonly UserRecord[];
  readonly roles: readonly Role[];
  /** The stamp of the first user there ever was: a lasting secret, from which unknown names get their salts. */
  readonly seed?: string;
}

export interface UserRecord {
  readonly name: string;
  /** Random, and new with each password. A session lasts only as long as the stamp that it began under. */
  readonly stamp: string;
  readonly grants: readonly string[];
  readonly verifiers?: Verifiers;
}

/** What is kept in place of a password. Bytes are in Base64. */
export interface Verifiers {
  readonly scram: Readonly<Record<ScramHash, ScramVerifier>>;
  /** Only if the password was set through a node that has `digest` on. */
  readonly digest?: DigestSecrets;
}

export type DigestHash = 'md5' | 'sha1' | 'sha256' | 'sha384' | 'sha512';

/** The hashes of `name:realm:password`, one for each encoding that a client may give that text. */
export type DigestSecrets = Readonly<Record<DigestHash, readonly string[]>>;

/** As RFC 5802 names them. */
export interface ScramVerifier {
  readonly salt: string;
  readonly iterations: number;
  readonly storedKey: string;
  readonly serverKey: string;
}

/** Sets one user or role, or without a record removes it. It was checked against the accounts at `accountsVersion`. */
export type AccountChange = { readonly name: string; readonly accountsVersion: number } & (
  | { readonly type: 'setUser'; readonly record?: UserRecord }
  | { readonly type: 'setRole'; readonly record?: Role }
);

const NO_ACCOUNTS: Accounts = { version: 0, users: [], roles: [] };

export function accountsOf({ accounts = NO_ACCOUNTS }: Topology): Accounts {
  return accounts;
}

export function withAccount(
  topology: Topology,
  change: AccountChange,
  index: number,
): Topology | 'outdated' | 'absent' {
  const { version, users, roles, seed } = accountsOf(topology);
  if (change.accountsVersion !== version) return 'outdated';
  const known: readonly { name: string }[] = change.type === 'setUser' ? users : roles;
  if (change.record === undefined && !known.some(({ name }) => name === change.name)) return 'absent';
  const accounts = {
    version: index,
    users: change.type === 'setUser' ? replaced(users, change.name, change.record) : users,
    roles: change.type === 'setRole' ? replaced(roles, change.name, change.record) : roles,
    seed: seed ?? (change.type === 'setUser' ? change.record?.stamp : undefined),
  };
  return { ...topology, accounts };
}

export function replaced<T extends { readonly name: string }>(all: readonly T[], name: string, record?: T): T[] {
  const others = all.filter((other) => other.name !== name);
  return record === undefined ? others : [...others, record];
}
