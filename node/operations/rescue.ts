import type { Cluster } from '../../cluster/cluster.ts';
import type { MemberId, MemberInfo } from '../../cluster/member.ts';
import type { Runtime } from '../../cluster/runtime/runtime.ts';
import { goingOn, inFreshEpochs, type Loss, lossesBetween, segmentCount } from '../../cluster/topology/losses.ts';
import type { MemberRecord, Topology } from '../../cluster/topology/topology.ts';
import { decodeJson, encodeJson } from '../../cluster/transport/json.ts';
import { Rpc, Unanswered } from '../../cluster/transport/rpc.ts';
import { InvalidArgumentError, NotAppliedError, OutcomeUnknownError } from '../../proto/errors.ts';
import { didYouMean } from '../../proto/suggest.ts';
import { waitFor } from '../../proto/wait.ts';
import type { Administration } from '../cache/administration.ts';
import { CATCH_UP_MS } from '../cache/find-cache.ts';

/** Longer than two elections, so that a cluster which is merely between leaders is not taken for lost. */
const LEADER_WAIT_MS = 5000;
const POLL_MS = 2000;
const TAKEOVER_MS = 30_000;

/** What a rescue would cost, or did. */
export interface Toll {
  /** The members given up. */
  readonly members: { readonly id: string; readonly name: string }[];
  readonly losses: Loss[];
}

/** The toll that the operator saw and accepted. If it has grown since, the rescue is refused. */
export interface Consent {
  readonly memberIds: readonly string[];
  readonly lostSegments: number;
}

type Question =
  | { readonly type: 'position' }
  | {
      readonly type: 'recover';
      readonly survivors: MemberId[];
      readonly highestTerm: number;
      readonly consent?: Consent;
    };

interface Position {
  readonly hasLeader: boolean;
  readonly currentTerm: number;
  /** Of the last entry in its log. */
  readonly term: number;
  readonly index: number;
}

/** The two decisions that may lose data, and that only an operator takes. Without consent, each only says its toll. */
export class Rescue {
  readonly #cluster: Cluster;
  readonly #administration: Administration;
  readonly #runtime: Runtime;
  readonly #rpc: Rpc;

  constructor(cluster: Cluster, administration: Administration, runtime: Runtime) {
    this.#cluster = cluster;
    this.#administration = administration;
    this.#runtime = runtime;
    this.#rpc = new Rpc('rescue', cluster.messenger, runtime, async (_, bytes) => {
      const question = decodeJson<Question>(bytes);
      return encodeJson(await (question.type === 'position' ? this.#position() : this.#takeOver(question)));
    });
  }

  /** Removes a member that is down for good. Segments that only it held go on empty. */
  async giveUp(nameOrId: string, consent?: Consent): Promise<Toll> {
    const { agreement } = this.#cluster;
    if (!(await agreement.catchUp(CATCH_UP_MS))) {
      throw new NotAppliedError(
        "A majority of the voters does not answer. If they are gone for good, use 'tessera recover'.",
      );
    }
    const { id } = findDownMember(agreement.topology, nameOrId);
    let toll!: Toll;
    const assess = (topology: Topology): MemberRecord => {
      const member = findDownMember(topology, id);
      toll = tollOf(topology, [member], [], consent);
      return member;
    };
    assess(agreement.topology);
    if (consent)
      await this.#administration.commit(undefined, (topology) => ({ type: 'giveUp', member: assess(topology) }));
    return toll;
  }

