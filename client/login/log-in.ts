import type { MessageInitShape } from '@bufbuild/protobuf';
import type { ClientDuplexStream, StatusObject } from '@grpc/grpc-js';
import type { Address } from '../../proto/address.ts';
import { systemClock } from '../../proto/clock.ts';
import { errorFromCode, messageOf, NotAppliedError, TesseraError } from '../../proto/errors.ts';
import {
  LoginRequestSchema,
  type LoginResponse,
  LoginResponseSchema,
  LoginService,
  type LoginSuccess,
} from '../../proto/generated/tessera/grid/v1/login_pb.ts';
import type { Channel } from '../../proto/grpc/dial.ts';
import { decode, definitionOf, encode } from '../../proto/grpc/methods.ts';
import { errorOf } from '../../proto/grpc/status.ts';
import { Interrupted } from '../../proto/grpc/unary.ts';
import { limits } from '../../proto/limits.ts';
import type { ClientMechanism } from './mechanism.ts';

/** The share of the credentials' remaining life that passes before each try at renewing them. */
const RENEW_AFTER = 2 / 3;
const MIN_RENEWAL_DELAY_MS = 250;
const MAX_RENEWAL_DELAY_MS = 86_400_000;

type Request = NonNullable<MessageInitShape<typeof LoginRequestSchema>['step']>;

/**
 * Resolves once the channel's further calls are made in a session, which is renewed for as long as the channel lasts.
 * Rejects with a `TesseraError`, or with `Interrupted`.
 */
export async function logIn(
  channel: Channel,
  server: Address,
  mechanism: ClientMechanism,
  warn?: (message: string) => void,
): Promise<void> {
  const call = new LoginCall(channel, server, mechanism, warn);
  try {
    channel.metadata.set('authorization', `Session ${(await call.exchange()).secret}`);
  } catch (error) {
    call.cancel();
    if (error instanceof TesseraError || error instanceof Interrupted) throw error;
    throw new NotAppliedError(`The login failed: ${messageOf(error)}`, { cause: error });
  }
}

/** One Login stream. When it ends, the node ends the session's other calls, so nobody else has to be told. */
class LoginCall {
  readonly #stream: ClientDuplexStream<Uint8Array, Uint8Array>;
  readonly #server: Address;
  readonly #mechanism: ClientMechanism;
  readonly #warn: ((message: string) => void) | undefined;
  #waiting: { resolve(response: Uint8Array): void; reject(error: Error): void } | undefined;
  #ending: Error | undefined;
  #renewal: NodeJS.Timeout | undefined;

  constructor(channel: Channel, server: Address, mechanism: ClientMechanism, warn?: (message: string) => void) {
    const { path, requestSerialize, responseDeserialize } = definitionOf(LoginService.method.login);
    this.#server = server;
    this.#mechanism = mechanism;
    this.#warn = warn;
    this.#stream = channel.track(channel.client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize));
    this.#stream.on('error', () => {});
    this.#stream.on('data', (response: Uint8Array) => this.#waiting?.resolve(response));
    this.#stream.on('status', (status: StatusObject) => {
      this.#ending = errorOf(status) ?? new Interrupted(status.details);
      this.#waiting?.reject(this.#ending);
      clearTimeout(this.#renewal);
    });
  }

  async exchange(): Promise<LoginSuccess> {
    const exchange = this.#mechanism.start(this.#server);
    const start = { mechanism: this.#mechanism.name, initialResponse: await exchange.first() };
    let request: Request = { case: 'start', value: start };
    for (let steps = 0; steps < limits.saslSteps; steps++) {
      const { step }: LoginResponse = decode(LoginResponseSchema, await this.#ask(request));
      if (step.case === 'renewalFailure') throw errorFromCode(step.value.errorCode, step.value.errorMessage);
      if (step.case === 'success') {
        const { additionalData, expiresInMs } = step.value;
        await exchange.finish(additionalData);
        if (expiresInMs !== undefined) this.#renewBefore(systemClock.now() + Number(expiresInMs));
        return step.value;
      }
      if (step.case !== 'challenge') break;
      request = { case: 'response', value: await exchange.step(step.value) };
    }
    throw new NotAppliedError("The server's part in the login makes no sense.");
  }

  cancel(): void {
    this.#stream.cancel();
  }

  /** A renewal that fails, or brings the same credentials, is followed by others at ever shorter intervals. */
  #renewBefore(expiry: number, warned = false): void {
    const delayMs = Math.min((expiry - systemClock.now()) * RENEW_AFTER, MAX_RENEWAL_DELAY_MS);
    if (this.#ending || delayMs < MIN_RENEWAL_DELAY_MS) return;
    const failed = (error: unknown): void => {
      if (!warned && !this.#ending) this.#warn?.(`The login could not be renewed yet. ${messageOf(error)}`);
      this.#renewBefore(expiry, true);
    };
    this.#renewal = setTimeout(() => this.exchange().catch(failed), delayMs).unref();
  }

  #ask(step: Request): Promise<Uint8Array> {
    return new Promise((resolve, reject) => {
      if (this.#ending) throw this.#ending;
      this.#waiting = { resolve, reject };
      this.#stream.write(encode(LoginRequestSchema, { step }));
    });
  }
}
