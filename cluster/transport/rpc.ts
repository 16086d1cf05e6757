import type { Timer } from '../../proto/clock.ts';
import { asTesseraError, errorFromCode, LimitExceededError, TesseraError } from '../../proto/errors.ts';
import { limits } from '../../proto/limits.ts';
import type { Unsubscribe } from '../../proto/signal.ts';
import { viewOf, WireReader } from '../../proto/wire/reader.ts';
import { WireWriter } from '../../proto/wire/writer.ts';
import type { MemberId, Peer } from '../member.ts';
import { randomHex } from '../runtime/random.ts';
import type { Runtime } from '../runtime/runtime.ts';
import { decodeJson, encodeJson } from './json.ts';
import type { Channel, Messenger } from './messenger.ts';

/** A message is its kind, the call's id, the caller's timeout (0 except in a request), and then its body. */
const Kind = { request: 0, cancel: 1, reply: 2, failure: 3, abandoned: 4, inquiry: 5 } as const;
type Kind = (typeof Kind)[keyof typeof Kind];

const NO_BODY = new Uint8Array(0);
const HEADER_BYTES = 64;
const MAX_BODY_BYTES = limits.peerMessageBytes - HEADER_BYTES;
const INQUIRY_MS = 1000;
const MAX_TIMER_MS = 2 ** 31 - 1;

/** No answer came, so the request may or may not have been served. */
export class Unanswered extends Error {
  override readonly name = 'Unanswered';
  /** Such as `the connection broke`. */
  readonly reason: string;

  constructor(message: string, reason = message) {
    super(message);
    this.reason = reason;
  }
}

/** The request never left, and so was certainly not served. */
export class Unsent extends Unanswered {}

type Serve = (from: Peer, request: Uint8Array, signal: AbortSignal) => Promise<Uint8Array>;

interface Message {
  readonly kind: Kind;
  readonly id: string;
  readonly timeoutMs: number;
  readonly body: Uint8Array;
  /** What the body of a failure says. */
  readonly error: TesseraError | undefined;
}

interface Call {
  readonly to: MemberId;
  settle(outcome: Uint8Array | Error): void;
}

interface Service {
  readonly caller: MemberId;
  readonly controller: AbortController;
  readonly deadline: Timer;
}

/** Request and reply over one channel, for cold paths. */
export class Rpc {
  readonly #channel: Channel;
  readonly #messenger: Messenger;
  readonly #runtime: Runtime;
  readonly #serve: Serve;
  readonly #unsubscribe: Unsubscribe;
  readonly #writer = new WireWriter();
  /** Makes call ids unique across members and boots, so a reply meant for an earlier boot matches nothing. */
  readonly #idPrefix: string;
  readonly #calls = new Map<string, Call>();
  readonly #services = new Map<string, Service>();
  #callCount = 0;
  #stopped = false;

