import type { Clock } from '../../../proto/clock.ts';
import { UnauthenticatedError } from '../../../proto/errors.ts';
import type { Audit } from '../audit.ts';
import type { Directory } from '../directory.ts';
import { ANONYMOUS, type Identity, Principal } from '../principal.ts';
import type { Claim, Methods } from './mechanism.ts';

/** Turns credentials into principals. */
export class Logins {
  readonly #methods: Methods;
  readonly #directory: Directory;
  readonly #audit: Audit;
  readonly #clock: Clock;

  constructor(methods: Methods, directory: Directory, audit: Audit, clock: Clock) {
    this.#methods = methods;
    this.#directory = directory;
    this.#audit = audit;
    this.#clock = clock;
  }

  /** The values of WWW-Authenticate in a refusal. */
  challenges(): string[] {
    return this.#methods.schemes.map((scheme) => scheme.challenge());
  }

  /** It makes no promise where it has nothing to wait for. A claim without credentials gives an anonymous principal. */
  identify(claim: Claim): Principal | Promise<Principal> {
    const { authorization, address } = claim;
    const principal = (identity: Identity): Principal => new Principal(identity, address, this.#directory, this.#clock);
    return authorization === undefined ? principal(ANONYMOUS) : this.#verify(authorization, claim).then(principal);
  }

  async #verify(authorization: string, claim: Claim): Promise<Identity> {
    const [, name = '', credentials = ''] = /^(\S+) +(.*)$/.exec(authorization) ?? [];
    const scheme = this.#methods.schemes.find((known) => known.name.toLowerCase() === name.toLowerCase());
    if (scheme === undefined) throw new UnauthenticatedError('The credentials are in no scheme that this node takes.');
    let user: string | undefined;
    try {
      return await scheme.verify(credentials, {
        ...claim,
        names: (it) => (user = this.#directory.userNamed(it)?.name),
      });
    } catch (error) {
      if (error instanceof UnauthenticatedError) {
        this.#audit({ action: 'login', outcome: 'failed', user, address: claim.address });
      }
      throw error;
    }
  }
}
