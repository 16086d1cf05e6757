import type { TesseraError } from './errors.ts';

/** Carries frames in order, each at most once. Frames sent before the connection is up wait for it. */
export interface Connection {
  /** Takes ownership of the frame. Returns false when the sender should wait for `drained`. */
  send(frame: Uint8Array): boolean;
  /** Frames already sent may still arrive. The handler at this end hears nothing more. */
  close(): void;
}

/** Never called from within `dial`, `send` or `close`. */
export interface ConnectionHandler {
  received(frame: Uint8Array): void;
  drained(): void;
  /**
   * `refused` means that the host answered and nothing listens on the port. A `cause` reads like "it requires TLS", or
   * is the error with which the other side ended the stream.
   */
  closed(reason: 'refused' | 'broken', cause?: string | TesseraError): void;
}
