import type { Cluster } from '../../cluster/cluster.ts';
import type { MemberId } from '../../cluster/member.ts';
import type { Runtime } from '../../cluster/runtime/runtime.ts';
import { activeMembers, hasJoined, memberOf, upMembers } from '../../cluster/topology/topology.ts';
import { decodeJson, encodeJson } from '../../cluster/transport/json.ts';
import { Rpc, Unanswered, Unsent } from '../../cluster/transport/rpc.ts';
import { type CallOptions, checkCallOptions, DEFAULT_TIMEOUT_MS } from '../../proto/calls/call-options.ts';
import { Deadline } from '../../proto/calls/deadline.ts';
import { type Clock, sleep } from '../../proto/clock.ts';
import {
  asTesseraError,
  ClosedError,
  InvalidArgumentError,
  LimitExceededError,
  NotAppliedError,
  OutcomeUnknownError,
  PluginError,
} from '../../proto/errors.ts';
import { segmentOf } from '../../proto/key-hash.ts';
import { limits } from '../../proto/limits.ts';
import { didYouMean } from '../../proto/suggest.ts';
import {
  checkTaskCall,
  type PluginNames,
  type TaskCall,
  type TaskControl,
  type TaskOutcome,
  type TaskResult,
  type TaskTarget,
} from '../../proto/tasks.ts';
import { CATCH_UP_MS, findCache } from '../cache/find-cache.ts';
import { publicMember } from '../events/public-member.ts';
import { decodeOrder, decodeResult, encodeOrder, encodeResult, type Order } from './messages.ts';
import { TaskRunner } from './runner.ts';

const ASK_AGAIN_MS = 50;

/** Says whom to ask now. It throws if there is no point in waiting for anyone. */
type Choice = () => MemberId | Promise<MemberId>;

/** Takes a task to the members that are to run it. It sends one again only if it was certainly not started. */
export class Tasks implements TaskControl {
  readonly runner: TaskRunner;
  readonly #cluster: Cluster;
  readonly #names: () => PluginNames;
  readonly #clock: Clock;
  readonly #rpc: Rpc;
  #calls = 0;
  #stopped = false;

