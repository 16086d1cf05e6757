import type { MessageInitShape } from '@bufbuild/protobuf';
import type { ServerDuplexStream } from '@grpc/grpc-js';
import type { Clock, Monotonic, Timer } from '../../../proto/clock.ts';
import {
  asTesseraError,
  InvalidArgumentError,
  LimitExceededError,
  NotAppliedError,
  type TesseraError,
  UnauthenticatedError,
} from '../../../proto/errors.ts';
import {
  type LoginRequest,
  LoginResponseSchema,
  LoginService,
} from '../../../proto/generated/tessera/grid/v1/login_pb.ts';
import { encode } from '../../../proto/grpc/methods.ts';
import { statusOf } from '../../../proto/grpc/status.ts';
import { limits } from '../../../proto/limits.ts';
import type { Unsubscribe } from '../../../proto/signal.ts';
import type { Gate } from '../../security/gate.ts';
import { ANY_ROLE } from '../../security/guard.ts';
import type { Session } from '../../security/login/logins.ts';
import type { Claim, Exchange } from '../../security/login/mechanism.ts';
import type { Identity, Principal } from '../../security/principal.ts';
import { claimOf } from './doorman.ts';
import { type Handler, requestOf } from './handlers.ts';
import { findInflow } from './intake.ts';

const MINUTE_MS = 60_000;

type Call = ServerDuplexStream<Uint8Array, Uint8Array>;
type Answer = NonNullable<MessageInitShape<typeof LoginResponseSchema>['step']>;

export function loginHandler(gate: Gate, clock: Clock): Handler {
  const pending = new Set<LoginStream>();
  const handle = (call: Call): void => {
    // To refuse the newest would let whoever holds streams open keep everybody out.
    if (pending.size >= limits.pendingLogins) {
      const [oldest] = pending;
      oldest!.end(new NotAppliedError(`${pending.size} logins are under way, and this was the oldest. Try again.`));
    }
    void new LoginStream(call, gate, clock, pending).serve();
  };
  return { method: LoginService.method.login, handle };
}

/** Serves one Login stream, and keeps its session for as long as it lasts. */
class LoginStream {
  readonly #call: Call;
  readonly #claim: Claim;
  readonly #gate: Gate;
  readonly #clock: Clock;
  /** The streams that have no session yet, the oldest first. */
  readonly #pending: Set<LoginStream>;
  readonly #deadline: Timer;
  #exchange: Exchange | undefined;
  #login: { readonly principal: Principal; readonly session: Session } | undefined;
  #release: Unsubscribe | undefined;
  #minute: { readonly until: Monotonic; messages: number } = { until: -Infinity, messages: 0 };
  #ended = false;

  constructor(call: Call, gate: Gate, clock: Clock, pending: Set<LoginStream>) {
    this.#call = call;
    this.#claim = claimOf(call.metadata, call);
    this.#gate = gate;
    this.#clock = clock;
    this.#pending = pending.add(this);
    this.#deadline = clock.after(limits.loginTimeoutMs, () =>
      this.end(new NotAppliedError(`The login took more than ${limits.loginTimeoutMs} ms.`)),
    );
    call.on('cancelled', () => this.end());
  }

  async serve(): Promise<void> {
    try {
      for await (const bytes of this.#call.iterator({ destroyOnReturn: false })) {
        if (this.#ended) return;
        findInflow(this.#call)?.taken();
        this.#count();
        const step = await this.#answer(requestOf(LoginService.method.login, bytes));
        if (this.#ended) return;
        // A client that does not read is not read from.
        await new Promise((written) => this.#call.write(encode(LoginResponseSchema, { step }), written));
      }
      this.end();
    } catch (error) {
      this.end(asTesseraError(error));
    }
  }

  end(error?: TesseraError): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#stopWaiting();
    this.#release?.();
    this.#login?.session.close();
    if (this.#call.cancelled) return;
    if (error) this.#call.emit('error', statusOf(error));
    else this.#call.end();
  }

  async #answer({ step }: LoginRequest): Promise<Answer> {
    const { logins } = this.#gate;
    try {
      switch (step.case) {
        case 'listMechanisms':
          return { case: 'mechanisms', value: { names: logins.mechanisms() } };
        case 'start':
          this.#exchange = undefined;
          this.#exchange = logins.start(step.value.mechanism, this.#claim);
          return await this.#step(step.value.initialResponse);
        case 'response':
          return await this.#step(step.value);
        case undefined:
          throw new InvalidArgumentError('A LoginRequest must have one of its fields.');
      }
    } catch (thrown) {
      if (this.#login === undefined) throw thrown;
      const { code, message } = asTesseraError(thrown);
      return { case: 'renewalFailure', value: { errorCode: code, errorMessage: message } };
    }
  }

  async #step(response: Uint8Array): Promise<Answer> {
    if (this.#exchange === undefined) throw new InvalidArgumentError("A login begins with 'start'.");
    const step = await this.#exchange.step(response);
    if ('challenge' in step) return { case: 'challenge', value: step.challenge };
    const { identity, data: additionalData } = step;
    if (this.#ended) throw new NotAppliedError('The stream has ended.');
    if (this.#login) renew(this.#login.principal, identity);
    else this.#open(identity);
    const { principal, session } = this.#login!;
    const expiresAt = identity.kind === 'anonymous' ? undefined : identity.expiresAt;
    const expiresInMs =
      expiresAt === undefined ? undefined : BigInt(Math.max(0, Math.floor(expiresAt - this.#clock.wall())));
    return { case: 'success', value: { secret: session.secret, additionalData, name: principal.name, expiresInMs } };
  }

  #open(identity: Identity): void {
    const principal = this.#gate.logins.principalOf(identity, this.#claim);
    const { guard } = this.#gate.admit(principal);
    this.#login = { principal, session: this.#gate.logins.openSession(principal) };
    this.#stopWaiting();
    this.#release = guard.hold(ANY_ROLE, (error) => this.end(error));
  }

  #stopWaiting(): void {
    this.#deadline.cancel();
    this.#pending.delete(this);
  }

  #count(): void {
    const now = this.#clock.now();
    if (now >= this.#minute.until) this.#minute = { until: now + MINUTE_MS, messages: 0 };
    if (++this.#minute.messages <= limits.loginMessagesPerMinute) return;
    throw new LimitExceededError(`A Login stream takes at most ${limits.loginMessagesPerMinute} messages a minute.`);
  }
}

function renew(principal: Principal, identity: Identity): void {
  if (identity.kind === 'anonymous' || identity.kind !== principal.identity.kind || identity.name !== principal.name) {
    throw new UnauthenticatedError(`This session belongs to '${principal.name}'. Another user needs another stream.`);
  }
  principal.renew(identity);
}
