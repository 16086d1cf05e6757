import { InvalidArgumentError } from '../../proto/errors.ts';
import { checkChoice, checkOptionNames, withoutUndefined } from '../../proto/options.ts';
import type { AuthOptions, PasswordAuth } from './auth-api.ts';
import { gssapi } from './kerberos.ts';
import type { ClientMechanism } from './mechanism.ts';
import { oauthBearer, plain } from './one-message.ts';
import { scram } from './scram.ts';
import { tokenSource } from './token-source.ts';

const PASSWORD_MECHANISMS = ['SCRAM-SHA-256', 'SCRAM-SHA-384', 'SCRAM-SHA-512', 'PLAIN'] as const;

/** Its errors quote no value, since any of them may be a secret. */
export function mechanismFor(given: AuthOptions, timeoutMs: number): ClientMechanism {
  if (typeof given !== 'object' || given === null || Array.isArray(given)) {
    throw new InvalidArgumentError("'auth' must be { username, password }, { token } or { kerberos }.");
  }
  const auth = withoutUndefined(given);
  if ('token' in auth) {
    checkOptionNames(auth, 'token option', ['token']);
    return oauthBearer(tokenSource(auth.token, timeoutMs));
  }
  if ('kerberos' in auth) {
    checkOptionNames(auth, 'Kerberos option', ['kerberos']);
    return gssapi(auth.kerberos);
  }
  return passwordMechanism(auth);
}

function passwordMechanism(auth: PasswordAuth): ClientMechanism {
  checkOptionNames(auth, "'auth' option", ['username', 'password', 'mechanism', 'token', 'kerberos']);
  const { username, password, mechanism = 'SCRAM-SHA-256' } = auth;
  for (const [name, value] of Object.entries({ username, password })) {
    if (typeof value === 'string' && /^\P{Cc}+$/u.test(value)) continue;
    throw new InvalidArgumentError(`'auth.${name}' must be text that is not empty, without a line break.`);
  }
  const name = checkChoice(mechanism, 'mechanism', PASSWORD_MECHANISMS);
  return name === 'PLAIN' ? plain(username, password) : scram(name, username, password);
}
