import type { AuthOptions } from '../../client/login/auth-api.ts';
import { InvalidArgumentError } from '../../proto/errors.ts';
import { checkUserName } from '../../proto/security/roles.ts';
import { CLIENT_VARIABLES as VARIABLES } from '../config/variables.ts';
import { askHidden, readSecret } from './secret-input.ts';
import type { ServerFlags } from './server-option.ts';

const variable = (name: string): string | undefined => process.env[name] || undefined;

/** The login that the flags stand for, or else the variables. It asks a terminal for a password that neither gives. */
export async function authOf(flags: ServerFlags): Promise<AuthOptions | undefined> {
  const { user, passwordFile, tokenFile } = flags;
  const service = kerberosServiceOf(flags);
  if (service !== undefined) return { kerberos: { service } };
  if (tokenFile !== undefined) return { token: (await readSecret(tokenFile, 'Token: ')).trim() };
  const given = user ?? variable(VARIABLES.user);
  const token = variable(VARIABLES.token);
  if (token !== undefined && user === undefined && passwordFile === undefined) {
    if (given === undefined) return { token: token.trim() };
    throw new InvalidArgumentError(`Both ${VARIABLES.user} and ${VARIABLES.token} are set. Unset one.`);
  }

  const password = variable(VARIABLES.password);
  if (given === undefined) {
    if (passwordFile === undefined && password === undefined) return undefined;
    throw new InvalidArgumentError(`A password needs a name. Add --user, or set ${VARIABLES.user}.`);
  }
  const username = checkUserName(given);
  const prompt = `Password of ${username}: `;
  if (passwordFile !== undefined) return { username, password: await readSecret(passwordFile, prompt) };
  if (password !== undefined) return { username, password };
  if (process.stdin.isTTY) return { username, password: await askHidden(prompt) };
  throw new InvalidArgumentError(
    `There is no terminal to ask for the password of '${username}'. Add --password-file, or set ${VARIABLES.password}.`,
  );
}

function kerberosServiceOf({ kerberos, user, passwordFile, tokenFile }: ServerFlags): string | undefined {
  if ((kerberos ?? user ?? passwordFile ?? tokenFile) !== undefined) return kerberos;
  const service = variable(VARIABLES.kerberos);
  const rival = [VARIABLES.user, VARIABLES.token].find(variable);
  if (service === undefined || rival === undefined) return service;
  throw new InvalidArgumentError(`Both ${rival} and ${VARIABLES.kerberos} are set. Unset one.`);
}
