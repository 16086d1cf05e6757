import type { Address } from '../../proto/address.ts';

/**
 * The client's half of one SASL exchange. An `UnauthenticatedError` says that another try would fare no better, and any
 * other error that it might.
 */
export interface ClientExchange {
  /** The initial response. */
  first(): Uint8Array | Promise<Uint8Array>;
  step(challenge: Uint8Array): Uint8Array | Promise<Uint8Array>;
  /** The server has accepted us, with this additional data. Throws if the server has not proved itself in turn. */
  finish(data: Uint8Array): void | Promise<void>;
}

/** A SASL mechanism with its credentials. It serves all of a client's connections. */
export interface ClientMechanism {
  readonly name: string;
  /** What an eavesdropper would learn and could use, such as `password`. */
  readonly exposes?: string;
  /** Gets the credentials before the first connection, so that a lack of them is not taken for a silent server. */
  prepare?(): Promise<unknown>;
  start(server: Address): ClientExchange;
}
