import type { Readable } from 'node:stream';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { InvalidArgumentError, LimitExceededError, TesseraError } from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { checkWholeNumber } from '../../../proto/options.ts';
import { parseJson } from '../../../proto/values/exact-json.ts';
import type { Ticket } from '../../admission/ticket.ts';
import type { GuardedNode } from '../../security/guarded-node.ts';
import { HttpError, quoted } from './failures.ts';
import { ticketOf } from './intake.ts';
import { decodeSource, JSON_TYPE, type MediaType, parseMediaType, TEXT } from './media-type.ts';

export interface Answer {
  readonly status: number;
  readonly type?: string;
  readonly body?: string | Uint8Array | Readable;
  readonly headers?: Readonly<Record<string, string>>;
}

export const NO_CONTENT: Answer = { status: 204 };

export function json(value: unknown, status = 200): Answer {
  return { status, type: JSON_TYPE, body: JSON.stringify(value) };
}

export type Admission = GuardedNode | TesseraError;

/** One request, as a route sees it. */
export class Call {
  readonly #request: FastifyRequest;
  readonly #reply: FastifyReply;
  readonly #admission: Admission;

  constructor(request: FastifyRequest, reply: FastifyReply, admission: Admission) {
    this.#request = request;
    this.#reply = reply;
    this.#admission = admission;
  }

  get admitted(): boolean {
    return !(this.#admission instanceof TesseraError);
  }

  /** The node as the caller may use it. Only in an open route can this throw, for a caller who was not admitted. */
  get node(): GuardedNode {
    if (this.#admission instanceof TesseraError) throw this.#admission;
    return this.#admission;
  }

  get ticket(): Ticket {
    return ticketOf(this.#request);
  }

  /** The path and query as they were sent. */
  get url(): string {
    return this.#request.url;
  }

  /** The decoded part of the path that `:name` stands for, or that `*` does. */
  variable(name: string): string {
    return (this.#request.params as Record<string, string>)[name]!;
  }

  get parameterNames(): string[] {
    return Object.keys(this.#request.query as object);
  }

  parameter(name: string): string | undefined {
    const value = (this.#request.query as Record<string, string | string[] | undefined>)[name];
    if (Array.isArray(value)) throw new InvalidArgumentError(`The parameter '${name}' is given more than once.`);
    return value;
  }

  wholeNumber(name: string, min: number, max: number): number | undefined {
    const text = this.parameter(name);
    return text === undefined ? undefined : checkWholeNumber(numberIfDigits(text), name, min, max);
  }

  header(name: string): string | undefined {
    return this.#request.headers[name]?.toString();
  }

  get body(): Uint8Array {
    return (this.#request.body as Buffer | undefined) ?? new Uint8Array(0);
  }

  get contentType(): MediaType {
    return parseMediaType(this.header('content-type'));
  }

  /** The body as a JSON object; an empty one if there is no body. */
  document(): Readonly<Record<string, unknown>> {
    const { body, contentType } = this;
    if (body.length === 0) return {};
    if (!['', TEXT, JSON_TYPE].includes(contentType.essence)) {
      throw new HttpError(
        'UNSUPPORTED_MEDIA_TYPE',
        `${quoted(contentType.essence)} is not supported. Send ${JSON_TYPE}.`,
      );
    }
    if (body.length > limits.httpDocumentBytes) {
      throw new LimitExceededError(`The body takes ${body.length} bytes; the limit is ${limits.httpDocumentBytes}.`);
    }
    return checkObject(parseJson(decodeSource(body, contentType)), 'The body');
  }

  /** Spares the connection the timeout for being idle, for an answer that comes when some long work ends. */
  takeAnyTime(): void {
    this.#reply.raw.setTimeout(0);
  }

  /** A signal that aborts when the client goes away before it has its answer. */
  untilDisconnect(): AbortSignal {
    const response = this.#reply.raw;
    if (response.destroyed) return AbortSignal.abort();
    const controller = new AbortController();
    response.once('close', () => controller.abort());
    return controller.signal;
  }
}

export function checkObject(value: unknown, what: string): Readonly<Record<string, unknown>> {
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) return value as Record<string, unknown>;
  throw new InvalidArgumentError(`${what} must be a JSON object.`);
}

export function checkBoolean(value: unknown, name: string): boolean {
  if (value === true || value === 'true') return true;
  if (value === false || value === 'false') return false;
  throw new InvalidArgumentError(`'${name}' must be true or false.`);
}

/** Infinispan writes and reads numbers in quotes too. */
export function numberIfDigits(value: unknown): unknown {
  return typeof value === 'string' && /^-?\d+$/.test(value) ? Number(value) : value;
}
