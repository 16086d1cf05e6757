import { constants, type ServerHttp2Stream } from 'node:http2';
import type { NotAppliedError } from '../../../proto/errors.ts';
import { GRPC_MESSAGE_BYTES } from '../../../proto/grpc/options.ts';
import { statusOf } from '../../../proto/grpc/status.ts';
import { type Exchange, noRoom, type Ticket } from '../../admission/ticket.ts';

/** A flag that says whether the message is compressed, and its length. */
const PREFIX_BYTES = 5;
/** About what a message or a piece of one costs beyond its bytes. */
const OVERHEAD_BYTES = 256;
const SMALL_PIECE_BYTES = 1024;
/** The most that deflate makes of a byte. */
const INFLATION = 1032;

const overheadOf = ({ length }: Buffer): number => (length < SMALL_PIECE_BYTES ? OVERHEAD_BYTES : 0);

/**
 * Counts the requests of one HTTP/2 stream before grpc-js gathers them, which it would do without any bound across streams.
 *
 * A message is given room for all of it when its length is announced, so one that has been begun can always be finished.
 * Without room, a call is refused. A duplex stream has other requests under way, so it is paused instead.
 */
export class Inflow implements Exchange {
  ticket!: Ticket;
  readonly #stream: ServerHttp2Stream;
  readonly #duplex: boolean;
  /** What was counted for each message of a duplex stream that its handler has not taken yet. */
  readonly #costs: number[] = [];
  #prefixRead = 0;
  #compressed = false;
  /** Of the present message: its length while the prefix is read, and then what is still to come. */
  #missing = 0;
  /** What the present message needs, while it waits for room. */
  #wanted = 0;
  #paused = false;
  #resumeOwed = false;
  #arrived = 0;
  /** All that has been counted for messages, and not given back. */
  #reserved = 0;
  #answered = false;
  /** A whole message of a duplex stream has gone to grpc-js, and may have been acted on. */
  #delivered = false;

  constructor(stream: ServerHttp2Stream, duplex: boolean) {
    this.#stream = stream;
    this.#duplex = duplex;
  }

  get arrived(): number | undefined {
    const { readableEnded, readableFlowing } = this.#stream;
    const awaited = !this.#duplex || this.#prefixRead > 0 || this.#answered;
    return awaited && !readableEnded && readableFlowing ? this.#arrived : undefined;
  }

  get unwritten(): number {
    return this.#stream.writableLength;
  }

