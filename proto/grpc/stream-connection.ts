import type { Connection, ConnectionHandler } from '../connection.ts';
import type { TesseraError } from '../errors.ts';

/** gRPC writes one message at a time. Pushing back early lets the sender merge what would queue as small frames. */
const UNWRITTEN_FRAMES = 4;
const UNWRITTEN_BYTES = 1024 * 1024;
/** How long a closing connection may take over its last frames before its socket is destroyed. */
const LINGER_MS = 200;

/** What gRPC's client and server streams have in common. */
interface FrameStream {
  write(frame: Uint8Array, written: () => void): void;
  end(): void;
  on(event: 'data' | 'error', listener: (frame: Uint8Array) => void): void;
}

/** Either end of a gRPC stream of frames. It exists before its stream does, while a dial looks up the host. */
export class GrpcConnection implements Connection {
  /** Resolves once the connection has let go of its socket. */
  readonly released: Promise<void>;
  #resolveReleased!: () => void;
  readonly #handler: ConnectionHandler;
  #stream: FrameStream | undefined;
  #destroySocket: (() => void) | undefined;
  #linger: NodeJS.Timeout | undefined;
  readonly #early: Uint8Array[] = [];
  #unwrittenFrames = 0;
  #unwrittenBytes = 0;
  #drainOwed = false;
  #closed = false;

  constructor(handlerFor: (connection: Connection) => ConnectionHandler) {
    this.released = new Promise((resolve) => {
      this.#resolveReleased = resolve;
    });
    this.#handler = handlerFor(this);
  }

  get closed(): boolean {
    return this.#closed;
  }

  attach(stream: FrameStream, destroySocket: () => void): void {
    this.#stream = stream;
    this.#destroySocket = destroySocket;
    // A failure ends the stream too, and whoever made the stream reports that to `ended`.
    stream.on('error', () => {});
    stream.on('data', (frame: Uint8Array) => {
      if (!this.#closed) this.#handler.received(frame);
    });
    for (const frame of this.#early.splice(0)) this.#write(stream, frame);
    if (this.#closed) stream.end();
  }

  send(frame: Uint8Array): boolean {
    if (this.#closed) return true;
    this.#unwrittenFrames++;
    this.#unwrittenBytes += frame.length;
    if (this.#stream) this.#write(this.#stream, frame);
    else this.#early.push(frame);
    this.#drainOwed ||= this.#full();
    return !this.#drainOwed;
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    // The other side hangs up when it reads the end. If it is frozen or cut off, we do not wait for it.
    this.#stream?.end();
    this.#linger = setTimeout(() => this.#release(), this.#stream ? LINGER_MS : 0);
  }

  /** The other side has closed, or the connection has failed. */
  ended(reason: 'refused' | 'broken', cause?: string | TesseraError): void {
    const handler = this.#closed ? undefined : this.#handler;
    this.#closed = true;
    this.#release();
    handler?.closed(reason, cause);
  }

  #full(): boolean {
    return this.#unwrittenFrames >= UNWRITTEN_FRAMES || this.#unwrittenBytes >= UNWRITTEN_BYTES;
  }

  #write(stream: FrameStream, frame: Uint8Array): void {
    const { length } = frame;
    stream.write(frame, () => {
      this.#unwrittenFrames--;
      this.#unwrittenBytes -= length;
      if (this.#closed || !this.#drainOwed || this.#full()) return;
      this.#drainOwed = false;
      this.#handler.drained();
    });
  }

  #release(): void {
    clearTimeout(this.#linger);
    this.#destroySocket?.();
    this.#destroySocket = undefined;
    this.#resolveReleased();
  }
}
