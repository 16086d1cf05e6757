import {
  BUILT_IN_ROLES,
  covers,
  PERMISSIONS,
  type Permission,
  parseGrant,
  type Role,
} from '../../proto/security/roles.ts';

/** Some permissions, as one bit each. */
export type PermissionSet = number;

export const May = Object.fromEntries(PERMISSIONS.map((name, bit) => [name, 1 << bit])) as Readonly<
  Record<Permission, PermissionSet>
>;

export function permissionsIn(set: PermissionSet): Permission[] {
  return PERMISSIONS.filter((name) => (set & May[name]) !== 0);
}

/** What some grants allow. A role that does not exist allows nothing. */
export class Rights {
  readonly grants: readonly string[];
  /** On every cache, and on the cluster itself. */
  readonly everywhere: PermissionSet = 0;
  /** Whether it allows anything at all. */
  readonly any: boolean;
  readonly #limited: (readonly [caches: string, allowed: PermissionSet])[] = [];
  /** The operations of a batch are mostly on one cache. */
  #latestCache: string | undefined;
  #latest: PermissionSet = 0;

  constructor(grants: readonly string[], customRoles: readonly Role[]) {
    this.grants = grants;
    for (const { role, caches } of grants.map(parseGrant)) {
      const named = ({ name }: Role): boolean => name === role;
      const { permissions = [] } = BUILT_IN_ROLES.find(named) ?? customRoles.find(named) ?? {};
      const allowed = permissions.reduce((set, permission) => set | May[permission], 0);
      if (caches === undefined) this.everywhere |= allowed;
      else if (allowed !== 0) this.#limited.push([caches, allowed]);
    }
    this.any = this.everywhere !== 0 || this.#limited.length > 0;
  }

  /** Without a cache, on the cluster itself. */
  on(cache: string | undefined): PermissionSet {
    if (cache === undefined || this.#limited.length === 0) return this.everywhere;
    if (cache !== this.#latestCache) {
      this.#latestCache = cache;
      this.#latest = this.everywhere;
      for (const [caches, allowed] of this.#limited) if (covers(caches, cache)) this.#latest |= allowed;
    }
    return this.#latest;
  }
}
