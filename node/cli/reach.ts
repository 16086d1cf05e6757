import type { ConnectOptions } from '../../client/api.ts';
import { InvalidArgumentError } from '../../proto/errors.ts';
import { onOff } from '../config/kinds.ts';
import { CLIENT_VARIABLES as VARIABLES } from '../config/variables.ts';
import { authOf } from './credentials.ts';
import type { ServerFlags } from './server-option.ts';

/** The options of `connect` that the flags stand for. It may prompt or read standard input, so call it once. */
export async function reachOf(flags: ServerFlags): Promise<ConnectOptions> {
  return { servers: [flags.server], tls: await tlsOf(flags), auth: await authOf(flags) };
}

async function tlsOf(flags: ServerFlags): Promise<ConnectOptions['tls']> {
  const tls = flags.tls ?? onOff.read(process.env[VARIABLES.tls] || false);
  if (tls === undefined) throw new InvalidArgumentError(`The variable ${VARIABLES.tls} must be ${onOff.expected}.`);
  if (flags.certKey && !flags.cert) throw new InvalidArgumentError('A key needs its certificate. Add --cert.');
  if (!flags.ca && !flags.cert) return tls || undefined;
  const { credentialsOf } = await import('../../proto/tls/credentials.ts');
  const { readMaterial } = await import('../../proto/tls/files.ts');
  const read = (path: string | undefined, flag: string) => (path ? readMaterial(path, flag) : undefined);
  // Checked here, so that a complaint names the file and not an option of `connect`.
  const { options } = credentialsOf({
    ca: await read(flags.ca, '--ca'),
    cert: await read(flags.cert, '--cert'),
    key: await read(flags.certKey, '--cert-key'),
    password: process.env[VARIABLES.certPassword] || undefined,
    passwordName: VARIABLES.certPassword,
  });
  const { ca, cert, key, pfx, passphrase } = options;
  return { ca: ca?.join(''), cert, key, pfx, passphrase };
}
