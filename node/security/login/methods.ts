import type { Log } from '../../../cluster/runtime/runtime.ts';
import type { Clock } from '../../../proto/clock.ts';
import type { NodeSettings } from '../../config/settings.ts';
import { digestMethods } from '../digest/methods.ts';
import type { Directory } from '../directory.ts';
import type { Acceptor } from '../kerberos/acceptor.ts';
import { kerberosMethods } from '../kerberos/methods.ts';
import { certificateMethods } from './certificate.ts';
import type { Methods } from './mechanism.ts';
import { oauthMethods } from './oauth.ts';
import { passwordMethods } from './password.ts';

export interface LoginParts {
  readonly directory: Directory;
  readonly clock: Clock;
  readonly log: Log;
  readonly kerberos?: Acceptor | undefined;
}

/** Every way to log in that the settings turn on, the preferred first. */
export function loginMethods(settings: NodeSettings, parts: LoginParts): Methods {
  const { oauthIssuer: issuer, oauthAudience: audience, oauthJwksUrl: jwksUrl } = settings;
  const { oauthNameClaim: nameClaim, oauthRolesClaim: rolesClaim } = settings;
  const all: Methods[] = [passwordMethods(parts.directory)];
  if (parts.kerberos) all.unshift(kerberosMethods(parts.kerberos, parts.directory, parts.clock));
  if (issuer && audience) all.push(oauthMethods({ issuer, audience, jwksUrl, nameClaim, rolesClaim }, parts));
  if (settings.tlsClientCa) all.push(certificateMethods(parts.directory));
  if (settings.digest) all.push(digestMethods(parts));
  return { mechanisms: all.flatMap(({ mechanisms }) => mechanisms), schemes: all.flatMap(({ schemes }) => schemes) };
}
