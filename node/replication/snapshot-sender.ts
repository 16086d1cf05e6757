import type { MemberId } from '../../cluster/member.ts';
import type { Runtime } from '../../cluster/runtime/runtime.ts';
import type { Joiner } from '../../cluster/topology/topology.ts';
import type { Rpc } from '../../cluster/transport/rpc.ts';
import { sleep } from '../../proto/clock.ts';
import { messageOf } from '../../proto/errors.ts';
import type { Replica } from './replica.ts';
import { chunksOf } from './snapshot.ts';

/** Each has one chunk in flight, which bounds both the memory and the share of the event loop that transfers take. */
const TRANSFERS_PER_PEER = 2;
const CHUNK_TIMEOUT_MS = 60_000;
/** Keeps a peer that we cannot reach from turning into a stream of Raft commands. */
const PAUSE_AFTER_FAILURE_MS = 500;

export interface Transfer {
  readonly replica: Replica;
  readonly joiner: Joiner;
  /** Once aborted, none of the callbacks is called. */
  readonly signal: AbortSignal;
  began(): void;
  completed(): void;
  failed(): void;
}

/** Sends snapshots to joiners, a few at a time. One that fails is not resumed: the joiner is invited afresh. */
export class SnapshotSender {
  readonly #rpc: Rpc;
  readonly #runtime: Runtime;
  readonly #peers = new Map<MemberId, { readonly queue: Transfer[]; workers: number }>();

  constructor(rpc: Rpc, runtime: Runtime) {
    this.#rpc = rpc;
    this.#runtime = runtime;
  }

  enqueue(transfer: Transfer): void {
    const { member } = transfer.joiner;
    const peer = this.#peers.get(member) ?? { queue: [], workers: 0 };
    this.#peers.set(member, peer);
    peer.queue.push(transfer);
    if (peer.workers === TRANSFERS_PER_PEER) return;
    peer.workers++;
    this.#runtime.clock.nextTurn(async () => {
      while (peer.queue.length > 0) await this.#send(peer.queue.shift()!);
      if (--peer.workers === 0) this.#peers.delete(member);
    });
  }

  async #send(transfer: Transfer): Promise<void> {
    const { replica, joiner, signal } = transfer;
    if (signal.aborted) return;
    transfer.began();
    const { cacheId, segment } = replica;
    try {
      for (const chunk of chunksOf(replica, { cacheId, segment, ticket: joiner.ticket })) {
        await this.#rpc.call(joiner.member, chunk, CHUNK_TIMEOUT_MS, signal);
        if (signal.aborted) return;
      }
    } catch (error) {
      if (signal.aborted) return;
      const fields = {
        cache: replica.entries.cache.definition.name,
        segment,
        to: joiner.member,
        cause: messageOf(error),
      };
      this.#runtime.log.debug(fields, 'A segment transfer failed and will start over');
      transfer.failed();
      await sleep(this.#runtime.clock, PAUSE_AFTER_FAILURE_MS);
      return;
    }
    transfer.completed();
  }
}