  /**
   * Goes on without the members that this node cannot reach, although they are most of the voters. The survivor that
   * knows the most takes over. Nobody restarts, so the survivors keep their entries.
   */
  async recover(consent?: Consent): Promise<Toll> {
    const view = this.#cluster.gossip.view;
    const answers = await Promise.all(
      view.map(async ({ id, name }) => ({
        id,
        name,
        ...(await this.#ask<Position>(id, { type: 'position' }, LEADER_WAIT_MS + POLL_MS, name)),
      })),
    );
    const led = answers.find(({ hasLeader }) => hasLeader);
    if (led) {
      throw new InvalidArgumentError(
        `There is nothing to recover: '${led.name}' reaches a majority of the voters. ` +
          "To remove a dead member, use 'tessera member give-up'.",
      );
    }
    const [best] = answers.sort((a, b) => b.term - a.term || b.index - a.index || (a.id < b.id ? -1 : 1));
    if (best!.index === 0)
      throw new InvalidArgumentError('None of the reachable members has ever been in the cluster.');
    const highestTerm = Math.max(...answers.map(({ currentTerm }) => currentTerm));
    const survivors = view.map(({ id }) => id);
    return this.#ask<Toll>(best!.id, { type: 'recover', survivors, highestTerm, consent }, 2 * TAKEOVER_MS, best!.name);
  }

  stop(): void {
    this.#rpc.stop();
  }

  async #ask<T>(member: MemberId, question: Question, timeoutMs: number, name: string): Promise<T> {
    try {
      return decodeJson<T>(await this.#rpc.call(member, encodeJson(question), timeoutMs));
    } catch (error) {
      if (!(error instanceof Unanswered)) throw error;
      const message = `The member '${name}' stopped answering. Check 'tessera status', and try again.`;
      throw question.type === 'recover' && question.consent
        ? new OutcomeUnknownError(message)
        : new NotAppliedError(message);
    }
  }

  async #position(): Promise<Position> {
    const { agreement } = this.#cluster;
    return {
      hasLeader: await agreement.catchUp(LEADER_WAIT_MS),
      currentTerm: agreement.raft.term,
      ...agreement.raft.last,
    };
  }

  async #takeOver({ survivors, highestTerm, consent }: Extract<Question, { type: 'recover' }>): Promise<Toll> {
    const { self, agreement, gossip } = this.#cluster;
    const { clock, log } = this.#runtime;
    const before = agreement.topologyIfAllCommitted();
    const present = gossip.view.filter(({ id }) => survivors.includes(id));
    const gone = before.members.filter(({ id }) => !present.some((member) => member.id === id));
    const toll = tollOf(before, gone, present, consent);
    if (!consent) return toll;

    const { raft } = agreement;
    if (raft.leader !== undefined)
      throw new InvalidArgumentError('There is nothing to recover: the cluster has a leader again.');
    log.warn({ givingUp: gone.map(({ name }) => name) }, 'Recovering the cluster without most of its voters');
    const learners = present.map(({ id }) => id).filter((id) => id !== self.id);
    raft.seizeControl(learners, highestTerm, (index) => inFreshEpochs(goingOn(before, gone, present, index)));
    if (await waitFor(clock, raft.changed, () => raft.isLeader, TAKEOVER_MS)) return toll;
    throw new OutcomeUnknownError(`The member '${self.name}' could not store its takeover in time. Check its disk.`);
  }
}

function tollOf(
  topology: Topology,
  gone: readonly MemberInfo[],
  present: readonly MemberInfo[],
  consent?: Consent,
): Toll {
  const losses = lossesBetween(topology, goingOn(topology, gone, present, topology.version + 1));
  if (
    consent &&
    (segmentCount(losses) > consent.lostSegments || gone.some(({ id }) => !consent.memberIds.includes(id)))
  ) {
    throw new InvalidArgumentError('The cluster has changed, and more would be lost than was agreed. Look again.');
  }
  return { members: gone.map(({ id, name }) => ({ id, name })), losses };
}

/** A member that came back with an empty disk has its old name and a new id, so a name means the one that is down. */
function findDownMember({ members }: Topology, nameOrId: string): MemberRecord {
  const named = members.filter(({ id, name }) => id === nameOrId || name === nameOrId);
  const down = named.filter(({ up }) => !up);
  if (down.length === 1) return down[0]!;
  if (down.length > 1) {
    throw new InvalidArgumentError(
      `Several members named '${nameOrId}' are down. Give an id: ${down.map(({ id }) => id).join(', ')}.`,
    );
  }
  if (named.length > 0)
    throw new InvalidArgumentError(`The member '${nameOrId}' is up. Stop it with SIGTERM, and it hands off its data.`);
  const names = members.map(({ name }) => name);
  throw new InvalidArgumentError(`There is no member '${nameOrId}'.${didYouMean(nameOrId, names)}`);
}
