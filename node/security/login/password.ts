import { NotAppliedError, UnauthenticatedError } from '../../../proto/errors.ts';
import { isPassword } from '../passwords.ts';
import type { Methods, Scheme } from './mechanism.ts';
import type { LoginParts } from './methods.ts';

export function passwordMethods({ directory }: LoginParts): Methods {
  const basic: Scheme = {
    name: 'Basic',
    challenge: () => 'Basic realm="tessera", charset="UTF-8"',
    repeatable: true,
    async verify(credentials, attempt) {
      const [, name, password] = /^([^:]*):(.*)$/s.exec(Buffer.from(credentials, 'base64').toString()) ?? [];
      if (name === undefined) throw new UnauthenticatedError('The credentials are not in the Basic scheme.');
      if (directory.needsLogin && directory.accounts.users.length === 0) {
        throw new NotAppliedError('The node knows of no users yet.');
      }
      attempt.names(name);
      const user = directory.userNamed(name);
      if (await isPassword(password!, user?.verifiers)) return { kind: 'user', name: user!.name, stamp: user!.stamp };
      throw new UnauthenticatedError('The name or the password is wrong.');
    },
  };
  return { mechanisms: [], schemes: [basic] };
}
