import { randomInt } from 'node:crypto';
import { type ClientHttp2Session, type ClientHttp2Stream, connect } from 'node:http2';
import { RequestWriter, readResponse } from '../../../proto/calls/batch-codec.ts';
import { Kind, Operation, type Result, Status } from '../../../proto/calls/operation.ts';
import { batchMethod } from '../../../proto/grpc/methods.ts';
import { CACHE, framed, type Source, type Tally, wrap } from './source.ts';

/** Every number from here on takes five bytes, so it can be written over another in an encoded message. */
const FIRST_ID = 2 ** 28;
const PLACEHOLDER = 2 ** 35 - 1;
const PLACEHOLDER_BYTES = Buffer.from([0xff, 0xff, 0xff, 0xff, 0x7f]);
const WINDOW_BYTES = 8 * 1024 * 1024;

/** A Batch stream. Its keys belong to any member, so most of its operations are forwarded. */
export class BatchSource implements Source {
  readonly burst: number;
  unanswered = 0;
  answered = (): void => {};
  readonly #tally: Tally;
  readonly #session: ClientHttp2Session;
  readonly #stream: ClientHttp2Stream;
  readonly #template: Buffer;
  /** Where `completed_below` stands in the template, and then each id and sequence. */
  readonly #places: number[] = [];
  /** How many operations of each message are unanswered, oldest message first. */
  readonly #open = new Map<number, number>();
  #messages = 0;
  #pieces: Buffer[] = [];
  #pieceBytes = 0;

  constructor(server: string, keys: readonly string[], valueBytes: number, tally: Tally) {
    const writer = new RequestWriter();
    const clientId = randomInt(1, 2 ** 27);
    const value = wrap(Buffer.alloc(valueBytes, 'v'));
    for (const key of keys) {
      for (const operation of [
        new Operation(Kind.put, CACHE, wrap(key), value),
        new Operation(Kind.get, CACHE, wrap(key)),
      ]) {
        Object.assign(operation, { clientId, completedBelow: PLACEHOLDER, sequence: PLACEHOLDER });
        writer.add(PLACEHOLDER, operation);
      }
    }
    this.burst = 2 * keys.length;
    this.#tally = tally;
    this.#template = framed(writer.take());
    for (let at = 0; this.#places.length <= 2 * this.burst; at += PLACEHOLDER_BYTES.length) {
      at = this.#template.indexOf(PLACEHOLDER_BYTES, at);
      this.#places.push(at);
    }
    const options = { settings: { initialWindowSize: WINDOW_BYTES }, maxSessionMemory: 1000 };
    this.#session = connect(`http://${server}`, options, (session) => session.setLocalWindowSize(WINDOW_BYTES));
    this.#session.on('error', () => {});
    this.#stream = this.#session
      .request({ ':method': 'POST', ':path': batchMethod.path, 'content-type': 'application/grpc', te: 'trailers' })
      .on('error', () => {})
      .on('data', (piece: Buffer) => this.#received(piece));
  }

  get pushedBack(): boolean {
    return this.#stream.writableLength > 4 * this.#template.length;
  }

  get closed(): boolean {
    return this.#stream.closed || this.#stream.destroyed;
  }

  send(): void {
    const message = Buffer.from(this.#template);
    const first = FIRST_ID + this.burst * this.#messages;
    this.#open.set(this.#messages++, this.burst);
    const completedBelow = FIRST_ID + this.burst * this.#open.keys().next().value!;
    for (const [index, place] of this.#places.entries()) {
      const number = index === 0 ? completedBelow : first + ((index - 1) >> 1);
      for (let byte = 0; byte < 5; byte++)
        message[place + byte] = ((number >>> (7 * byte)) & 0x7f) | (byte < 4 ? 0x80 : 0);
    }
    this.unanswered += this.burst;
    this.#stream.write(message);
  }

  close(): void {
    this.#session.destroy();
  }

  result(id: number, { status }: Result): void {
    const message = Math.floor((id - FIRST_ID) / this.burst);
    const left = this.#open.get(message)! - 1;
    if (left > 0) this.#open.set(message, left);
    else this.#open.delete(message);
    this.unanswered--;
    if (status === Status.ok || status === Status.miss) this.#tally.served++;
    else this.#tally.refused++;
  }

  #received(piece: Buffer): void {
    this.#pieces.push(piece);
    this.#pieceBytes += piece.length;
    while (this.#pieceBytes >= 5) {
      const end = 5 + Buffer.concat(this.#pieces.slice(0, 5), 5).readUInt32BE(1);
      if (this.#pieceBytes < end) break;
      const all = this.#pieces.length === 1 ? this.#pieces[0]! : Buffer.concat(this.#pieces);
      this.#pieceBytes -= end;
      this.#pieces = this.#pieceBytes > 0 ? [all.subarray(end)] : [];
      readResponse(all.subarray(5, end), this);
    }
    this.answered();
  }
}
