// Who may make which call, written here apart from the product's own rules. To bring in another endpoint, write an
// `Endpoint` for it and add that to the list in access.test.ts.
import type { Stage } from './stage.ts';

const USE = ['read', 'write', 'bulkRead', 'bulkWrite', 'listen', 'exec', 'monitor'] as const;
export const EVERY_PERMISSION = [...USE, 'create', 'schema', 'lifecycle', 'admin'] as const;
export type Permission = (typeof EVERY_PERMISSION)[number];

export const ROLES: Record<string, readonly Permission[]> = {
  admin: EVERY_PERMISSION,
  deployer: [...USE, 'create', 'schema'],
  application: USE,
  observer: ['read', 'bulkRead', 'monitor'],
  monitor: ['monitor'],
  ___schema_manager: ['schema'],
};

/** Any one of the `sets` is enough. Only for a need `on` the cache does a role on that cache count. */
export type Need = 'nothing' | 'any role' | { on: 'cache' | 'cluster'; sets: Permission[][] };

export const onCache = (...all: Permission[]): Need => ({ on: 'cache', sets: [all] });
export const onCluster = (...all: Permission[]): Need => ({ on: 'cluster', sets: [all] });
export const eitherOnCache = (...any: Permission[]): Need => ({ on: 'cache', sets: any.map((one) => [one]) });

export type Login = { username: string; password: string } | undefined;

/** A call, with what shows that it has really been served: its `answer`, what is `done` afterwards, or both. */
export interface Row {
  needs: Need;
  /** Rejects with an error that has the `code` which the endpoint gave. */
  call(stage: Stage, login: Login): Promise<unknown>;
  /** Runs after the stage has been reset. */
  arrange?(stage: Stage): Promise<unknown>;
  answer?: unknown;
  /** Has to be false before the call and after each refusal. */
  done?(stage: Stage): Promise<boolean> | boolean;
  /** The call spoils its stage, so each who may make it gets a new one. */
  spoils?: true;
}

export type Outcome = Omit<Row, 'needs' | 'call'>;

export interface Endpoint {
  /** Every call that the product has, found without looking at `rows`. */
  calls(stage: Stage): string[];
  /** By call, with several rows where what is needed depends on the request. */
  rows: Record<string, Row | Row[]>;
}

export function mismatches(calls: readonly string[], rows: Endpoint['rows']): string[] {
  return [
    ...calls.filter((call) => [rows[call] ?? []].flat().length === 0).map((call) => `${call} has no row`),
    ...Object.keys(rows)
      .filter((row) => !calls.includes(row))
      .map((row) => `${row} does not exist`),
  ];
}

export interface Caller {
  name: string;
  /** Undefined for those who are no user. */
  roles?: string[];
  /** What it may do on the cluster and every cache, and what on the stage's caches alone. */
  everywhere?: readonly Permission[];
  here?: readonly Permission[];
}

/** The same for each row, but for those with a custom role: it is just enough, or else lacks just enough. */
export function callersFor(need: Need): Caller[] {
  const sets = typeof need === 'string' ? [['listen'] as Permission[]] : need.sets;
  const allBut = (lacking: Permission[]) => EVERY_PERMISSION.filter((it) => !lacking.includes(it));
  const lacking = typeof need === 'string' ? [] : sets.length === 1 ? sets[0].map((one) => [one]) : [sets.flat()];
  return [
    { name: 'no login' },
    { name: 'a wrong login' },
    { name: 'roleless', roles: [] },
    ...Object.entries(ROLES).map(([name, everywhere]) => ({ name, roles: [name], everywhere })),
    { name: 'admin here', roles: ['admin:books', 'admin:books-*'], here: EVERY_PERMISSION },
    { name: 'admin elsewhere', roles: ['admin:book', 'admin:films*'] },
    ...[...sets, ...lacking.map(allBut)].map((everywhere) => ({ name: 'custom', roles: ['custom'], everywhere })),
  ];
}

export function verdictOn({ roles, everywhere = [], here = [] }: Caller, need: Need): string {
  if (need === 'nothing') return 'allowed';
  if (roles === undefined) return 'UNAUTHENTICATED';
  if (need === 'any role') return roles.length > 0 ? 'allowed' : 'FORBIDDEN';
  const held = need.on === 'cache' ? [...everywhere, ...here] : everywhere;
  return need.sets.some((set) => set.every((it) => held.includes(it))) ? 'allowed' : 'FORBIDDEN';
}
