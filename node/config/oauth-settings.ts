import { StartupError } from '../../proto/errors.ts';
import type { SettingName } from './declarations.ts';
import type { NodeSettings } from './settings.ts';

const DETAILS = ['oauthAudience', 'oauthJwksUrl', 'oauthNameClaim', 'oauthRolesClaim'] as const;

export function checkOAuthSettings(settings: NodeSettings, originOf: (name: SettingName) => string | undefined): void {
  if (settings.oauthIssuer === undefined) {
    const idle = DETAILS.map(originOf).find(Boolean);
    if (idle) throw new StartupError(`${idle} needs 'oauthIssuer' (--oauth-issuer).`);
  } else if (settings.oauthAudience === undefined) {
    throw new StartupError(
      `${originOf('oauthIssuer')} needs 'oauthAudience' (--oauth-audience), or any service's tokens would be good here.`,
    );
  } else if (!settings.login) {
    throw new StartupError(`${originOf('login')} is off, but a node with an OAuth issuer always asks for logins.`);
  }
}
