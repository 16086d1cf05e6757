import type { ClientReadableStream } from '@grpc/grpc-js';
import { systemClock } from '../proto/clock.ts';
import { eventFromWire } from '../proto/conversions.ts';
import { NotAppliedError } from '../proto/errors.ts';
import type { GridEvent } from '../proto/events.ts';
import { AdminService, WatchEventsResponseSchema } from '../proto/generated/tessera/grid/v1/admin_pb.ts';
import { decode } from '../proto/grpc/methods.ts';
import { Signal, type Unsubscribe } from '../proto/signal.ts';
import { waitFor } from '../proto/wait.ts';
import type { Link } from './link.ts';
import type { NodeConnection } from './node-connection.ts';
import type { Pool } from './pool.ts';

/** Streams the home node's events while anyone listens, and follows the home when it moves. */
export class EventWatch {
  readonly #pool: Pool<NodeConnection>;
  readonly #events = new Signal<[GridEvent]>();
  readonly #confirmed = new Signal();
  #listeners = 0;
  #watching: { link: Link<NodeConnection>; stream: ClientReadableStream<Uint8Array>; confirmed: boolean } | undefined;

  constructor(pool: Pool<NodeConnection>) {
    this.#pool = pool;
    pool.changed.on(() => this.#follow());
  }

  async add(listener: (event: GridEvent) => void, timeoutMs: number): Promise<Unsubscribe> {
    let unsubscribe: Unsubscribe | undefined = this.#events.on(listener);
    const remove = (): void => {
      if (unsubscribe) this.#listeners--;
      unsubscribe?.();
      unsubscribe = undefined;
      this.#follow();
    };
    this.#listeners++;
    this.#follow();
    if (await waitFor(systemClock, this.#confirmed, () => this.#watching?.confirmed === true, timeoutMs)) return remove;
    remove();
    throw new NotAppliedError(`Could not subscribe to events. ${this.#pool.trouble}`);
  }

  #follow(): void {
    const link = this.#listeners > 0 ? this.#pool.home : undefined;
    if (link === this.#watching?.link) return;
    this.#watching?.stream.cancel();
    this.#watching = undefined;
    if (link === undefined) return;

    const watching = { link, stream: link.connection.stream(AdminService.method.watchEvents, {}), confirmed: false };
    this.#watching = watching;
    link.awaited++;
    watching.stream.on('data', (bytes: Uint8Array) => {
      const event = eventFromWire(decode(WatchEventsResponseSchema, bytes));
      watching.confirmed = true;
      if (event) this.#events.emit(event);
      else this.#confirmed.emit();
    });
    watching.stream.on('error', () => {});
    watching.stream.on('status', () => {
      link.awaited--;
      // If the node lives on and only the stream has ended, closing the link makes the pool start afresh.
      if (this.#watching === watching) link.close('its stream of events ended');
    });
  }
}
