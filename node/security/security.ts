import { checkUserName } from '../../proto/security/roles.ts';
import type { NodeSettings } from '../config/settings.ts';
import type { Node } from '../node.ts';
import type { Audit } from './audit.ts';
import { Directory } from './directory.ts';
import { ensureFirstAdmin } from './first-admin.ts';
import { Gate } from './gate.ts';
import { Logins } from './login/logins.ts';
import { loginMethods } from './login/methods.ts';

/** What stands between a node and its endpoints, wired together. */
export class Security {
  readonly gate: Gate;
  readonly #node: Node;
  readonly #directory: Directory;
  readonly #firstAdmin: { readonly name: string; readonly password: string } | undefined;
  #stopped = false;

  constructor(node: Node, settings: NodeSettings) {
    const { login, adminUser, adminPassword: password } = settings;
    const { clock, log } = node.runtime;
    const audit: Audit = (event) => log.info({ audit: event }, 'Audit');
    this.#node = node;
    this.#directory = new Directory(node.cluster.agreement, login);
    this.#firstAdmin = password === undefined ? undefined : { name: checkUserName(adminUser), password };
    const methods = loginMethods(settings, { directory: this.#directory, clock, log });
    this.gate = new Gate(node, new Logins(methods, this.#directory, audit, clock), audit);
  }

  /** Resolves once someone can log in, if the settings name a first administrator; or once it is stopped. */
  async start(): Promise<void> {
    if (this.#firstAdmin) await ensureFirstAdmin(this.#node, this.#directory, this.#firstAdmin, () => !this.#stopped);
  }

  stop(): void {
    this.#stopped = true;
  }
}
