import type { X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';

export interface Certified {
  readonly name: string;
  readonly expiresAt: number;
}

const certified = new WeakMap<Socket, Certified>();

/**
 * The common name in the certificate that this client showed, if the client CA vouches for it and it has not expired
 * since. Undefined for any other socket. It is cheap enough to ask at every request.
 */
export function certifiedAs(socket: Socket): Certified | undefined {
  const record = certified.get(socket);
  return record !== undefined && !socket.destroyed && Date.now() <= record.expiresAt ? record : undefined;
}

/** For the client port, once it has verified the certificate. A subject with several common names names nobody. */
export function certify(socket: Socket, certificate: X509Certificate): void {
  const name: unknown = certificate.toLegacyObject().subject?.CN;
  if (typeof name !== 'string' || name === '') return;
  certified.set(socket, { name, expiresAt: Date.parse(certificate.validTo) });
}