  constructor(cluster: Cluster, names: () => PluginNames, runtime: Runtime) {
    this.runner = new TaskRunner(publicMember(cluster.self), runtime);
    this.#cluster = cluster;
    this.#names = names;
    this.#clock = runtime.clock;
    this.#rpc = new Rpc('tasks', cluster.messenger, runtime, (_, order, signal) =>
      this.#serve(decodeOrder(order), signal),
    );
  }

  execute(call: TaskCall, target: TaskTarget, options?: CallOptions): Promise<TaskResult> {
    return this.#admit(options, async (deadline) => {
      checkTaskCall(call);
      return decodeResult(await this.#ask(await this.#choiceOf(target), call, deadline));
    });
  }

  executeOnAll(call: TaskCall, options?: CallOptions): Promise<TaskOutcome[]> {
    return this.#admit(options, async (deadline) => {
      checkTaskCall(call);
      const { agreement } = this.#cluster;
      if (!(await agreement.catchUp(Math.min(CATCH_UP_MS, deadline.remainingMs)))) {
        throw new NotAppliedError('The node cannot reach a majority of the voting members, to learn which are up.');
      }
      deadline.signal?.throwIfAborted();
      let room: number = limits.allTaskResultsBytes;
      const members = upMembers(agreement.topology).sort((a, b) => (a.name < b.name ? -1 : 1));
      const outcomes = await Promise.all(
        members.map(async (record): Promise<TaskOutcome> => {
          const member = publicMember(record);
          try {
            const result = decodeResult(await this.#ask(() => this.#ifUp(record.id), call, deadline));
            const length = result?.length ?? 0;
            if (length > room) throw crowdedOut(call, member.name);
            room -= length;
            return { member, result };
          } catch (error) {
            return { member, error: asTesseraError(error) };
          }
        }),
      );
      if (!deadline.signal?.aborted) return outcomes;
      throw new OutcomeUnknownError(`The task '${call.name}' was cancelled, and may have run in whole or in part.`);
    });
  }

  plugins(member: string | undefined, options?: CallOptions): Promise<PluginNames> {
    return this.#admit(options, async (deadline) =>
      member === undefined
        ? this.#names()
        : decodeJson(await this.#ask(await this.#choiceOf({ member }), undefined, deadline)),
    );
  }

  /** Aborts the tasks that are still running here, and those that this node's callers are waiting for. */
  stop(): void {
    this.#stopped = true;
    this.#rpc.stop();
  }

  async #admit<T>(options: CallOptions = {}, work: (deadline: Deadline) => Promise<T>): Promise<T> {
    checkCallOptions(options);
    const { timeoutMs = DEFAULT_TIMEOUT_MS, signal } = options;
    signal?.throwIfAborted();
    if (this.#calls >= limits.awaitedTasks) {
      throw new LimitExceededError(
        `The node is waiting for ${this.#calls} tasks, which is the limit. This one was not started.`,
      );
    }
    this.#calls++;
    try {
      return await work(new Deadline(this.#clock, timeoutMs, signal));
    } finally {
      this.#calls--;
    }
  }

  async #choiceOf(target: TaskTarget): Promise<Choice> {
    const { self, agreement } = this.#cluster;
    if (target === undefined) {
      const other = (): MemberId | undefined => activeMembers(agreement.topology).find(({ id }) => id !== self.id)?.id;
      return () => (this.runner.draining && other()) || self.id;
    }
    if ('member' in target) {
      const member = await this.#named(target.member);
      return () => this.#ifUp(member);
    }
    if (target.key.length === 0 || target.key.length > limits.keyBytes) {
      throw new InvalidArgumentError(`A key takes 1 to ${limits.keyBytes} bytes, not ${target.key.length}.`);
    }
    return async () => {
      const { definition, segments } = await findCache(this.#cluster, target.cache);
      return segments[segmentOf(target.key, definition)]?.primary ?? self.id;
    };
  }

  async #named(label: string): Promise<MemberId> {
    const { agreement } = this.#cluster;
    const bearers = () => agreement.topology.members.filter(({ id, name }) => id === label || name === label);
    const current = bearers().some(({ up }) => up) || (await agreement.catchUp(CATCH_UP_MS));
    const up = bearers().filter((member) => member.up);
    if (up.length > 1) throw new InvalidArgumentError(`${up.length} members are named '${label}'. Give the id of one.`);
    const member = up[0] ?? bearers()[0];
    if (member) return member.id;
    const shown = label.slice(0, limits.memberLabelLength);
    if (!current)
      throw new NotAppliedError(`The node knows of no member '${shown}', and cannot reach a majority to ask.`);
    const names = upMembers(agreement.topology).map(({ name }) => name);
    throw new InvalidArgumentError(`There is no member '${shown}'.${didYouMean(shown, names)}`);
  }

  #ifUp(member: MemberId): MemberId {
    if (memberOf(this.#cluster.agreement.topology, member)?.up) return member;
    throw new NotAppliedError(`The member ${this.#labelOf(member)} is down, or has left.`);
  }

  async #ask(choose: Choice, call: TaskCall | undefined, deadline: Deadline): Promise<Uint8Array> {
    const { agreement, self } = this.#cluster;
    for (;;) {
      const member = await choose();
      deadline.signal?.throwIfAborted();
      if (this.#stopped) throw new ClosedError('The node has stopped.');
      let obstacle = `The member ${this.#labelOf(member)} cannot be reached.`;
      try {
        if (deadline.remainingMs > 0 && (member === self.id || memberOf(agreement.topology, member)?.up)) {
          const order = encodeOrder({ topologyVersion: agreement.topology.version, call });
          return await this.#rpc.call(member, order, deadline.remainingMs, deadline.signal);
        }
      } catch (error) {
        if (error instanceof NotAppliedError) obstacle = error.message;
        else if (!(error instanceof Unanswered)) throw error;
        else if (call && !(error instanceof Unsent)) {
          throw new OutcomeUnknownError(
            `The task '${call.name}' may have run on ${this.#labelOf(member)}, in whole or in part: ${error.reason}.`,
          );
        }
      }
      // A last attempt with no time for its answer would turn "not started" into "unknown".
      if (deadline.remainingMs < 4 * ASK_AGAIN_MS)
        throw new NotAppliedError(`Nothing was started in time. ${obstacle}`);
      await sleep(this.#clock, ASK_AGAIN_MS);
    }
  }

  async #serve({ topologyVersion, call }: Order, signal: AbortSignal): Promise<Uint8Array> {
    if (call === undefined) return encodeJson(this.#names());
    const { agreement, self } = this.#cluster;
    if (!(await agreement.reach(topologyVersion, CATCH_UP_MS)) || !hasJoined(agreement.topology, self)) {
      throw new NotAppliedError(`The member '${self.name}' has not caught up with the cluster.`);
    }
    return encodeResult(await this.runner.run(call, signal));
  }

  #labelOf(member: MemberId): string {
    return `'${memberOf(this.#cluster.agreement.topology, member)?.name ?? member}'`;
  }
}

function crowdedOut({ name }: TaskCall, member: string): PluginError {
  return new PluginError(
    `The task '${name}' ran on '${member}', but the members' results take over ${limits.allTaskResultsBytes} bytes together.`,
  );
}
