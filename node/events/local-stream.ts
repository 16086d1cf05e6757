import { NO_BYTES } from '../../proto/calls/operation.ts';
import type { Clock } from '../../proto/clock.ts';
import type { TesseraError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import { type EventBatch, type EventStream, gapIn, type Notice, sizeOf } from '../../proto/listening.ts';
import { batchOf, type Selection } from './selection.ts';

/** What may wait for one listener. An event counts for its bytes and this much more. */
export const QUEUE_BYTES = 16 * 1024 * 1024;
const EVENT_OVERHEAD_BYTES = 512;
/** What a listener may have waiting although the node's are past their limit together. */
const MODEST_BYTES = 16 * 1024;
const BATCH_EVENTS = 2048;

const costOf = (notice: Notice): number => EVENT_OVERHEAD_BYTES + (notice.type === 'gap' ? 0 : sizeOf(notice));

/** The events of this node's own copies, queued for an asynchronous listener. */
export class LocalStream implements EventStream {
  readonly close: () => void;
  readonly #selection: Selection;
  readonly #onNode: { bytes: number };
  readonly #clock: Clock;
  readonly #queue: Notice[] = [];
  /** Segments that have lost an event. They take no more until their gap has been told. */
  readonly #overrun = new Set<number>();
  #bytes = 0;
  #begun = false;
  #wake: (() => void) | undefined;
  #ended: TesseraError | undefined;

  /** `onNode` counts what waits for all the node's listeners. */
  constructor(selection: Selection, onNode: { bytes: number }, clock: Clock, close: () => void) {
    this.close = close;
    this.#selection = selection;
    this.#onNode = onNode;
    this.#clock = clock;
  }

  push(notice: Notice, segment: number): void {
    const crowded = this.#onNode.bytes >= limits.queuedEventBytes && this.#bytes + costOf(notice) > MODEST_BYTES;
    if (crowded || this.#bytes >= QUEUE_BYTES || this.#overrun.has(segment)) this.#overrun.add(segment);
    else this.#enqueue(notice);
    this.#wake?.();
  }

  end(reason: TesseraError): void {
    this.#ended ??= reason;
    this.#queue.length = 0;
    this.#count(-this.#bytes);
    this.#wake?.();
  }

  async next(): Promise<EventBatch> {
    if (this.#begun && !this.#ended) await this.#arrival();
    if (this.#ended) throw this.#ended;
    const taken = this.#begun ? this.#queue.splice(0, BATCH_EVENTS) : [];
    this.#begun = true;
    for (const notice of taken) this.#count(-costOf(notice));
    if (this.#overrun.size > 0 && this.#bytes < QUEUE_BYTES) {
      this.#enqueue(gapIn(this.#overrun, 'overrun'));
      this.#overrun.clear();
    }
    return { notices: batchOf(taken, this.#selection), resumeToken: NO_BYTES, caughtUp: true, proof: undefined };
  }

  #enqueue(notice: Notice): void {
    this.#queue.push(notice);
    this.#count(costOf(notice));
  }

  #count(bytes: number): void {
    this.#bytes += bytes;
    this.#onNode.bytes += bytes;
  }

  /** A backlog is worked off a batch a turn, so that it does not hold the event loop. */
  #arrival(): Promise<void> {
    return new Promise<void>((resolve) => {
      if (this.#queue.length + this.#overrun.size > 0) this.#clock.nextTurn(resolve);
      else this.#wake = resolve;
    }).then(() => {
      this.#wake = undefined;
    });
  }
}
