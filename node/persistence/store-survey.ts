import type { Cluster } from '../../cluster/cluster.ts';
import type { Runtime } from '../../cluster/runtime/runtime.ts';
import { activeMembers } from '../../cluster/topology/topology.ts';
import { decodeJson, encodeJson } from '../../cluster/transport/json.ts';
import { Rpc } from '../../cluster/transport/rpc.ts';
import type { CacheDefinition } from '../../proto/cache-settings.ts';
import { InvalidArgumentError } from '../../proto/errors.ts';
import type { Persistence } from './persistence.ts';

/** Long enough to connect to a database and create a table. */
const TRIAL_MS = 6000;
const TROUBLES_MS = 1000;

/** Asks every member about its stores. One that does not answer gets the benefit of the doubt. */
export class StoreSurvey {
  readonly #cluster: Cluster;
  readonly #rpc: Rpc;

  constructor(cluster: Cluster, persistence: Persistence, runtime: Runtime) {
    this.#cluster = cluster;
    this.#rpc = new Rpc('stores', cluster.messenger, runtime, async (_, request) => {
      const definition = decodeJson<CacheDefinition | null>(request);
      return encodeJson(definition ? await persistence.objectionsTo(definition) : persistence.troubles);
    });
  }

  /** Throws unless every member could give a new cache its store. */
  async vet(definition: CacheDefinition): Promise<void> {
    const { store, name } = definition;
    if (store === undefined) return;
    const rival = this.#cluster.agreement.topology.caches.find(
      ({ definition: it }) =>
        it.name !== name && it.store?.type === store.type && store.table && it.store.table === store.table,
    );
    const [objection] = rival
      ? [`The cache '${rival.definition.name}' uses that table.`]
      : await this.#ask(definition, TRIAL_MS);
    if (objection) throw new InvalidArgumentError(`The cache '${name}' cannot have its store. ${objection}`);
  }

  /** Why stores are taking no writes, where they are not. */
  async troubles(): Promise<string[]> {
    const anyStore = this.#cluster.agreement.topology.caches.some(({ definition }) => definition.store);
    return anyStore ? [...new Set(await this.#ask(null, TROUBLES_MS))] : [];
  }

  stop(): void {
    this.#rpc.stop();
  }

  async #ask(question: CacheDefinition | null, timeoutMs: number): Promise<string[]> {
    const answers = activeMembers(this.#cluster.agreement.topology).map(({ id }) =>
      this.#rpc.call(id, encodeJson(question), timeoutMs).then(decodeJson<string[]>, () => []),
    );
    return (await Promise.all(answers)).flat();
  }
}
