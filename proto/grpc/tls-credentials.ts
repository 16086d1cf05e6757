import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { CallCredentials, ChannelCredentials, type experimental } from '@grpc/grpc-js';
import type { TlsDialling } from '../tls/secure.ts';

/** TLS for one channel. We do the handshake ourselves, since grpc-js keeps neither the socket nor why it failed. */
export class TlsCredentials extends ChannelCredentials {
  socket: TLSSocket | undefined;
  failure: string | undefined;
  readonly #dialling: TlsDialling;

  constructor(dialling: TlsDialling) {
    super();
    this.#dialling = dialling;
  }

  _isSecure(): boolean {
    return true;
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(_target: unknown, _options: unknown, calls?: CallCredentials): experimental.SecureConnector {
    return {
      connect: (raw) => this.#connect(raw),
      waitForReady: () => Promise.resolve(),
      getCallCredentials: () => calls ?? CallCredentials.createEmpty(),
      destroy() {},
    };
  }

  #connect(raw: Socket): Promise<experimental.SecureConnectResult> {
    return new Promise((resolve, reject) => {
      this.socket = this.#dialling(raw, 'h2', {
        secured: (socket) => resolve({ socket, secure: true }),
        failed: (cause) => {
          this.failure = cause;
          reject(new Error(cause ?? 'The connection broke during the TLS handshake.'));
        },
      });
    });
  }
}
