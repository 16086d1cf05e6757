// Sources of one call for each operation. They write to the socket themselves: a library's call costs as much as a node's.
import { connect, type Socket } from 'node:net';
import { CacheService } from '../../../proto/generated/tessera/grid/v1/cache_pb.ts';
import { definitionOf, encode } from '../../../proto/grpc/methods.ts';
import { CACHE, framed, type Source, type Tally, wrap } from './source.ts';

abstract class SocketSource implements Source {
  readonly burst: number;
  unanswered = 0;
  answered = (): void => {};
  protected readonly socket: Socket;
  readonly #tally: Tally;

  constructor(server: string, keys: readonly string[], tally: Tally) {
    const [host, port] = server.split(':');
    let rest: Buffer = Buffer.alloc(0);
    this.burst = 2 * keys.length;
    this.#tally = tally;
    this.socket = connect({ host, port: Number(port), noDelay: true }).on('error', () => {});
    this.socket.on('data', (piece: Buffer) => {
      const bytes = rest.length > 0 ? Buffer.concat([rest, piece]) : piece;
      rest = bytes.subarray(this.read(bytes));
      this.answered();
    });
  }

  get pushedBack(): boolean {
    return this.socket.writableNeedDrain;
  }

  get closed(): boolean {
    return this.socket.destroyed;
  }

  abstract send(): void;

  close(): void {
    this.socket.destroy();
  }

  /** Returns how many of the bytes it is done with. */
  protected abstract read(bytes: Buffer): number;

  protected count(served: boolean): void {
    this.unanswered--;
    this.#tally[served ? 'served' : 'refused']++;
  }
}

const STATUS_LINE = Buffer.from('HTTP/1.1 ');

/** Pipelined REST requests. */
export class RestSource extends SocketSource {
  readonly #requests: Buffer;

  constructor(server: string, keys: readonly string[], valueBytes: number, tally: Tally) {
    super(server, keys, tally);
    const head = (method: string, key: string): string =>
      `${method} /rest/v2/caches/${CACHE}/${key} HTTP/1.1\r\nHost: ${server}\r\n`;
    const body = `Content-Type: text/plain\r\nContent-Length: ${valueBytes}\r\n\r\n${'v'.repeat(valueBytes)}`;
    this.#requests = Buffer.from(keys.map((key) => `${head('PUT', key)}${body}${head('GET', key)}\r\n`).join(''));
  }

  send(): void {
    this.unanswered += this.burst;
    this.socket.write(this.#requests);
  }

  protected read(bytes: Buffer): number {
    for (let at = 0; ; at += STATUS_LINE.length) {
      const found = bytes.indexOf(STATUS_LINE, at);
      if (found < 0) return Math.max(at, bytes.length - STATUS_LINE.length);
      const digit = bytes[found + STATUS_LINE.length];
      if (digit === undefined) return found;
      this.count(digit !== '5'.charCodeAt(0));
      at = found;
    }
  }
}

const Frame = { data: 0, headers: 1, reset: 3, settings: 4, windowUpdate: 8 } as const;
const Flag = { endStream: 1, ack: 1, endHeaders: 4 } as const;
const FRAME_HEAD_BYTES = 9;
const MAX_CONCURRENT_STREAMS = 3;

function frame(type: number, flags: number, payload: Uint8Array): Buffer {
  const head = Buffer.from([0, 0, 0, type, flags, 0, 0, 0, 0]);
  head.writeUIntBE(payload.length, 0, 3);
  return Buffer.concat([head, payload]);
}

/** HPACK's plainest form: literals that are not indexed, each shorter than 127 bytes. */
function headerBlock(headers: Record<string, string>): Buffer {
  const counted = (text: string): string => String.fromCharCode(text.length) + text;
  return Buffer.from(
    Object.entries(headers)
      .map(([name, value]) => `\0${counted(name)}${counted(value)}`)
      .join(''),
  );
}

/** Unary gRPC calls. It keeps to the node's window and to its limit on streams, as any library would. */
export class UnarySource extends SocketSource {
  readonly #frames: Buffer[];
  readonly #dataBytes: number;
  /** The streams that are open, and whether each has had a response message. */
  readonly #open = new Map<number, boolean>();
  #window = 65_535;
  #mostStreams = Infinity;
  #lastStream = -1;

  constructor(server: string, keys: readonly string[], valueBytes: number, tally: Tally) {
    super(server, keys, tally);
    const { put, get } = CacheService.method;
    const value = wrap(Buffer.alloc(valueBytes, 'v'));
    const calls = keys.flatMap((key) => [
      { path: definitionOf(put).path, body: framed(encode(put.input, { cache: CACHE, key: wrap(key), value })) },
      { path: definitionOf(get).path, body: framed(encode(get.input, { cache: CACHE, key: wrap(key) })) },
    ]);
    const common = { ':method': 'POST', ':scheme': 'http', ':authority': server };
    this.#frames = calls.flatMap(({ path, body }) => [
      frame(
        Frame.headers,
        Flag.endHeaders,
        headerBlock({ ...common, ':path': path, 'content-type': 'application/grpc' }),
      ),
      frame(Frame.data, Flag.endStream, body),
    ]);
    this.#dataBytes = calls.reduce((sum, { body }) => sum + body.length, 0);
    this.socket.write('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
    this.socket.write(frame(Frame.settings, 0, Buffer.alloc(0)));
    this.socket.write(frame(Frame.windowUpdate, 0, Buffer.from([0x7f, 0, 0, 0])));
  }

  override get pushedBack(): boolean {
    return super.pushedBack || this.#window < this.#dataBytes || this.unanswered + this.burst > this.#mostStreams;
  }

  send(): void {
    for (const [index, bytes] of this.#frames.entries()) {
      if (index % 2 === 0) this.#lastStream += 2;
      this.#open.set(this.#lastStream, false);
      bytes.writeUInt32BE(this.#lastStream, 5);
    }
    this.unanswered += this.burst;
    this.#window -= this.#dataBytes;
    this.socket.write(Buffer.concat(this.#frames));
  }

  protected read(bytes: Buffer): number {
    for (let at = 0, end = 0; ; at = end) {
      end = at + FRAME_HEAD_BYTES + (at + 3 <= bytes.length ? bytes.readUIntBE(at, 3) : 0);
      if (end > bytes.length) return at;
      const [type, flags, stream] = [bytes[at + 3]!, bytes[at + 4]!, bytes.readUInt32BE(at + 5)];
      if (stream === 0) {
        this.#control(type, flags, bytes.subarray(at + FRAME_HEAD_BYTES, end));
      } else if (this.#open.has(stream)) {
        if (type === Frame.data) this.#open.set(stream, true);
        if (type !== Frame.reset && !(type === Frame.headers && flags & Flag.endStream)) continue;
        this.count(this.#open.get(stream)!);
        this.#open.delete(stream);
      }
    }
  }

  #control(type: number, flags: number, payload: Buffer): void {
    if (type === Frame.windowUpdate) this.#window += payload.readUInt32BE(0);
    if (type !== Frame.settings || flags & Flag.ack) return;
    for (let at = 0; at < payload.length; at += 6) {
      if (payload.readUInt16BE(at) === MAX_CONCURRENT_STREAMS) this.#mostStreams = payload.readUInt32BE(at + 2);
    }
    this.socket.write(frame(Frame.settings, Flag.ack, Buffer.alloc(0)));
  }
}
