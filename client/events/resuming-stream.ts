import { Deadline } from '../../proto/calls/deadline.ts';
import { type Clock, sleep } from '../../proto/clock.ts';
import { ClosedError, NotAppliedError } from '../../proto/errors.ts';
import type { EventStream } from '../../proto/listening.ts';

const RETRY_MS = 50;

interface Resumable {
  readonly resumeToken?: Uint8Array;
}

/** Subscribes on some node. It, or later its stream, fails with `NotAppliedError` if another attempt may fare better. */
export type Subscribe<Interest, Batch> = (interest: Interest) => Promise<EventStream<Batch>>;

/** One subscription over as many nodes as it takes. Each goes on from the last batch that was handed over. */
export class ResumingStream<Interest extends Resumable, Batch extends Resumable> implements EventStream<Batch> {
  resuming = false;
  readonly #subscribe: Subscribe<Interest, Batch>;
  readonly #clock: Clock;
  #interest: Interest;
  #stream: EventStream<Batch> | undefined;
  #first: Batch | undefined;
  #trouble = 'No answer came.';
  #closed = false;

  private constructor(subscribe: Subscribe<Interest, Batch>, interest: Interest, clock: Clock) {
    this.#subscribe = subscribe;
    this.#interest = interest;
    this.#clock = clock;
  }

  /** Only the start has a timeout. After it, the stream waits for a node for as long as that takes. */
  static async open<Interest extends Resumable, Batch extends Resumable>(
    subscribe: Subscribe<Interest, Batch>,
    interest: Interest,
    clock: Clock,
    timeoutMs: number,
  ): Promise<EventStream<Batch>> {
    const stream = new ResumingStream(subscribe, interest, clock);
    const late = (): Error => new NotAppliedError(`Could not subscribe within ${timeoutMs} ms. ${stream.#trouble}`);
    try {
      stream.#first = await new Deadline(clock, timeoutMs, undefined).race(stream.next(), late);
      return stream;
    } catch (error) {
      stream.close();
      throw error;
    }
  }

  async next(): Promise<Batch> {
    const first = this.#first;
    this.#first = undefined;
    if (first) return first;
    while (!this.#closed) {
      try {
        this.#stream ??= await this.#subscribe(this.#interest);
        if (this.#closed) break;
        const batch = await this.#stream.next();
        this.#interest = { ...this.#interest, resumeToken: batch.resumeToken };
        this.resuming = false;
        return batch;
      } catch (error) {
        this.#stream?.close();
        this.#stream = undefined;
        this.resuming = true;
        if (!(error instanceof NotAppliedError)) throw error;
        this.#trouble = error.message;
        await sleep(this.#clock, RETRY_MS);
      }
    }
    this.close();
    throw new ClosedError('The subscription has been closed.');
  }

  close(): void {
    this.#closed = true;
    this.#stream?.close();
  }
}
