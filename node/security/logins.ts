import type { Socket } from 'node:net';
import type { Clock } from '../../proto/clock.ts';
import { NotAppliedError, UnauthenticatedError } from '../../proto/errors.ts';
import type { Audit } from './audit.ts';
import type { Directory } from './directory.ts';
import { isPassword } from './passwords.ts';
import { ANONYMOUS, type Identity, Principal } from './principal.ts';

/** What a request says of who sent it. */
export interface Claim {
  /** HTTP's header, or gRPC's metadata of that name. */
  readonly authorization: string | undefined;
  readonly address: string;
  readonly socket?: Socket;
}

/** Turns credentials into principals. */
export class Logins {
  readonly #directory: Directory;
  readonly #audit: Audit;
  readonly #clock: Clock;

  constructor(directory: Directory, audit: Audit, clock: Clock) {
    this.#directory = directory;
    this.#audit = audit;
    this.#clock = clock;
  }

  /** The values of WWW-Authenticate in a refusal. */
  challenges(): string[] {
    return ['Basic realm="tessera", charset="UTF-8"'];
  }

  /** It makes no promise where it has nothing to wait for. A claim without credentials gives an anonymous principal. */
  identify({ authorization, address }: Claim): Principal | Promise<Principal> {
    const principal = (identity: Identity): Principal => new Principal(identity, address, this.#directory, this.#clock);
    return authorization === undefined ? principal(ANONYMOUS) : this.#basic(authorization, address).then(principal);
  }

  async #basic(authorization: string, address: string): Promise<Identity> {
    const decoded = Buffer.from(/^basic +(\S+)$/i.exec(authorization)?.[1] ?? '', 'base64').toString();
    const [, name, password] = /^([^:]*):(.*)$/s.exec(decoded) ?? [];
    if (name === undefined) throw new UnauthenticatedError('The credentials are not in the Basic scheme.');
    if (this.#directory.needsLogin && this.#directory.accounts.users.length === 0) {
      throw new NotAppliedError('The node knows of no users yet.');
    }
    const user = this.#directory.userNamed(name);
    if (await isPassword(password!, user?.verifiers)) return { kind: 'user', name: user!.name, stamp: user!.stamp };
    this.#audit({ action: 'login', outcome: 'failed', user: user?.name, address });
    throw new UnauthenticatedError('The name or the password is wrong.');
  }
}
