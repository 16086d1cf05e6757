import type { ClientReadableStream, StatusObject } from '@grpc/grpc-js';
import { systemClock } from '../proto/clock.ts';
import { eventFromWire } from '../proto/conversions.ts';
import { ForbiddenError, NotAppliedError, type TesseraError } from '../proto/errors.ts';
import type { GridEvent } from '../proto/events.ts';
import { AdminService, WatchEventsResponseSchema } from '../proto/generated/tessera/grid/v1/admin_pb.ts';
import { decode } from '../proto/grpc/methods.ts';
import { errorOf } from '../proto/grpc/status.ts';
import { Signal, type Unsubscribe } from '../proto/signal.ts';
import { waitFor } from '../proto/wait.ts';
import type { Link } from './link.ts';
import type { NodeConnection } from './node-connection.ts';
import type { Pool } from './pool.ts';

interface Watcher {
  readonly hear: (event: GridEvent) => void;
  subscribed: boolean;
  denial?: TesseraError;
}

/** Streams the home node's events while anyone listens, and follows the home when it moves. */
export class EventWatch {
  readonly #pool: Pool<NodeConnection>;
  readonly #warn: (message: string) => void;
  readonly #watchers = new Set<Watcher>();
  readonly #answered = new Signal();
  #watching: { link: Link<NodeConnection>; stream: ClientReadableStream<Uint8Array>; confirmed: boolean } | undefined;

  constructor(pool: Pool<NodeConnection>, warn: (message: string) => void) {
    this.#pool = pool;
    this.#warn = warn;
    pool.changed.on(() => this.#follow());
  }

  async add(hear: (event: GridEvent) => void, timeoutMs: number): Promise<Unsubscribe> {
    const watcher: Watcher = { hear, subscribed: false };
    const remove = (): void => {
      this.#watchers.delete(watcher);
      this.#follow();
    };
    this.#watchers.add(watcher);
    this.#follow();
    const answered = (): boolean => watcher.denial !== undefined || this.#watching?.confirmed === true;
    watcher.subscribed = (await waitFor(systemClock, this.#answered, answered, timeoutMs)) && !watcher.denial;
    if (watcher.subscribed) return remove;
    remove();
    throw watcher.denial ?? new NotAppliedError(`Could not subscribe to events. ${this.#pool.trouble}`);
  }

  #follow(): void {
    const denial = this.#watchers.size > 0 ? this.#pool.denial : undefined;
    if (denial) this.#dismissAll(denial);
    const link = this.#watchers.size > 0 ? this.#pool.home : undefined;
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
      if (event) for (const { hear } of [...this.#watchers]) hear(event);
      else this.#answered.emit();
    });
    watching.stream.on('error', () => {});
    watching.stream.on('status', (status: StatusObject) => {
      link.awaited--;
      if (this.#watching !== watching) return;
      const error = errorOf(status);
      if (error instanceof ForbiddenError) {
        this.#watching = undefined;
        this.#dismissAll(error);
      } else {
        // If the node lives on and only the stream has ended, closing the link makes the pool start afresh.
        link.close('its stream of events ended');
      }
    });
  }

  #dismissAll(denial: TesseraError): void {
    const watchers = [...this.#watchers];
    this.#watchers.clear();
    for (const watcher of watchers) watcher.denial = denial;
    this.#answered.emit();
    if (watchers.some(({ subscribed }) => subscribed)) this.#warn(`The grid's listeners have ended. ${denial.message}`);
  }
}
