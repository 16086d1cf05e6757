import type { Clock } from '../../proto/clock.ts';
import type { MemberId } from '../member.ts';
import type { Channel, Messenger } from './messenger.ts';

/** A batch this large goes out without waiting for the end of the turn, so that `congested` keeps up with it. */
const FULL_BATCH_BYTES = 256 * 1024;

export interface Batch {
  readonly length: number;
  take(): Uint8Array;
}

/** Gathers what one channel has to say to each member during a turn, and sends it as one message. */
export class Outbox<B extends Batch> {
  readonly #messenger: Messenger;
  readonly #clock: Clock;
  readonly #channel: Channel;
  readonly #newBatch: () => B;
  readonly #sent: ((batch: B, accepted: boolean) => void) | undefined;
  readonly #batches = new Map<MemberId, B>();
  #scheduled = false;

  /** `sent` hears of each batch as it leaves, with what `Messenger#send` returned. */
  constructor(
    messenger: Messenger,
    clock: Clock,
    channel: Channel,
    newBatch: () => B,
    sent?: (batch: B, accepted: boolean) => void,
  ) {
    this.#messenger = messenger;
    this.#clock = clock;
    this.#channel = channel;
    this.#newBatch = newBatch;
    this.#sent = sent;
  }

  congested(to: MemberId): boolean {
    return this.#messenger.congested(to, this.#channel);
  }

  /** The batch to add one item to, at once. */
  batchFor(to: MemberId): B {
    let batch = this.#batches.get(to);
    if (batch === undefined) {
      batch = this.#newBatch();
      this.#batches.set(to, batch);
    } else if (batch.length >= FULL_BATCH_BYTES) {
      this.#send(to, batch);
    }
    if (!this.#scheduled) {
      this.#scheduled = true;
      this.#clock.atTurnEnd(() => this.#flush());
    }
    return batch;
  }

  #flush(): void {
    this.#scheduled = false;
    for (const [to, batch] of this.#batches) {
      // A member that cannot be reached may be gone for good, and its batch holds a chunk of memory.
      if (batch.length > 0 && !this.#send(to, batch) && batch.length === 0) this.#batches.delete(to);
    }
  }

  #send(to: MemberId, batch: B): boolean {
    const accepted = this.#messenger.send(to, this.#channel, batch.take());
    this.#sent?.(batch, accepted);
    return accepted;
  }
}
