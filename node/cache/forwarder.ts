import type { Cluster } from '../../cluster/cluster.ts';
import type { BootId, MemberId, Peer } from '../../cluster/member.ts';
import type { Runtime } from '../../cluster/runtime/runtime.ts';
import { memberOf } from '../../cluster/topology/topology.ts';
import { Outbox } from '../../cluster/transport/outbox.ts';
import { RequestReader, RequestWriter, ResponseWriter, readResponse } from '../../proto/calls/batch-codec.ts';
import { inDoubt, type Operation, ok, type Respond, type Result, refused } from '../../proto/calls/operation.ts';
import type { Timer } from '../../proto/clock.ts';

/** An operation is given up after one to two of these. Only a lost message takes so long. */
const SWEEP_MS = 3000;
/** No operation has this id. Its "result" says which boot of the member the results after it are for. */
const ADDRESSEE = 0;

interface Forwarded {
  readonly to: MemberId;
  readonly respond: Respond;
  swept: boolean;
}

class Requests extends RequestWriter {
  ids: number[] = [];
}

class Replies extends ResponseWriter {
  #addressee: BootId | undefined;

  addFor(boot: BootId, id: number, result: Result): void {
    if (this.length === 0 || boot !== this.#addressee) this.add(ADDRESSEE, ok(boot));
    this.#addressee = boot;
    this.add(id, result);
  }
}

/** Carries operations to the members that own their segments, and serves those that other members carry here. */
export class Forwarder {
  readonly #self: Peer;
  readonly #serve: (operation: Operation, respond: Respond) => void;
  readonly #requests: Outbox<Requests>;
  readonly #replies: Outbox<Replies>;
  readonly #forwarded = new Map<number, Forwarded>();
  readonly #sweeper: Timer;
  #lastId = ADDRESSEE;

  constructor(cluster: Cluster, { clock }: Runtime, serve: (operation: Operation, respond: Respond) => void) {
    const { messenger, agreement } = cluster;
    this.#self = cluster.self;
    this.#serve = serve;
    this.#requests = new Outbox(
      messenger,
      clock,
      'requests',
      () => new Requests(),
      (batch, accepted) => {
        const ids = batch.ids.splice(0);
        if (!accepted) for (const id of ids) this.#settle(id, refused("The segment's primary cannot be reached."));
      },
    );
    this.#replies = new Outbox(messenger, clock, 'replies', () => new Replies());
    this.#sweeper = clock.every(SWEEP_MS, () => this.#sweep());

    messenger.receive('requests', (from, batch) => this.#receiveRequests(from, batch));
    messenger.receive('replies', (_, batch) => this.#receiveReplies(batch));
    messenger.broken.on((member) => this.#giveUp(({ to }) => to === member));
    agreement.changed.on((previous) => {
      const { topology } = agreement;
      if (topology.membersVersion !== previous.membersVersion) this.#giveUp(({ to }) => !memberOf(topology, to)?.up);
    });
  }

  forward(to: MemberId, operation: Operation, respond: Respond): void {
    if (this.#requests.congested(to)) {
      respond(refused("The segment's primary is not keeping up."));
      return;
    }
    const batch = this.#requests.batchFor(to);
    const id = ++this.#lastId;
    this.#forwarded.set(id, { to, respond, swept: false });
    batch.add(id, operation);
    batch.ids.push(id);
  }

  stop(): void {
    this.#sweeper.cancel();
    this.#giveUp(() => true);
  }

  #receiveRequests(from: Peer, batch: Uint8Array): void {
    const reader = new RequestReader(batch);
    for (let operation = reader.next(); operation; operation = reader.next()) {
      const { id } = reader;
      const { writes } = operation;
      this.#serve(operation, (result) => {
        // A read can be refused at any time, and that keeps large values from piling up behind a slow peer.
        const tooMuch = result.value.length > 1024 && !writes && this.#replies.congested(from.id);
        this.#replies.batchFor(from.id).addFor(from.boot, id, tooMuch ? refused('The cluster is congested.') : result);
      });
    }
  }

  #receiveReplies(batch: Uint8Array): void {
    let ours = false;
    readResponse(batch, {
      result: (id, result) => {
        if (id === ADDRESSEE) ours = result.number === this.#self.boot;
        else if (ours) this.#settle(id, result);
      },
    });
  }

  #settle(id: number, result: Result): void {
    const forwarded = this.#forwarded.get(id);
    this.#forwarded.delete(id);
    forwarded?.respond(result);
  }

  #sweep(): void {
    this.#giveUp(({ swept }) => swept);
    for (const forwarded of this.#forwarded.values()) forwarded.swept = true;
  }

  #giveUp(lost: (forwarded: Forwarded) => boolean): void {
    for (const [id, forwarded] of this.#forwarded) {
      if (lost(forwarded)) this.#settle(id, inDoubt("The segment's primary did not answer."));
    }
  }
}
