import { randomBytes } from 'node:crypto';
import {
  InvalidArgumentError,
  LimitExceededError,
  NotAppliedError,
  UnauthenticatedError,
} from '../../../proto/errors.ts';
import { limits } from '../../../proto/limits.ts';
import { ANONYMOUS, type Identity, Principal } from '../principal.ts';
import { certifiedAs } from '../tls/certified-name.ts';
import { holderOf } from './certificate.ts';
import type { Attempt, Claim, Exchange, Methods, Step } from './mechanism.ts';
import { readAuthorization } from './messages.ts';
import { Referee, type RefereeParts } from './referee.ts';
import { Verdicts } from './verdicts.ts';

const SESSION_SCHEME = 'session';
const SECRET_BYTES = 32;
const NO_BYTES = new Uint8Array(0);

export interface LoginsParts extends RefereeParts {
  readonly methods: Methods;
}

/** Lets calls that bear the secret act as one principal. */
export interface Session {
  readonly secret: string;
  /** The calls that are under way lose their rights too. */
  close(): void;
}

/** Turns credentials into principals, for every endpoint. */
export class Logins {
  readonly #parts: LoginsParts;
  readonly #referee: Referee;
  readonly #verdicts: Verdicts;
  /** By secret. */
  readonly #sessions = new Map<string, Principal>();

  constructor(parts: LoginsParts) {
    this.#parts = parts;
    this.#referee = new Referee(parts);
    this.#verdicts = new Verdicts(parts.directory, parts.clock);
  }

  /** The values of WWW-Authenticate in a refusal. */
  challenges(refusal?: unknown): string[] {
    return this.#parts.methods.schemes.map((scheme) => scheme.challenge(refusal));
  }

  /** The names of the SASL mechanisms, the preferred first. */
  mechanisms(): string[] {
    return this.#parts.methods.mechanisms.map(({ name }) => name);
  }

  /** It makes no promise where it has nothing to wait for. Without credentials or a certificate, one is anonymous. */
  identify(claim: Claim): Principal | Promise<Principal> {
    const { authorization, address } = claim;
    if (authorization === undefined) return this.#byCertificate(claim) ?? this.principalOf(ANONYMOUS, claim);
    checkSize(authorization);
    const { scheme: name, credentials } = readAuthorization(authorization);
    if (name === SESSION_SCHEME) return this.#inSession(credentials);
    const { schemes } = this.#parts.methods;
    const scheme = schemes.find((known) => known.name.toLowerCase() === name);
    if (scheme === undefined) {
      const known = [...new Set(schemes.map((it) => it.name))].join(', ');
      throw new UnauthenticatedError(
        `The credentials are in a scheme that this node does not take. It takes ${known}.`,
      );
    }
    const judge = (): Promise<Principal> =>
      this.#verify(scheme.name, claim, (trial) => scheme.verify(credentials, trial));
    return scheme.repeatable ? this.#verdicts.on(address, authorization, judge) : judge();
  }

  /** Begins a SASL exchange, whose first step takes the initial response. An absent one is given as empty. */
  start(name: string, claim: Claim): Exchange {
    const mechanism = this.#parts.methods.mechanisms.find((known) => known.name === name.toUpperCase());
    const trial = this.#referee.begin(claim, mechanism?.name ?? '');
    if (mechanism === undefined) {
      const known = this.mechanisms().join(', ');
      throw new UnauthenticatedError(`This node does not offer that SASL mechanism. It offers ${known}.`);
    }
    const exchange = mechanism.start(trial);
    let steps = 0;
    let due = true;
    let lost: unknown;
    return {
      async step(response): Promise<Step> {
        if (!due) throw new InvalidArgumentError('No SASL challenge is waiting for a response.');
        due = false;
        if (lost) throw lost;
        checkSize(response);
        if (++steps > limits.saslSteps) {
          throw new LimitExceededError(`A SASL exchange has at most ${limits.saslSteps} steps.`);
        }
        try {
          const isPrompt = steps === 1 && response.length === 0 && !mechanism.startsEmpty;
          const step = isPrompt ? { challenge: NO_BYTES } : await exchange.step(response);
          if ('identity' in step) trial.succeeded(step.identity);
          else if (step.failure) lost = trial.failed(step.failure);
          due = 'challenge' in step;
          return step;
        } catch (error) {
          throw trial.failed(error);
        }
      },
    };
  }

  principalOf(identity: Identity, { address }: Claim): Principal {
    return new Principal(identity, address, this.#parts.directory, this.#parts.clock);
  }

  openSession(principal: Principal): Session {
    if (this.#sessions.size >= limits.sessions) {
      throw new NotAppliedError(`This node has ${limits.sessions} sessions, which is the limit.`);
    }
    const secret = randomBytes(SECRET_BYTES).toString('base64url');
    this.#sessions.set(secret, principal);
    return {
      secret,
      close: () => {
        this.#sessions.delete(secret);
        // Where the login has lapsed, the calls have a better reason to give.
        const { standing } = principal;
        principal.end(standing instanceof UnauthenticatedError ? standing : sessionEnded());
      },
    };
  }

  #byCertificate(claim: Claim): Principal | Promise<Principal> | undefined {
    const { directory } = this.#parts;
    const certified = directory.needsLogin && claim.socket && certifiedAs(claim.socket);
    if (!certified) return undefined;
    // No header can hold a line break, so none can pass for this.
    return this.#verdicts.on(claim.address, `\n${certified.expiresAt} ${certified.name}`, () =>
      this.#verify('certificate', claim, async () => holderOf(certified, directory)),
    );
  }

  #inSession(secret: string): Principal {
    const principal = this.#sessions.get(secret);
    if (principal === undefined) throw sessionEnded();
    return principal;
  }

  async #verify(method: string, claim: Claim, judge: (attempt: Attempt) => Promise<Identity>): Promise<Principal> {
    const trial = this.#referee.begin(claim, method);
    try {
      const identity = await judge(trial);
      trial.succeeded(identity);
      return this.principalOf(identity, claim);
    } catch (error) {
      throw trial.failed(error);
    }
  }
}

function checkSize({ length }: string | Uint8Array): void {
  if (length <= limits.credentialBytes) return;
  throw new LimitExceededError(`The credentials take ${length} bytes; the limit is ${limits.credentialBytes}.`);
}

function sessionEnded(): UnauthenticatedError {
  return new UnauthenticatedError('The session has ended, or belongs to another node. Log in again.');
}
