import type { Address } from '../proto/address.ts';
import { InvalidArgumentError } from '../proto/errors.ts';
import { checkOptionNames } from '../proto/options.ts';
import { credentialsOf } from '../proto/tls/credentials.ts';
import type { Material } from '../proto/tls/pem.ts';
import { diallingHost, type TlsDialling } from '../proto/tls/secure.ts';
import type { ConnectOptions, TlsOptions } from './api.ts';

const OPTIONS = ['ca', 'cert', 'key', 'pfx', 'passphrase', 'servername'];

/** Checks the option `tls`, and tells how to dial each address. */
export function checkTlsOptions(tls: ConnectOptions['tls']): (address: Address) => TlsDialling | undefined {
  if (tls === undefined || tls === false) return () => undefined;
  const options: TlsOptions = tls === true ? {} : tls;
  checkOptionNames(options, 'TLS option', OPTIONS);
  const { ca, cert, key, pfx, passphrase, servername } = options;
  if (pfx !== undefined && cert !== undefined)
    throw new InvalidArgumentError("Give 'tls.pfx' or 'tls.cert', not both.");
  if (pfx === undefined && cert === undefined && (key ?? passphrase) !== undefined) {
    throw new InvalidArgumentError(`'tls.${key === undefined ? 'passphrase' : 'key'}' needs 'tls.cert'.`);
  }
  if (typeof pfx === 'string') throw new InvalidArgumentError("'tls.pfx' must be the bytes of the file.");
  if (passphrase !== undefined && typeof passphrase !== 'string') {
    throw new InvalidArgumentError("'tls.passphrase' must be text.");
  }
  if (servername !== undefined && !(typeof servername === 'string' && /^[\w.:-]{1,253}$/.test(servername))) {
    throw new InvalidArgumentError("'tls.servername' must be a host name or an IP address.");
  }
  const credentials = credentialsOf({
    ca: materialOf('ca', ca),
    cert: materialOf('pfx', pfx) ?? materialOf('cert', cert),
    key: materialOf('key', key),
    password: passphrase,
    passwordName: "'tls.passphrase'",
  });
  return ({ host }) => diallingHost(credentials, servername ?? host);
}

function materialOf(option: string, content: unknown): Material | undefined {
  if (content === undefined) return undefined;
  if (typeof content === 'string' || content instanceof Uint8Array) return { name: `'tls.${option}'`, content };
  throw new InvalidArgumentError(`'tls.${option}' must be the contents of one file, as text or bytes.`);
}
