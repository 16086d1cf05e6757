import type { Log } from '../../cluster/runtime/runtime.ts';
import type { Permission } from '../../proto/security/roles.ts';

/** One line of the audit trail. It never holds a secret, a key or a value. */
export interface AuditEvent {
  /** `login`, `access` for data that was refused, or the name of an administrative call such as `createCache`. */
  readonly action: string;
  readonly outcome: 'succeeded' | 'failed' | 'denied' | 'throttled';
  readonly user: string | undefined;
  readonly address: string;
  /** The cache, schema, user, role, member or task that it concerns. */
  readonly target?: string;
  /** What a denied caller lacked. */
  readonly needs?: readonly Permission[];
  readonly detail?: object;
  /** Calls that are repeated or polled under this id are one event. */
  readonly once?: string;
}

export type Audit = (event: AuditEvent) => void;

/** With a `count`, it stands for that many events which were not written one by one. */
export type AuditRecord = Omit<AuditEvent, 'once'> & { readonly count?: number };

export interface AuditSink {
  write(record: AuditRecord): void;
  /** Resolves once all is written, or cannot be. */
  close(): Promise<void>;
}

const ROUTINE_ACTIONS = new Set(['login', 'execute', 'clear', 'deleteByQuery']);

/** Whether applications do this in the ordinary course of their work, and so perhaps very often. */
export function isRoutine({ action, outcome }: AuditRecord): boolean {
  return outcome === 'succeeded' && ROUTINE_ACTIONS.has(action);
}

/** The ordinary log, for a node that has no audit file. */
export function logSink(log: Log): AuditSink {
  return {
    write: (record) => log[isRoutine(record) ? 'debug' : 'info']({ audit: record }, 'Audit'),
    close: async () => {},
  };
}
