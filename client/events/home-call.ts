import type { ClientReadableStream, StatusObject } from '@grpc/grpc-js';
import { ClosedError, NotAppliedError, type TesseraError } from '../../proto/errors.ts';
import { errorOf } from '../../proto/grpc/status.ts';
import type { Unsubscribe } from '../../proto/signal.ts';
import type { Link } from '../link.ts';
import type { NodeConnection } from '../node-connection.ts';
import type { Pool } from '../pool.ts';

/** A streaming call to the home node, for as long as that stays the home: a local cache's contents are the home's. */
export class HomeCall<Call extends ClientReadableStream<Uint8Array>> {
  readonly call: Call;
  readonly #link: Link<NodeConnection>;
  readonly #unsubscribe: Unsubscribe;
  #wake: (() => void) | undefined;
  #ended: TesseraError | undefined;

  constructor(pool: Pool<NodeConnection>, start: (connection: NodeConnection) => Call) {
    const link = pool.home;
    if (link === undefined) throw pool.denial ?? new NotAppliedError(pool.trouble);
    this.call = start(link.connection);
    this.#link = link;
    link.awaited++;
    this.#unsubscribe = pool.changed.on(() => {
      if (pool.home !== link) this.#end(link.lapse ?? new NotAppliedError('The client has moved to another node.'));
    });
    this.call.on('readable', () => this.#wake?.());
    this.call.on('error', () => {});
    this.call.on('status', (status: StatusObject) => {
      this.#end(errorOf(status) ?? link.lapse ?? new NotAppliedError(`The stream of events broke: ${status.details}`));
    });
  }

  checkOpen(): void {
    if (this.#ended) throw this.#ended;
  }

  /** The next response. While nobody asks for one, flow control holds the node back. */
  async read(): Promise<Uint8Array> {
    for (;;) {
      this.checkOpen();
      const response: Uint8Array | null = this.call.read();
      if (response !== null) return response;
      await new Promise<void>((resolve) => (this.#wake = resolve));
    }
  }

  close(): void {
    this.#end(new ClosedError('The subscription has been closed.'));
  }

  #end(reason: TesseraError): void {
    if (this.#ended) return;
    this.#ended = reason;
    this.#link.awaited--;
    this.#unsubscribe();
    this.call.cancel();
    // A call that has unread responses does not get its status, and so would never be let go.
    this.call
      .removeAllListeners('readable')
      .on('data', () => {})
      .resume();
    this.#wake?.();
  }
}
