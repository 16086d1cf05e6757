import { InvalidArgumentError, LimitExceededError } from '../errors.ts';
import { limits } from '../limits.ts';

export const PERMISSIONS = [
  'read',
  'write',
  'bulkRead',
  'bulkWrite',
  'listen',
  'exec',
  'monitor',
  'create',
  'schema',
  'lifecycle',
  'admin',
] as const;

/** One kind of thing that a role allows. docs/users.md says which calls need which. */
export type Permission = (typeof PERMISSIONS)[number];

/** A name for some permissions. */
export interface Role {
  readonly name: string;
  readonly permissions: readonly Permission[];
}

const APPLICATION = ['read', 'write', 'bulkRead', 'bulkWrite', 'listen', 'exec', 'monitor'] as const;

export const ADMIN_ROLE = 'admin';

export const BUILT_IN_ROLES: readonly Role[] = [
  { name: ADMIN_ROLE, permissions: PERMISSIONS },
  { name: 'deployer', permissions: [...APPLICATION, 'create', 'schema'] },
  { name: 'application', permissions: APPLICATION },
  { name: 'observer', permissions: ['read', 'bulkRead', 'monitor'] },
  { name: 'monitor', permissions: ['monitor'] },
  { name: '___schema_manager', permissions: ['schema'] },
];

/** `role`, `role:cache` or `role:prefix*`, taken apart. */
export interface Grant {
  readonly role: string;
  /** Undefined if the role holds for every cache, and for the cluster itself. */
  readonly caches: string | undefined;
}

export function parseGrant(grant: string): Grant {
  const colon = grant.indexOf(':');
  return colon < 0
    ? { role: grant, caches: undefined }
    : { role: grant.slice(0, colon), caches: grant.slice(colon + 1) };
}

export function covers(caches: string, cache: string): boolean {
  return caches.endsWith('*') ? cache.startsWith(caches.slice(0, -1)) : cache === caches;
}

export function checkRoleName(name: string): string {
  if (typeof name !== 'string' || !/^[\w.@-]+$/.test(name)) {
    throw new InvalidArgumentError("A role's name is made of letters, digits and the signs _ . @ -.");
  }
  if (name.length <= limits.userNameLength) return name;
  throw new LimitExceededError(`A role's name has at most ${limits.userNameLength} characters.`);
}

/** HTTP's Basic scheme ends a name at the first colon. Names are compared in their composed form. */
export function checkUserName(name: string): string {
  if (typeof name !== 'string' || name === '' || name !== name.trim() || /[:\p{C}]/u.test(name)) {
    throw new InvalidArgumentError("A user's name is text without colons, control characters or spaces at its ends.");
  }
  if (name.length <= limits.userNameLength) return name.normalize();
  throw new LimitExceededError(`A user's name has at most ${limits.userNameLength} characters.`);
}
