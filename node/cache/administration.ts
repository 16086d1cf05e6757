import type { Cluster } from '../../cluster/cluster.ts';
import type { MemberId } from '../../cluster/member.ts';
import { randomHex } from '../../cluster/runtime/random.ts';
import type { Runtime } from '../../cluster/runtime/runtime.ts';
import type { Request } from '../../cluster/topology/commands.ts';
import { place } from '../../cluster/topology/placement.ts';
import { activeMembers, copiesOn, type Outcome, type Topology } from '../../cluster/topology/topology.ts';
import { decodeJson, encodeJson } from '../../cluster/transport/json.ts';
import { Rpc } from '../../cluster/transport/rpc.ts';
import { type CacheDefinition, type CacheSettings, isPerMember } from '../../proto/cache-settings.ts';
import { DEFAULT_TIMEOUT_MS } from '../../proto/calls/call-options.ts';
import { NO_BYTES } from '../../proto/calls/operation.ts';
import { checkCacheName, contradiction, defineCache } from '../../proto/define-cache.ts';
import { CacheExistsError, InvalidArgumentError, LimitExceededError, NotAppliedError } from '../../proto/errors.ts';
import { warningsAbout } from '../../proto/inert-settings.ts';
import { limits } from '../../proto/limits.ts';
import { refuseMetadataCache } from '../../proto/schema/metadata-cache.ts';
import { CATCH_UP_MS, cacheNamed } from './find-cache.ts';

const ROLL_CALL_MS = 1000;

type Vet = (definition: CacheDefinition) => Promise<void>;

/** Makes the changes that users ask of the topology: creates and drops caches, and commits what others prepare. */
export class Administration {
  readonly #cluster: Cluster;
  readonly #vet: Vet;
  readonly #runtime: Runtime;
  readonly #rollCall: Rpc;

  /** `vet` throws if the cluster could not hold such a cache. */
  constructor(cluster: Cluster, vet: Vet, runtime: Runtime) {
    this.#cluster = cluster;
    this.#vet = vet;
    this.#runtime = runtime;
    this.#rollCall = new Rpc('admin', cluster.messenger, runtime, async (_, version) => {
      if (await cluster.agreement.reach(decodeJson(version), ROLL_CALL_MS)) return NO_BYTES;
      throw new NotAppliedError('The member is behind.');
    });
  }

  async createCache(name: string, settings: CacheSettings, ifAbsent: boolean, requestId?: string): Promise<void> {
    const { agreement } = this.#cluster;
    const definition = defineCache(name, settings);
    // Applications call this at every start, and should go on starting while the voters have no majority.
    if (ifAbsent && cacheNamed(agreement.topology, name)) await agreement.catchUp(CATCH_UP_MS);
    if (!ifAbsent || !cacheNamed(agreement.topology, name)) {
      await this.#vet(definition);
      const outcome = await this.commit(requestId, (topology) => this.#creation(topology, definition));
      if (outcome === 'full') throw new LimitExceededError(`There are ${limits.caches} caches, which is the limit.`);
      if (outcome === 'done') {
        for (const warning of warningsAbout(definition, settings)) this.#runtime.log.warn({ cache: name }, warning);
        return;
      }
      if (!ifAbsent) throw new CacheExistsError(`A cache named '${name}' exists already.`);
    }
    const existing = cacheNamed(agreement.topology, name)?.definition;
    const difference = existing && contradiction(existing, settings);
    if (difference) throw new CacheExistsError(difference);
  }

  async dropCache(name: string, requestId?: string): Promise<boolean> {
    checkCacheName(name);
    refuseMetadataCache(name, 'cannot be dropped');
    return (await this.commit(requestId, () => ({ type: 'dropCache', name }))) === 'done';
  }

  /**
   * Prepares a request against the newest topology and has it decided, again if the topology changed in between.
   * It resolves when every member that answers has applied it, so the caller's next request may go to any of them.
   */
  async commit(
    requestId: string | undefined,
    prepare: (topology: Topology) => Request | Promise<Request>,
  ): Promise<Outcome> {
    const { agreement } = this.#cluster;
    const { clock, random } = this.#runtime;
    if (requestId !== undefined && requestId.length > limits.requestIdLength) {
      throw new InvalidArgumentError(`A request id has at most ${limits.requestIdLength} characters.`);
    }
    const baseId = requestId || randomHex(random, 12);
    const deadline = clock.now() + DEFAULT_TIMEOUT_MS;
    for (let attempt = 0; ; attempt++) {
      if (!(await agreement.catchUp(deadline - clock.now())) || clock.now() >= deadline) {
        const cause = this.#cluster.notReady ?? 'A majority of the voting members did not answer in time.';
        throw new NotAppliedError(`The change was not made. ${cause}`);
      }
      const id = `${baseId}/${attempt}`;
      const outcome =
        agreement.outcomeOf(id) ??
        (await agreement.request(id, await prepare(agreement.topology), deadline - clock.now()));
      if (outcome === 'outdated') continue;
      await this.absentees();
      return outcome;
    }
  }

  /** Asks each member that is up to confirm that it knows our topology, and returns those that did not. */
  async absentees(): Promise<MemberId[]> {
    const { members, version } = this.#cluster.agreement.topology;
    const others = members.filter(({ id, up }) => up && id !== this.#cluster.self.id);
    const calls = others.map(({ id }) => this.#rollCall.call(id, encodeJson(version), ROLL_CALL_MS));
    const answers = await Promise.allSettled(calls);
    return others.filter((_, index) => answers[index]!.status === 'rejected').map(({ id }) => id);
  }

  stop(): void {
    this.#rollCall.stop();
  }

  #creation(topology: Topology, definition: CacheDefinition): Request {
    const members = activeMembers(topology);
    if (members.length === 0) throw new NotAppliedError('The cache was not created: every member is shutting down.');
    const unowned = Array.from({ length: isPerMember(definition) ? 0 : definition.segments }, () => []);
    const seed = Buffer.from(this.#runtime.random.bytes(8));
    return {
      type: 'createCache',
      definition,
      hashSeed: [seed.readInt32LE(0), seed.readInt32LE(4)],
      owners: place(members, copiesOn(definition, members.length), unowned),
    };
  }
}
