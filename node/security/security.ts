import { checkUserName } from '../../proto/security/roles.ts';
import type { NodeSettings } from '../config/settings.ts';
import type { Node } from '../node.ts';
import { type Audit, type AuditSink, logSink } from './audit.ts';
import { AuditTrail } from './audit-trail.ts';
import { Directory } from './directory.ts';
import { ensureFirstAdmin } from './first-admin.ts';
import { Gate } from './gate.ts';
import type { Acceptor } from './kerberos/acceptor.ts';
import { Logins } from './login/logins.ts';
import { loginMethods } from './login/methods.ts';

/** What stands between a node and its endpoints, wired together. */
export class Security {
  readonly gate: Gate;
  readonly #node: Node;
  readonly #directory: Directory;
  readonly #firstAdmin: { readonly name: string; readonly password: string } | undefined;
  readonly #trail: AuditTrail;
  #stopped = false;

  constructor(node: Node, settings: NodeSettings, auditFile?: AuditSink, kerberos?: Acceptor) {
    const { login, adminUser, adminPassword: password } = settings;
    const { clock, log } = node.runtime;
    const trail = new AuditTrail(auditFile ?? logSink(log), clock);
    const audit: Audit = (event) => (auditFile || this.#directory.needsLogin) && trail.record(event);
    this.#trail = trail;
    this.#node = node;
    this.#directory = new Directory(node.cluster.agreement, login);
    this.#firstAdmin = password === undefined ? undefined : { name: checkUserName(adminUser), password };
    const methods = loginMethods(settings, { directory: this.#directory, clock, log, kerberos });
    const logins = new Logins({ methods, directory: this.#directory, cluster: node.cluster, audit, clock });
    this.gate = new Gate(node, logins, audit);
  }

  /** Resolves once someone can log in, if the settings name a first administrator; or once it is stopped. */
  async start(): Promise<void> {
    if (this.#firstAdmin) await ensureFirstAdmin(this.#node, this.#directory, this.#firstAdmin, () => !this.#stopped);
  }

  /** Resolves once the audit trail is written. */
  async stop(): Promise<void> {
    this.#stopped = true;
    await this.#trail.close();
  }
}
