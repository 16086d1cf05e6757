import { UnauthenticatedError } from '../../../proto/errors.ts';
import type { Mechanism, Methods, Scheme, Step } from './mechanism.ts';
import { checkAuthzid, readOAuthBearer } from './messages.ts';
import type { LoginParts } from './methods.ts';
import type { OAuthSettings, Tokens } from './tokens.ts';

/** RFC 7628 has a token refused by this challenge, and the exchange fail only after the client's answer to it. */
const INVALID_TOKEN = Buffer.from('{"status":"invalid_token"}');

/** OAUTHBEARER and Bearer. */
export function oauthMethods(settings: OAuthSettings, parts: LoginParts): Methods {
  let tokens: Promise<Tokens> | undefined;
  const verify: Tokens['verify'] = async (token) => {
    tokens ??= import('./tokens.ts').then(({ Tokens }) => new Tokens(settings, parts));
    return (await tokens).verify(token);
  };
  const step = async (message: Uint8Array): Promise<Step> => {
    const { authzid, token } = readOAuthBearer(message);
    try {
      const identity = await verify(token);
      checkAuthzid(authzid, identity.name);
      return { identity };
    } catch (error) {
      if (error instanceof UnauthenticatedError) return { challenge: INVALID_TOKEN, failure: error };
      throw error;
    }
  };
  const oauthBearer: Mechanism = { name: 'OAUTHBEARER', start: () => ({ step }) };
  const bearer: Scheme = { name: 'Bearer', challenge: () => 'Bearer realm="tessera"', repeatable: true, verify };
  return { mechanisms: [oauthBearer], schemes: [bearer] };
}
