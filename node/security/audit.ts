import type { Permission } from '../../proto/security/roles.ts';

/** One line of the audit trail. It never holds a secret, a key or a value. */
export interface AuditEvent {
  /** `login`, `access` for data that was refused, or the name of an administrative call such as `createCache`. */
  readonly action: string;
  readonly outcome: 'succeeded' | 'failed' | 'denied';
  readonly user: string | undefined;
  readonly address: string;
  /** The cache, schema, user, role, member or task that it concerns. */
  readonly target?: string;
  /** What a denied caller lacked. */
  readonly needs?: readonly Permission[];
  readonly detail?: object;
}

export type Audit = (event: AuditEvent) => void;