  /** Node pushes what arrives into a stream even while it is paused, so that is where it has to be counted. */
  watch(ticket: Ticket): void {
    const stream = this.#stream;
    const { push, resume } = stream;
    this.ticket = ticket;
    stream.push = (piece: Buffer | null): boolean => {
      if (piece !== null) this.#pushed(piece);
      return (piece !== null && stream.closed) || push.call(stream, piece);
    };
    // What came with the first bytes of the connection is there already.
    const early: Buffer | null = stream.readableLength > 0 ? stream.read() : null;
    if (early) {
      stream.unshift(early);
      this.#pushed(early);
    }
    // A call that is turned away, for its login perhaps, keeps no room for what is still to come. What grpc-js has
    // gathered stays with it for as long as the client leaves the stream open.
    stream.once('finish', () => {
      ticket.count(Math.min(0, this.#arrived - this.#reserved));
      this.#reserved = this.#wanted = this.#costs.length = 0;
      this.#answered = true;
      this.#retry();
    });
    if (!this.#duplex) return;
    stream.prependListener('data', (piece: Buffer) => {
      ticket.count(-piece.length - overheadOf(piece));
      this.#scan(piece);
    });
    stream.resume = (): ServerHttp2Stream => {
      this.#resumeOwed = this.#paused && !stream.closed;
      return this.#resumeOwed ? stream : resume.call(stream);
    };
    // One that its client resets without an error code does not close while it is paused.
    stream.once('aborted', () => stream.resume());
  }

  /** The handler of a duplex stream has the oldest message, and counts for itself what it keeps of it. */
  taken(): void {
    const cost = this.#costs.shift() ?? 0;
    this.#reserved -= cost;
    this.ticket.count(-cost);
    this.#retry();
  }

  drop(refusal: NotAppliedError): void {
    const stream = this.#stream;
    if (stream.closed || stream.destroyed) return;
    if (stream.headersSent || this.#delivered) {
      stream.close(constants.NGHTTP2_ENHANCE_YOUR_CALM);
    } else {
      const { code, details, metadata } = statusOf(refusal);
      const status = { 'grpc-status': code, 'grpc-message': encodeURI(details), ...metadata.toHttp2Headers() };
      stream.respond({ ':status': 200, 'content-type': 'application/grpc+proto', ...status }, { endStream: true });
      stream.close();
    }
    // Node keeps a stream until what it has received has been read.
    stream.resume();
  }

  #pushed(piece: Buffer): void {
    if (this.#duplex) this.ticket.count(piece.length + overheadOf(piece));
    else this.#scan(piece);
  }

  #scan(piece: Buffer): void {
    if (this.#answered) return;
    this.#arrived += piece.length;
    for (let at = 0; at < piece.length && !this.#stream.closed; ) {
      if (this.#prefixRead < PREFIX_BYTES) {
        const byte = piece[at++]!;
        if (this.#prefixRead++ === 0) this.#compressed = byte !== 0;
        else this.#missing = this.#missing * 256 + byte;
        if (this.#prefixRead < PREFIX_BYTES) continue;
        this.#announced(piece.length - at);
      }
      const length = Math.min(this.#missing, piece.length - at);
      at += length;
      this.#missing -= length;
      if (this.#missing > 0) continue;
      this.#prefixRead = 0;
      this.#delivered = this.#duplex;
      if (this.#duplex) this.ticket.proceeded();
    }
    if (this.#missing > 0 && this.#prefixRead === PREFIX_BYTES) this.#addToLatest(overheadOf(piece));
    if (this.#duplex && !this.#stream.closed && !this.#mayGoOn()) this.#pause();
  }

  /** `here` bytes of the message have come with its length. */
  #announced(here: number): void {
    const length = this.#missing;
    // grpc-js refuses one that is too long, with an error that does not invite a retry.
    const size =
      length > GRPC_MESSAGE_BYTES ? 0 : Math.min(length * (this.#compressed ? INFLATION : 1), GRPC_MESSAGE_BYTES);
    const cost = size + OVERHEAD_BYTES;
    if (this.#duplex) this.#costs.push(0);
    if (this.#duplex && length > here) this.#wanted = cost;
    else if (this.#duplex || this.ticket.admits(cost) || this.#isProbe(cost)) this.#addToLatest(cost);
    else this.ticket.drop(noRoom());
  }

  /** The only call of a connection is never refused a request as small as that of a health check. */
  #isProbe(cost: number): boolean {
    return this.#arrived + cost < SMALL_PIECE_BYTES && this.ticket.share.tickets.size === 1;
  }

  #addToLatest(bytes: number): void {
    if (this.#costs.length > 0) this.#costs[this.#costs.length - 1]! += bytes;
    this.#reserved += bytes;
    this.ticket.count(bytes);
  }

  /** Gives the present message its room, if it can have it. What has arrived of it is counted already. */
  #mayGoOn(): boolean {
    const wanted = this.#wanted;
    const ahead = this.#costs.length - (this.#prefixRead === PREFIX_BYTES ? 1 : 0);
    if (wanted === 0) return this.#prefixRead === PREFIX_BYTES || ahead === 0 || this.ticket.admits(0);
    const lacking = Math.max(0, wanted - this.#stream.readableLength);
    const isHere = this.#missing <= this.#stream.readableLength && !this.#compressed;
    if (!(isHere && ahead === 0) && !this.ticket.admits(lacking)) return false;
    this.#wanted = 0;
    this.#addToLatest(wanted);
    return true;
  }

  #pause(): void {
    this.#paused = this.#resumeOwed = true;
    this.#stream.pause();
    // Behind messages that its handler has yet to take, it is not the node's lack of room that the stream waits for.
    if (this.#costs.length === 1 && this.#wanted > 0) this.ticket.awaitRoom(this.#retry);
  }

  readonly #retry = (): void => {
    if (!this.#paused || this.#stream.closed) return;
    if (!this.#mayGoOn()) return void this.#pause();
    this.#paused = false;
    this.ticket.proceeded();
    if (this.#resumeOwed) this.#stream.resume();
  };
}
