import { NotAppliedError, UnauthenticatedError } from '../../../proto/errors.ts';
import type { Directory } from '../directory.ts';
import type { Identity } from '../principal.ts';
import { type Certified, certifiedAs } from '../tls/certified-name.ts';
import type { Mechanism, Methods } from './mechanism.ts';
import { checkAuthzid, textOf } from './messages.ts';

/** SASL's way to say "take me for who my certificate names". */
export function certificateMethods(directory: Directory): Methods {
  const external: Mechanism = {
    name: 'EXTERNAL',
    startsEmpty: true,
    start: ({ socket }) => ({
      step(authzid) {
        const certified = socket && certifiedAs(socket);
        if (!certified) throw new UnauthenticatedError('EXTERNAL needs a client certificate that the node trusts.');
        checkAuthzid(textOf(authzid), certified.name);
        return { identity: holderOf(certified, directory) };
      },
    }),
  };
  return { mechanisms: [external], schemes: [] };
}

export function holderOf({ name, expiresAt }: Certified, directory: Directory): Identity {
  const user = directory.userNamed(name);
  if (user) return { kind: 'user', name: user.name, stamp: user.stamp, expiresAt };
  if (directory.accounts.users.length === 0) throw new NotAppliedError('This node knows of no users yet.');
  throw new UnauthenticatedError(`The certificate names '${name}', who is not a user of this cluster.`);
}