  constructor(channel: Channel, messenger: Messenger, runtime: Runtime, serve: Serve) {
    this.#channel = channel;
    this.#messenger = messenger;
    this.#runtime = runtime;
    this.#serve = serve;
    this.#idPrefix = randomHex(runtime.random, 8);
    this.#unsubscribe = messenger.broken.on((member) => this.#abandon('the connection broke', member));
    messenger.receive(channel, (from, message) => this.#received(from, message));
  }

  /**
   * One attempt. Rejects with the TesseraError that `serve` threw (same code), or with `Unanswered` when the message was
   * dropped, the connection broke, `timeoutMs` passed or the signal aborted. The server's signal aborts when the caller
   * gives up or is gone.
   */
  call(to: MemberId, request: Uint8Array, timeoutMs: number, signal?: AbortSignal): Promise<Uint8Array> {
    return new Promise((resolve, reject) => {
      const id = `${this.#idPrefix}${this.#callCount++}`;
      const waitMs = Math.min(Math.max(Math.ceil(timeoutMs), 0), MAX_TIMER_MS);
      checkSize('request', request);
      if (this.#stopped) throw this.#unanswered(to, 'this node is stopping', Unsent);
      if (signal?.aborted) throw this.#unanswered(to, 'the call was cancelled', Unsent);
      if (!this.#send(to, Kind.request, id, request, waitMs)) {
        throw this.#unanswered(to, 'it cannot be reached, or too much is waiting for it', Unsent);
      }
      const cancel = (): void => this.#giveUp(id, 'the call was cancelled');
      const timer = this.#runtime.clock.after(waitMs, () => this.#giveUp(id, `${waitMs} ms passed`));
      // A reply can be dropped at the other end without any connection breaking, and the timeout may be long.
      const inquiries = this.#runtime.clock.every(INQUIRY_MS, () => this.#send(to, Kind.inquiry, id));
      signal?.addEventListener('abort', cancel);
      const settle = (outcome: Uint8Array | Error): void => {
        this.#calls.delete(id);
        timer.cancel();
        inquiries.cancel();
        signal?.removeEventListener('abort', cancel);
        if (outcome instanceof Error) reject(outcome);
        else resolve(outcome);
      };
      this.#calls.set(id, { to, settle });
    });
  }

  stop(): void {
    this.#stopped = true;
    this.#unsubscribe();
    this.#abandon('this node is stopping');
  }

  #received(from: Peer, bytes: Uint8Array): void {
    const message = decodeMessage(bytes);
    if (message === undefined) {
      // To its call this is a lost message, which an inquiry or the timeout makes up for.
      this.#runtime.log.warn({ channel: this.#channel }, `Dropped a malformed message from member ${from.id}.`);
      return;
    }
    const { kind, id, timeoutMs, body, error } = message;
    switch (kind) {
      case Kind.request:
        if (this.#stopped) this.#send(from.id, Kind.abandoned, id);
        else void this.#answer(from, id, body, timeoutMs);
        break;
      case Kind.cancel:
        this.#endService(id)?.controller.abort();
        break;
      case Kind.inquiry:
        if (!this.#services.has(id)) this.#send(from.id, Kind.abandoned, id);
        break;
      case Kind.reply:
      case Kind.failure:
        this.#calls.get(id)?.settle(error ?? body);
        break;
      case Kind.abandoned:
        this.#calls.get(id)?.settle(this.#unanswered(from.id, 'it gave up on the request'));
        break;
    }
  }

  async #answer(from: Peer, id: string, request: Uint8Array, timeoutMs: number): Promise<void> {
    const controller = new AbortController();
    // The caller's cancellation can be lost, so we keep its deadline too.
    const deadline = this.#runtime.clock.after(timeoutMs, () => this.#endService(id)?.controller.abort());
    this.#services.set(id, { caller: from.id, controller, deadline });
    try {
      const reply = await this.#serve(from, request, controller.signal);
      checkSize('reply', reply);
      if (this.#endService(id) && !this.#send(from.id, Kind.reply, id, reply)) this.#send(from.id, Kind.abandoned, id);
    } catch (thrown) {
      if (this.#endService(id)) this.#sendFailure(from.id, id, thrown);
    }
  }

  #sendFailure(to: MemberId, id: string, thrown: unknown): void {
    // The server's own call to a third member went unanswered, which leaves our caller just as uncertain.
    if (thrown instanceof Unanswered) {
      this.#send(to, Kind.abandoned, id);
      return;
    }
    if (!(thrown instanceof TesseraError)) {
      this.#runtime.log.error({ err: thrown, channel: this.#channel }, "Failed to serve a peer's request.");
    }
    const { code, message } = asTesseraError(thrown);
    this.#send(to, Kind.failure, id, encodeJson([code, message]));
  }

  /** Returns the service if its caller was still waiting. */
  #endService(id: string): Service | undefined {
    const service = this.#services.get(id);
    this.#services.delete(id);
    service?.deadline.cancel();
    return service;
  }

  #giveUp(id: string, cause: string): void {
    const call = this.#calls.get(id);
    if (call === undefined) return;
    call.settle(this.#unanswered(call.to, cause));
    this.#send(call.to, Kind.cancel, id);
  }

  /** Ends what is under way with one member, or with all. The other side is told, as it may have seen no break. */
  #abandon(cause: string, member?: MemberId): void {
    for (const [id, { to }] of [...this.#calls]) {
      if (member === undefined || to === member) this.#giveUp(id, cause);
    }
    for (const [id, { caller }] of [...this.#services]) {
      if (member !== undefined && caller !== member) continue;
      this.#send(caller, Kind.abandoned, id);
      this.#endService(id)?.controller.abort();
    }
  }

  #send(to: MemberId, kind: Kind, id: string, body: Uint8Array = NO_BODY, timeoutMs = 0): boolean {
    const writer = this.#writer;
    writer.varint(kind);
    writer.string(id);
    writer.varint(timeoutMs);
    writer.raw(body);
    return this.#messenger.send(to, this.#channel, writer.take());
  }

  #unanswered(member: MemberId, cause: string, kind = Unanswered): Unanswered {
    return new kind(`Member ${member} did not answer on the ${this.#channel} channel: ${cause}.`, cause);
  }
}

function decodeMessage(bytes: Uint8Array): Message | undefined {
  try {
    const reader = new WireReader(bytes);
    const [kind, id, timeoutMs] = [reader.varint() as Kind, reader.string(), reader.varint()];
    const body = viewOf(bytes, reader.position, bytes.length);
    const error = kind === Kind.failure ? errorFromCode(...decodeJson<[code: string, text: string]>(body)) : undefined;
    return { kind, id, timeoutMs: Math.min(timeoutMs, MAX_TIMER_MS), body, error };
  } catch {
    return undefined;
  }
}

function checkSize(what: string, body: Uint8Array): void {
  if (body.length <= MAX_BODY_BYTES) return;
  throw new LimitExceededError(
    `A ${what} of ${body.length} bytes is more than the ${MAX_BODY_BYTES} that members send each other. Ask for less at once.`,
  );
}
