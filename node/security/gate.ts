import { memberOf } from '../../cluster/topology/topology.ts';
import { NotAppliedError } from '../../proto/errors.ts';
import type { Health } from '../health.ts';
import type { Node } from '../node.ts';
import type { Audit } from './audit.ts';
import { ANY_ROLE, Guard } from './guard.ts';
import { GuardedNode } from './guarded-node.ts';
import type { Logins } from './login/logins.ts';
import type { Principal } from './principal.ts';

/** The endpoints' only way to the node. Whatever it tells without a principal is open to anyone, as probes need. */
export class Gate {
  readonly logins: Logins;
  readonly #node: Node;
  readonly #audit: Audit;
  #admitted = false;

  constructor(node: Node, logins: Logins, audit: Audit) {
    this.logins = logins;
    this.#node = node;
    this.#audit = audit;
  }

  /** Throws for a principal who may do nothing at all. */
  admit(principal: Principal): GuardedNode {
    const early = principal.identity.kind === 'anonymous' && this.#ignorance() !== undefined;
    const guard = new Guard(principal, this.#audit, early ? this.#ignorance : undefined);
    const objection = guard.objection(ANY_ROLE.may);
    // The node may not have heard of the caller's role yet, and a client takes a denial for the cluster's last word.
    if (objection?.code === 'FORBIDDEN' && this.notReady !== undefined) {
      throw new NotAppliedError(`${this.notReady} As far as it knows: ${objection.message}`);
    }
    if (objection) throw objection;
    return new GuardedNode(this.#node, guard);
  }

  /** A node knows whether its cluster has users once it has seen itself among the members. */
  readonly #ignorance = (): string | undefined => {
    const { agreement, self } = this.#node.cluster;
    this.#admitted ||= memberOf(agreement.topology, self.id) !== undefined;
    return this.#admitted ? undefined : this.notReady;
  };

  /** Why the node is not an active member, if it is not. */
  get notReady(): string | undefined {
    return this.#node.cluster.notReady;
  }

  /** Calls back whenever `notReady` may have changed. */
  watchReadiness(listener: () => void): void {
    this.#node.cluster.agreement.changed.on(listener);
    this.#node.cluster.gossip.changed.on(listener);
  }

  /** Only the verdict may be shown: the report names members and caches. */
  async verdict<T extends string | boolean>(judge: (health: Health) => T): Promise<T> {
    return judge(await this.#node.health());
  }
}
